"""Random faults against real sites and their coordinator. `make chaos` runs 200 of them."""

import os
import random
import signal
from contextlib import ExitStack, closing, contextmanager

from coolnet import Client, Problem
from processes import closed_port
from relay import Relay
from site_faults import COORDINATOR, survive

FAULTS = int(os.environ.get("CHAOS_FAULTS", "6"))
SEED = int(os.environ.get("CHAOS_SEED", "0"))
SITES = ["north", "south"]
PROBLEM = Problem.from_dict(
    {"format": 2, "tasks": {"limit": 9}, "features": [{"name": "x"}], "rule": {"dense": 2}}
)


class Processes:
    def __init__(self, cluster, stack):
        self._cluster, self._stack, self._random = cluster, stack, random.Random(SEED)
        self._relays = {
            site: stack.enter_context(closing(Relay(cluster.address))) for site in SITES
        }
        self._addresses = {site: f"127.0.0.1:{closed_port()}" for site in SITES}
        self._addresses[COORDINATOR] = cluster.address
        self._running = {name: self._start(name) for name in self._addresses}

    def client(self, name):
        return self._stack.enter_context(Client(self._addresses[name], wait=120))

    @contextmanager
    def kill(self, name):
        self._cluster.kill(self._running[name])
        yield
        self._running[name] = self._start(name)

    @contextmanager
    def freeze(self, name):
        self._running[name].send_signal(signal.SIGSTOP)
        yield
        self._running[name].send_signal(signal.SIGCONT)

    @contextmanager
    def cut_off(self, name):
        """Often only the way back, so that a share arrives and its answer does not."""
        relays = self._relays.values() if name == COORDINATOR else [self._relays[name]]
        for relay in relays:
            relay.cut = self._random.choice([{"back"}, {"there", "back"}])
        yield
        for relay in relays:
            relay.mend()

    def _start(self, name):
        if name == COORDINATOR:
            return self._cluster.start_coordinator(problem=PROBLEM)
        where = ["--coordinator", self._relays[name].address, "--listen", self._addresses[name]]
        own = ["--name", name, "--state", self._cluster.folder / name, "--sync-every", 0.02]
        return self._cluster.spawn("site", *where, *own)


def test_every_acknowledged_event_counts_once(cluster):
    with ExitStack() as stack:
        survive(Processes(cluster, stack), SITES, FAULTS, SEED, list("abcdef"))
