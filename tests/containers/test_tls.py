"""docker-compose.tls.yml: who gets which credentials, and who is refused."""

import http.client
import os
import shutil
import socket
import ssl
from contextlib import closing

import pytest

from containers.manual import MANUAL
from containers.shell import docker, inspect, run
from containers.stack import project
from processes import cool

pytestmark = [pytest.mark.docker, pytest.mark.timeout(1800)]

ROLES = ("coordinator", "learner", "client")


@pytest.fixture(scope="module")
def stack(checkout):
    with project(checkout, "docker-compose.yml") as stack:
        stack.type(MANUAL.make_credentials)
        os.environ["COMPOSE_FILE"] += f"{os.pathsep}docker-compose.tls.yml"
        stack.type(MANUAL.start_with_tls)
        yield stack
        stack.compose.stop()
        copies = docker("volume", "ls", "--quiet", "--filter", f"name={stack.name}")
        assert not copies, "`down --volumes` must leave no key behind"
    shutil.rmtree(checkout / "credentials")


def replay_with(stack, stream, folder):
    """Try to learn the stream once more, from a container with these credentials or with none."""
    given = f"--volume {folder}:/given --env COOLNET_CREDENTIALS=/given"
    return stack.attempt(
        f"docker compose run --rm -T --user {os.getuid()} "
        f"{given if folder else '--env COOLNET_CREDENTIALS='} "
        f"cool replay - --again --wait 1 < {stream.path.name}"
    )


def events(stack):
    with stack.client(credentials=stack.checkout / "credentials" / "client") as client:
        return client.status()["events"]


def test_keys_stay_private_and_each_container_has_only_its_own(stack):
    folder = stack.checkout / "credentials"
    for role in ROLES:
        key = (folder / role / "key.pem").stat()
        assert (key.st_uid, key.st_mode & 0o777) == (os.getuid(), 0o600)
    for role, others in (("coordinator", {"/state", "/problem.toml"}), ("learner", set())):
        container = stack.containers(role)[0]
        mounts = {mount["Destination"] for mount in inspect(container)["Mounts"]}
        assert mounts == {"/credentials", *others}
        held = docker("exec", container, "find", "/credentials", "-type", "f").split()
        assert sorted(held) == [f"/credentials/{name}.pem" for name in ("ca", "cert", "key")]
        certificate = run("docker", "exec", container, "cat", "/credentials/cert.pem")
        assert certificate == (folder / role / "cert.pem").read_text()


def test_missing_and_wrong_credentials_are_refused(stack, stream, tmp_path):
    ours, foreign = stack.checkout / "credentials", tmp_path / "foreign"
    cool("credentials", foreign)
    # This one trusts the cluster, so it is the coordinator that must do the refusing.
    impostor = shutil.copytree(foreign / "client", tmp_path / "impostor")
    shutil.copy(ours / "client" / "ca.pem", impostor)

    before = events(stack)
    for folder, reason in [
        (None, "check --credentials"),
        (impostor, "check --credentials"),
        (ours / "learner", "'learner' credentials may not call"),
    ]:
        refused = replay_with(stack, stream, folder)
        assert refused.returncode == 1, refused.stderr
        assert reason in refused.stderr
    assert events(stack) == before


def test_metrics_need_credentials(stack):
    folder = stack.checkout / "credentials" / "client"
    context = ssl.create_default_context(cafile=folder / "ca.pem")

    def scrape():
        with closing(http.client.HTTPConnection("127.0.0.1", stack.metrics_port)) as connection:
            plain = socket.create_connection((connection.host, connection.port), timeout=60)
            connection.sock = context.wrap_socket(plain, server_hostname="coordinator.coolnet")
            connection.request("GET", "/metrics")
            return connection.getresponse().read().decode()

    with pytest.raises((ssl.SSLError, ConnectionError)):
        scrape()
    context.load_cert_chain(folder / "cert.pem", folder / "key.pem")
    assert "coolnet_learners_alive 2.0" in scrape()


def test_a_replay_gives_the_embedded_weights_and_outlasts_a_rotation(stack, stream, tmp_path):
    stack.type(f"docker compose run --rm -T cool replay - < {stream.path.name}")
    folder = stack.checkout / "credentials"
    old = shutil.move(folder, tmp_path / "old")
    stack.type(MANUAL.make_credentials)
    if os.getuid() == 0:  # so that keys of an ordinary user are tried too
        run("chown", "-R", "1000:1000", folder)
    try:
        stack.type(MANUAL.start_with_tls)
        assert "check --credentials" in replay_with(stack, stream, old / "client").stderr
        assert stack.type("docker compose run --rm -T cool weights") == stream.weights
    finally:
        run("chown", "-R", os.getuid(), folder)
