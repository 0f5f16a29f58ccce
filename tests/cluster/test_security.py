"""Under TLS, every RPC is open to its own roles and to nobody else."""

import shutil
import ssl
import stat
from contextlib import closing
from http.client import HTTPSConnection

import grpc
import pytest

from cases import assert_same, problem_of, stream_for
from coolnet import Client, CoolnetError, Model, Site
from coolnet_common.rpc.address import Address
from coolnet_common.rpc.channels import open_channel
from coolnet_common.rpc.credentials import Credentials
from coolnet_coordinator.ledger.lineage import problem_digest
from coolnet_coordinator.sharing.changes import Cursor
from coolnet_coordinator.sharing.records import Head
from coolnet_coordinator.site.link import Link
from coolnet_proto.v1 import coordinator_pb2, learner_pb2, rows_pb2, site_pb2
from processes import Cluster, closed_port, cool

PROBLEM = problem_of("hemimetric")
METHODS = [
    f"/{service.full_name}/{method.name}"
    for module in (coordinator_pb2, learner_pb2, rows_pb2, site_pb2)
    for service in module.DESCRIPTOR.services_by_name.values()
    for method in service.methods
]


def folder_of(credentials, role):
    return credentials / ("sites/shop" if role == "site" else role)


def allowed_roles(method):
    if method.endswith("/GetProblem"):
        return {"client", "learner", "site"}
    if ".Sites/" in method:
        return {"coordinator" if method.endswith("ShutOut") else "site"}
    service = method.split("/")[1].rpartition(".")[2]
    return {{"Membership": "learner", "Learner": "coordinator"}.get(service, "client")}


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    cluster = Cluster(tmp_path_factory.mktemp("secured"))
    cluster.ours, cluster.theirs = cluster.folder / "ours", cluster.folder / "theirs"
    cool("credentials", cluster.ours, "--site", "shop")
    cool("credentials", cluster.theirs, "--site", "shop")
    cluster.learner, cluster.metrics_port = f"127.0.0.1:{closed_port()}", closed_port()
    flags = ["--metrics", f"127.0.0.1:{cluster.metrics_port}"]
    cluster.start_coordinator(
        "--credentials", cluster.ours / "coordinator", *flags, problem=PROBLEM
    )
    cluster.start_learner("--credentials", cluster.ours / "learner", "--listen", cluster.learner)
    cluster.client(credentials=cluster.ours / "client").learn(*stream_for(PROBLEM, 100))
    yield cluster
    cluster.close()


def status_of(cluster, method, credentials):
    role = "learner" if ".Learner/" in method else "coordinator"
    address = Address.parse(cluster.learner if role == "learner" else cluster.address)
    with open_channel(address, role, credentials) as channel:
        call = channel.stream_stream(method)(iter([b""]), timeout=30)
        try:
            list(call)
        except grpc.RpcError as failure:
            return failure.code()
    return grpc.StatusCode.OK


def test_tls_gives_the_embedded_weights(secured):
    model = Model(PROBLEM)
    model.learn(*stream_for(PROBLEM, 100))
    assert_same(secured.client(credentials=secured.ours / "client"), model)


@pytest.mark.parametrize("method", METHODS)
def test_each_rpc_is_open_to_its_roles_only(secured, method):
    for role in ("client", "learner", "coordinator", "site"):
        status = status_of(secured, method, Credentials.load(folder_of(secured.ours, role)))
        if role == "site" and ".Learner/" in method:  # only the coordinator trusts sites at all
            assert status == grpc.StatusCode.UNAVAILABLE
            continue
        assert status != grpc.StatusCode.UNAVAILABLE
        assert (status != grpc.StatusCode.PERMISSION_DENIED) == (role in allowed_roles(method))


@pytest.mark.parametrize("method", METHODS)
def test_strangers_get_no_connection(secured, method):
    theirs = folder_of(secured.theirs, min(allowed_roles(method)))
    trusting = Credentials(secured.ours / "client/ca.pem", theirs / "cert.pem", theirs / "key.pem")
    for credentials in (None, trusting):
        assert status_of(secured, method, credentials) == grpc.StatusCode.UNAVAILABLE


def test_a_learner_cannot_pose_as_the_coordinator(secured):
    with pytest.raises(CoolnetError, match=r"TLS|credentials"):
        Client(secured.learner, credentials=secured.ours / "client", wait=0)


def test_wrong_and_missing_credentials_are_explained(secured):
    for flags in ([], ["--credentials", secured.theirs / "client"]):
        assert "--credentials" in secured.cool("weights", "--wait", 0, *flags, status=1).stderr
    error = secured.cool("learner", "--credentials", secured.ours / "client", status=2).stderr
    assert "are not a learner's" in error
    assert "role's folder" in secured.cool("status", "--credentials", secured.ours, status=2).stderr


def test_metrics_need_a_certificate(secured):
    def scrape(context):
        context.check_hostname = False
        address = ("127.0.0.1", secured.metrics_port)
        with closing(HTTPSConnection(*address, context=context, timeout=30)) as connection:
            connection.request("GET", "/metrics")
            return connection.getresponse().read()

    client = secured.ours / "client"
    context = ssl.create_default_context(cafile=client / "ca.pem")
    with pytest.raises((ssl.SSLError, ConnectionError)):
        scrape(context)
    context.load_cert_chain(client / "cert.pem", client / "key.pem")
    assert b"coolnet_events_total 100" in scrape(context)


def test_keys_are_private_and_never_overwritten(secured):
    key = secured.ours / "coordinator/key.pem"
    assert stat.S_IMODE(key.stat().st_mode) == 0o600
    assert "never overwritten" in cool("credentials", secured.ours, status=2).stderr
    assert key.read_text().splitlines()[1] not in secured.coordinator.log.read_text()


def test_listening_beyond_loopback_needs_a_decision(secured):
    for flags in (
        ["coordinator", secured.problem_file, "--listen", "0.0.0.0:0"],
        ["coordinator", secured.problem_file, "--metrics", "0.0.0.0:0"],
        ["learner", "--listen", "[::]:0", "--coordinator", secured.address],
    ):
        assert "--insecure" in cool(*flags, status=2).stderr


def test_a_site_has_only_the_name_in_its_certificate(secured):
    credentials = Credentials.load(folder_of(secured.ours, "site"))
    with closing(Link(Address.parse(secured.address), credentials)) as link:
        digest = problem_digest(link.problem(60))
        assert link.receive(Head("shop", bytes(16)), digest, Cursor(), False, None)[0]
        with pytest.raises(CoolnetError, match="not that of the site 'other'"):
            link.receive(Head("other", bytes(16)), digest, Cursor(), False, None)


def test_credentials_of_the_first_release_can_take_sites(cluster, tmp_path):
    """Those have no authority for sites, and their coordinator trusts only the cluster's."""
    cool("credentials", keys := tmp_path / "keys")
    shutil.move(keys / "site-authority", tmp_path / "elsewhere")
    assert "put it back" in cool("credentials", keys, "--site", "shop", status=2).stderr
    shutil.copy(keys / "client/ca.pem", keys / "coordinator")
    assert "Restart the coordinator" in cool("credentials", keys, "--site", "shop").stderr
    assert "never overwritten" in cool("credentials", keys, "--site", "shop", status=2).stderr
    assert "cannot name a site" in cool("credentials", keys, "--site", "../x", status=2).stderr
    cluster.start_coordinator("--credentials", keys / "coordinator", problem=PROBLEM)
    client = cluster.client(credentials=keys / "client")
    with Site(cluster.address, tmp_path / "shop", credentials=keys / "sites/shop") as site:
        site.sync()
    assert client.status()["sites"][0]["name"] == "shop"
