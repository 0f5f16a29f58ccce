"""`coolnet.Site` and `cool site` against a real coordinator, which has no learner."""

import pickle
import shutil
import signal
import struct
import subprocess
import sys
from contextlib import closing
from http.client import HTTPConnection

import grpc
import numpy as np
import pytest

from cases import stream_for
from coolnet import Client, CoolnetError, InputError, Problem, Site, UnavailableError
from coolnet_common.limits import MAX_MESSAGE_BYTES
from coolnet_common.model.links import to_link
from coolnet_common.rpc.address import Address
from coolnet_common.rpc.channels import open_channel
from coolnet_proto.v1.rows_pb2 import ScoreRequest, ScoreResponse
from coolnet_proto.v1.rows_pb2_grpc import RowsStub
from coolnet_proto.v1.site_pb2 import SiteShareRequest
from coolnet_proto.v1.site_pb2_grpc import SitesStub
from processes import closed_port, cool, cool_json, eventually
from relay import Relay
from sites_in_process import assert_agree

PROBLEM = Problem.from_dict(
    {
        "format": 2,
        "tasks": {"limit": 100},
        "target": {"log_above": 1},
        "features": [{"name": "x"}, {"name": "z"}],
        "rule": {"dense": 3},
    }
)


def events(count, seed=0):
    return stream_for(PROBLEM, count, seed, list("abcd"))


def site_at(cluster, name, **settings):
    return Site(cluster.address, cluster.folder / name, name=name, **{"wait": 120} | settings)


def scrape(port):
    connection = HTTPConnection("127.0.0.1", port, timeout=30)
    connection.request("GET", "/metrics")
    return connection.getresponse().read().decode()


def test_a_site_works_with_its_coordinator_frozen_or_down_and_across_a_restart(cluster):
    cluster.start_coordinator(problem=PROBLEM)
    with site_at(cluster, "shop", sync_every=0.05) as site:
        site.learn(*events(50))
        eventually(lambda: not site.status()["site"]["unshared_events"])  # unasked
        cluster.coordinator.send_signal(signal.SIGSTOP)
        site.learn(*events(30))
        offer = site.predict("a", [1, 2])
        assert site.status()["site"]["unshared_events"] == 30
        cluster.kill(cluster.coordinator)
        eventually(lambda: site.status()["state"] == "offline")
        before = site.weights().values
    with site_at(cluster, "shop", wait=0) as site:
        assert site.weights().values.tobytes() == before.tobytes()
        assert site.feedback(offer.id, 2.0)
        with pytest.raises(UnavailableError, match="will share later"):
            site.sync()
        with pytest.raises(CoolnetError, match="locked"):
            site_at(cluster, "shop")
        with pytest.raises(TypeError, match="one owner"):
            pickle.dumps(site)
    with pytest.raises(CoolnetError, match="closed"):
        site.predict("a", [1, 2])
    with pytest.raises(UnavailableError, match="A new site needs it once"):
        site_at(cluster, "new", wait=0)

    cluster.start_coordinator()
    with site_at(cluster, "shop") as site:
        site.sync()
        client = cluster.client()
        assert_agree(site, client)
        table = {"task": ["a", "new"], "x": [1.0, 0.0], "z": [0.5, 2.0]}
        np.testing.assert_allclose(site.predict_many(table), client.predict_many(table))
        lower, upper = site.predict_interval(table).T
        assert (lower < site.predict_many(table)).all() & (site.predict_many(table) < upper).all()
    status = client.status()
    assert (status["state"], status["events"], status["not_finite"]) == ("healthy", 81, 0)
    assert [(each["name"], each["events"]) for each in status["sites"]] == [("shop", 81)]


def test_a_program_that_forks_and_never_closes_its_site_ends_with_all_shared(cluster):
    cluster.start_coordinator(problem=PROBLEM)
    program = f"""if True:
        import multiprocessing, coolnet
        site = coolnet.Site({cluster.address!r}, {str(cluster.folder / "site")!r}, sync_every=600)
        site.learn(["a"], [1.0], [[1, 2]])
        site.sync()
        child = multiprocessing.get_context("fork").Process(target=site.weights)
        child.start()
        child.join()
        site.learn(["a"], [1.0], [[1, 2]])
    """
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, timeout=240)
    assert (done.returncode, b"does not survive a fork" in done.stderr) == (0, True), done.stderr
    assert cluster.client().status()["events"] == 2


@pytest.mark.filterwarnings("ignore:this site (started again|goes on)")
def test_an_old_copy_or_an_empty_folder_goes_on_from_what_the_coordinator_has(cluster):
    cluster.start_coordinator(problem=PROBLEM)
    with site_at(cluster, "shop", sync_every=None) as site:
        site.learn(*events(10))
    backup = shutil.copytree(cluster.folder / "shop", cluster.folder / "backup")
    with site_at(cluster, "shop") as site:
        site.learn(*events(10))
        site.sync()
    with Site(cluster.address, backup) as site:
        site.learn(*events(1))
        site.sync()
        assert "another copy" in site.status()["site"]["last_rejoin"]
        assert (site.status()["state"], site.weights().counters.sum()) == ("healthy", 21)
    with Site(cluster.address, cluster.folder / "empty", name="shop") as site:
        site.learn(*events(5))
        site.sync()
    assert [each["events"] for each in cluster.client().status()["sites"]] == [26]


def test_client_commands_work_against_a_site_under_tls_until_it_is_shut_out(cluster, tmp_path):
    keys, ports = tmp_path / "keys", [closed_port(), closed_port()]
    cool("credentials", keys)
    as_coordinator = ["--credentials", keys / "coordinator"]
    cluster.start_coordinator(*as_coordinator, problem=PROBLEM)
    client = cluster.client(credentials=keys / "client")
    cool("credentials", keys, "--site", "north", "--site", "south")  # while it runs
    north, south, address = keys / "sites/north", keys / "sites/south", f"127.0.0.1:{ports[0]}"
    where = ["--coordinator", cluster.address, "--state", tmp_path / "north", "--listen", address]
    process = cluster.spawn("site", *where, "--credentials", north, "--hold-back", 3)
    at_site = ["--coordinator", address, "--credentials", north / "client", "--wait", 120]
    cool("replay", events(200).write(tmp_path / "events.csv", PROBLEM), *at_site)
    cool("sync", *at_site)
    assert "not a site" in cluster.cool("sync", "--credentials", keys / "client", status=2).stderr
    assert "another kind of server" in cool("shut-out", "north", *at_site[:4], status=1).stderr
    cool("health", "site", address, "--working", "--credentials", north / "client")
    assert cool_json("status", *at_site)["site"]["name"] == "north"
    counted = client.status()["events"]
    local = Client(address, credentials=north / "client")
    assert RowsStub(local._backend._channel).Score(ScoreRequest(rows=[])) == ScoreResponse()
    assert counted + local.status()["site"]["held_events"] == 200

    for place, folder in [(address, south / "client"), (cluster.address, north / "client")]:
        with pytest.raises(CoolnetError, match=r"TLS|credentials"):
            Client(place, credentials=folder, wait=0)
    with pytest.raises(CoolnetError, match="may not call"):
        Client(cluster.address, credentials=north).weights()
    with pytest.raises(InputError, match="of the site 'south'"):
        Site(cluster.address, tmp_path / "south", credentials=south, name="north")

    cluster.cool("shut-out", "north", *as_coordinator)
    local.learn(*events(40))
    assert "shut out" in cool("sync", *at_site, status=1).stderr
    with Site(cluster.address, tmp_path / "south", credentials=south) as site:
        site.learn(*events(7))
        site.sync()
    status = client.status()
    assert status["events"] == counted + 7
    assert [each["shut_out"] for each in status["sites"]] == [True, False]
    local.close()
    process.terminate()
    assert process.wait() == 0


def test_sites_are_in_the_metrics_and_an_oversized_share_changes_nothing(cluster):
    port = closed_port()
    cluster.start_coordinator("--metrics", f"127.0.0.1:{port}", problem=PROBLEM)
    with site_at(cluster, "shop") as site:
        site.learn(*events(12))
        site.sync()
    with open_channel(Address.parse(cluster.address), "coordinator", None) as channel:
        with pytest.raises(grpc.RpcError, match="larger than max"):
            SitesStub(channel).Share(SiteShareRequest(after=bytes(5 << 20)), timeout=60)
        with pytest.raises(grpc.RpcError, match="another problem"):
            SitesStub(channel).Share(SiteShareRequest(), timeout=60)
    metrics = scrape(port)
    assert 'coolnet_site_events_total{site="shop"} 12' in metrics
    assert 'coolnet_site_seconds_since_heard{site="shop"}' in metrics
    assert "coolnet_events_total 12" in metrics


def test_no_feature_target_or_prediction_is_on_the_wire_or_in_the_coordinators_state(cluster):
    colour = {"name": "colour", "levels": ["red"], "limit": 5}
    tables = {"tasks": {"limit": 9}, "target": {"log_above": 1}, "rule": {"dense": 3}}
    problem = Problem.from_dict(tables | {"format": 2, "features": [{"name": "x"}, colour]})
    cluster.start_coordinator(problem=problem)
    cluster.client()
    tap, random = Relay(cluster.address, keep=True), np.random.default_rng(0)
    xs, targets, numbers = random.normal(size=30), random.uniform(50, 900, 30), []
    with closing(tap), Site(tap.address, cluster.folder / "site", hold_back=2) as site:
        site.learn(["a-held-task"], [3.0], {"x": [1.0], "colour": ["red"]})
        for x, target in zip(xs, targets, strict=True):
            with pytest.warns(UserWarning, match="at a site they get no weight"):
                made = site.learn(
                    ["a-shared-task"], [target], {"x": [x], "colour": ["ultramarine"]}
                )
            numbers += [x, target, to_link(target, 1.0), made[0]]
            site.sync()
        journal = (cluster.folder / "site" / "state.db-wal").read_bytes()
    cluster.kill(cluster.coordinator)

    def found_in(data):
        """Whatever a double's last bits are, wherever it lies."""
        spelled = [struct.pack(order, n) for n in numbers[4:] for order in ("<d", ">d")]
        planted = [bits[2:] if k % 2 == 0 else bits[:6] for k, bits in enumerate(spelled)]
        return [each for each in [*planted, b"ultramarine", b"a-held-task"] if each in data]

    def files(folder):
        return b"".join(path.read_bytes() for path in folder.iterdir())

    for data in (b"".join(tap.seen), files(cluster.state)):
        assert b"a-shared-task" in data
        assert not found_in(data)
    assert len(found_in(journal)) > 30  # so the search can find them
    assert found_in(files(cluster.folder / "site")) == [b"a-held-task"]  # after its checkpoint


def test_a_share_that_is_too_large_for_a_message_arrives_whole(cluster):
    problem = Problem.from_dict({"format": 2, "tasks": {"limit": 40_000}})
    cluster.start_coordinator(problem=problem)
    with site_at(cluster, "shop", sync_every=None) as site:
        site.learn([f"task-{k}" for k in range(40_000)], np.ones(40_000))
        assert 16 * site._site.ledger.rounds.own_size * 40_000 > MAX_MESSAGE_BYTES
        site.sync()
    (shop,) = cluster.client().status()["sites"]
    assert (shop["events"], shop["shares"]) == (40_000, 1)
