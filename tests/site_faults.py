"""Random faults against sites and their coordinator, while applications keep sending events.

A rig has `kill`, `freeze` and `cut_off`: context managers that do that to the named process, and
undo it at their end. Its `client(name)` calls that process, and waits while it is away.
"""

import collections
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor

from cases import stream_for
from processes import eventually
from sites_in_process import assert_agree

COORDINATOR = "coordinator"
KINDS = [(fault, who) for fault in ("kill", "freeze", "cut_off") for who in ("site", COORDINATOR)]


def _send(client, seed, names, acknowledged, stopping):
    chance = random.Random(seed)
    while not stopping.wait(0.03):
        stream = stream_for(client.problem, chance.randint(1, 40), chance.getrandbits(32), names)
        client.learn(*stream)
        offer = client.predict(stream.tasks[0], stream.features[0])
        client.feedback(offer.id, stream.targets[0])
        acknowledged.update([*stream.tasks, stream.tasks[0]])


def survive(rig, sites, faults, seed, names=None):
    """Every acknowledged event must count once, and after a last sync all must agree."""
    chance, stopping = random.Random(seed), threading.Event()
    clients, hub = {site: rig.client(site) for site in sites}, rig.client(COORDINATOR)
    acknowledged = {site: collections.Counter() for site in sites}

    def counted():
        for sender in senders:
            assert not sender.done(), sender.result()
        return {site["name"]: site["events"] for site in hub.status()["sites"]}

    def await_shares_of_all():
        before = counted()
        eventually(lambda: all(counted().get(site, 0) > before.get(site, 0) for site in sites))

    with ThreadPoolExecutor(len(sites)) as pool:
        jobs = [(clients[site], site, names, acknowledged[site], stopping) for site in sites]
        senders = [pool.submit(_send, *job) for job in jobs]
        try:
            for number in range(faults):
                if number % len(KINDS) == 0:
                    kinds = chance.sample(KINDS, len(KINDS))
                fault, who = kinds[number % len(KINDS)]
                if number % 2 == 0:  # so every other fault strikes during the last one's recovery
                    await_shares_of_all()
                time.sleep(chance.uniform(0, 0.2))
                with getattr(rig, fault)(chance.choice(sites) if who == "site" else who):
                    time.sleep(chance.uniform(0.05, 0.8))
            await_shares_of_all()
        finally:
            stopping.set()
    for sender in senders:
        sender.result()

    for client in [*clients.values()] * 2:
        client._backend.sync()
    weights, expected = hub.weights(), sum(acknowledged.values(), collections.Counter())
    assert +collections.Counter(dict(zip(weights.tasks, weights.counters, strict=True))) == expected
    shared = {site["name"]: site["events"] for site in hub.status()["sites"]}
    assert shared == {site: acknowledged[site].total() for site in sites}
    for client in clients.values():
        assert_agree(client, hub)
        assert client.status()["site"]["unshared_events"] == 0
    shares = sum(site["shares"] for site in hub.status()["sites"])
    print(f"\n{faults} faults over {expected.total():,} events in {shares:,} shares")
