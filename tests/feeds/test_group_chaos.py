"""Random faults against a group of sites and their coordinator. `make chaos` runs 200 of them."""

import os
import random
import shutil
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

from coolnet_coordinator.ledger.files import copy_state
from following import PROBLEM, objects
from groups import SESSION_SECONDS, Group
from processes import eventually

FAULTS = int(os.environ.get("CHAOS_FAULTS", "3"))
MESSAGES = int(os.environ.get("KAFKA_MESSAGES", "6000"))
SEED = int(os.environ.get("CHAOS_SEED", "0"))
PARTITIONS = 6


class Faults:
    """Each leaves two or three sites running."""

    def __init__(self, group, chance):
        self._group, self._chance, self._hubs, self._sites = group, chance, [], []

    def back_up(self, site):
        for kept, folder in ((self._hubs, self._group.cluster.state), (self._sites, site.folder)):
            if (folder / "state.db").exists():
                kept.append(self._group.new_folder().with_suffix(".db"))
                copy_state(folder / "state.db", kept[-1])

    def lose_disk(self, site):
        self._group.kill(site, erase=True)
        self._group.start()

    def restore_coordinator(self, _):
        self._group.restart_coordinator(self._chance.choice(self._hubs[-5:]))

    def restore_site(self, site):
        self._group.kill(site, erase=True)
        (folder := self._group.new_folder()).mkdir()
        shutil.copy(self._chance.choice(self._sites), folder / "state.db")
        self._group.start(folder=folder)

    def freeze(self, site):
        site.send_signal(signal.SIGSTOP)
        time.sleep(SESSION_SECONDS + self._chance.uniform(0.5, 5))
        site.send_signal(signal.SIGCONT)

    def rebalance(self, site):
        """With the coordinator frozen, so that the group changes while shares are under way."""
        coordinator = self._group.cluster.coordinator
        coordinator.send_signal(signal.SIGSTOP)
        if len(self._group.sites) < 3:
            self._group.start()
        else:
            site.terminate()
            self._group.sites.remove(site)
        time.sleep(self._chance.uniform(0.3, 8))
        coordinator.send_signal(signal.SIGCONT)

    def kill_site(self, site):
        self._group.kill(site)
        self._group.start(folder=site.folder)

    def kill_coordinator(self, _):
        self._group.restart_coordinator()


KINDS = [
    *(Faults.restore_coordinator, Faults.lose_disk, Faults.restore_site, Faults.freeze),
    *(Faults.rebalance, Faults.kill_site, Faults.kill_coordinator),
]


def test_every_message_counts_once(cluster, broker):
    group, chance = Group(cluster, broker.create("sales", PARTITIONS), PROBLEM), random.Random(SEED)
    faults, messages, stopping = Faults(group, chance), [], threading.Event()

    def write():
        """Steadily, and so that all faults together see at least `MESSAGES`."""
        writer, draw, step = broker.producer(), random.Random(SEED), MESSAGES // (FAULTS * 20) + 1
        while len(messages) < 50 * MESSAGES and not (
            stopping.wait(0.2) and len(messages) >= MESSAGES
        ):
            new = objects(len(messages), len(messages) + step)
            writer.write("sales", [(draw.randrange(PARTITIONS), each) for each in new])
            messages.extend(new)

    def flowing():
        before = group.hub.status()["events"]
        eventually(lambda: group.hub.status()["events"] > before)

    group.start(), group.start()
    with ThreadPoolExecutor(1) as pool:
        writer = pool.submit(write)
        try:
            for number in range(FAULTS):
                if number % len(KINDS) == 0:
                    kinds = chance.sample(KINDS, len(KINDS)) if number else KINDS
                if number % 2 == 0:  # so every other fault strikes during the last one's recovery
                    flowing()
                    faults.back_up(chance.choice(group.sites))
                time.sleep(chance.uniform(0.2, 1))
                kinds[number % len(KINDS)](faults, chance.choice(group.sites))
        finally:
            stopping.set()
    writer.result()
    group.counted(messages)
    time.sleep(1)
    group.counted(messages)
    assert all(site.poll() is None for site in group.sites)
    logs = "".join(path.read_text() for path in cluster.folder.glob("*-site.log"))
    print(
        f"\n{FAULTS} faults over {len(messages):,} messages, {logs.count('started again')} rejoins"
    )
