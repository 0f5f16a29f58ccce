"""The Compose files for sites: the guide's commands, and faults under TLS."""

import os
import re
import shutil
from contextlib import ExitStack, contextmanager

import pytest

from containers.manual import SITES_GUIDE
from containers.shell import attempt, docker
from containers.stack import project
from coolnet import Client
from processes import closed_port, eventually
from site_faults import COORDINATOR, survive

pytestmark = [pytest.mark.docker, pytest.mark.timeout(7200)]

FAULTS = int(os.environ.get("CHAOS_FAULTS", "6"))
SEED = int(os.environ.get("CHAOS_SEED", "0"))
SITES = ["north", "south"]


@pytest.fixture
def stack(checkout, monkeypatch):
    for site in SITES:
        monkeypatch.setenv(f"COOLNET_{site.upper()}_PORT", str(closed_port()))
    with project(checkout, "docker-compose.yml") as stack:
        yield stack


class Containers:
    def __init__(self, stack, closing):
        self._stack, self._closing = stack, closing
        self._ids = {name: f"{stack.name}-{name}-1" for name in [*SITES, COORDINATOR]}

    def client(self, name):
        keys, address = self._stack.checkout / "credentials", self._stack.address
        if name != COORDINATOR:
            keys = keys / "sites" / name
            address = f"127.0.0.1:{os.environ[f'COOLNET_{name.upper()}_PORT']}"
        return self._closing.enter_context(Client(address, credentials=keys / "client", wait=180))

    @contextmanager
    def kill(self, name):
        docker("kill", self._ids[name])
        docker("wait", self._ids[name])
        yield
        docker("start", self._ids[name])

    @contextmanager
    def freeze(self, name):
        # Under load, the kernel's freezer may give up on a busy process.
        eventually(lambda: not attempt("docker", "pause", self._ids[name]).returncode, 30)
        yield
        docker("unpause", self._ids[name])

    @contextmanager
    def cut_off(self, name):
        docker("network", "disconnect", self._stack.network, self._ids[name])
        yield
        docker("network", "connect", "--alias", name, self._stack.network, self._ids[name])


def test_the_guide_starts_sites_that_count_for_the_coordinator(stack):
    assert re.search(r"state +healthy\n(.*\n)*events +[1-9]", stack.type(SITES_GUIDE.start))
    with stack.client() as client:
        status = client.status()
    assert [site["name"] for site in status["sites"]] == SITES
    assert (status["learners"], status["sites"][0]["events"]) == (0, status["events"])


def test_faults_under_tls_lose_no_event(stack, monkeypatch):
    monkeypatch.setenv("COOLNET_SYNC_EVERY", "0.05")
    keys = stack.checkout / "credentials"
    shutil.rmtree(keys, ignore_errors=True)
    try:
        stack.type(SITES_GUIDE.start_with_tls)
        with ExitStack() as closing:
            survive(Containers(stack, closing), SITES, FAULTS, SEED, list("abcd"))
    finally:
        shutil.rmtree(keys, ignore_errors=True)
