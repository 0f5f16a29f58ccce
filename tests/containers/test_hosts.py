"""The manual's guide to separate hosts, with a container for each host."""

import os
import re
import shutil

import pytest

from containers.manual import MANUAL
from containers.shell import docker, logs
from containers.stack import remove_labelled, unique_name
from processes import eventually

pytestmark = [pytest.mark.docker, pytest.mark.timeout(1800)]


@pytest.fixture
def host(checkout):
    """Start a host that has a home folder of its own, runs some commands there, and is returned."""
    image, network = os.environ["COOLNET_IMAGE"], unique_name()

    def start(home, commands):
        return docker(
            *("run", "--detach", "--label", network, "--user", f"{os.getuid()}:{os.getgid()}"),
            *("--network", network, "--network-alias", f"{home.name}.example", "--dns=127.0.0.1"),
            *("--volume", f"{home}:/home/user", "--workdir", "/home/user"),
            # The image's entry point does this much before it runs `cool`.
            *("--entrypoint", "sh", image, "-ec", f"cp -R /opt/coolnet/kernels /tmp\n{commands}"),
        )

    docker("network", "create", "--internal", "--label", network, network)
    yield start
    remove_labelled(network)


def test_the_guide_gives_the_embedded_weights(host, checkout, stream, tmp_path):
    def finish(container):
        assert docker("wait", container) == "0", logs(container)
        return logs(container)

    def home(name, role):
        shutil.copytree(desk / "credentials" / role, tmp_path / name / "credentials" / role)
        return tmp_path / name

    desk = tmp_path / "desk"
    desk.mkdir()
    finish(host(desk, MANUAL.on_any_host))

    for name in ("one", "two"):
        host(home(name, "learner"), MANUAL.on_learner_host)
    shutil.copy(checkout / "examples" / "problem.toml", home("coordinator", "coordinator"))
    coordinator = host(tmp_path / "coordinator", MANUAL.on_coordinator_host)
    eventually(lambda: logs(coordinator).count("learner joined") >= 2)

    shutil.copy(stream.path, home("client", "client"))
    shown = finish(host(tmp_path / "client", MANUAL.on_client_host))
    assert re.search(r"state +healthy\nlearners +2 alive", shown)
    assert (tmp_path / "client" / "weights.csv").read_bytes() == stream.weights.encode()
