"""Ways back from a lost disk, an old copy of a folder, and a coordinator that was restored."""

import collections
import random
import shutil

import numpy as np
import pytest
from msgspec.structs import replace

import panels
from coolnet import CoolnetError, Problem
from coolnet_common.model.events import Batch
from coolnet_common.model.partitions import GROUP
from coolnet_coordinator.sharing import unshared
from coolnet_coordinator.sharing.records import CopyError, Owned, Reading
from sites_in_process import Hub, Spoke, assert_agree

pytestmark = pytest.mark.filterwarnings("ignore:this site (started again|goes on)")

PROBLEM = Problem.from_dict({"format": 2, "tasks": {"limit": 500}})


def batch(names):
    names = list(names)
    codes = np.arange(len(names))[:, None]
    return Batch(names, codes, np.empty((len(names), 0)), np.arange(len(names)) % 5.0)


def counts(node):
    weights = node.weights()
    return +collections.Counter(dict(zip(weights.tasks, weights.counters.tolist(), strict=True)))


def backup(node):
    return shutil.copytree(node.folder, node.folder.with_name(f"{random.getrandbits(60)}"))


def read(site, stream, source, most):
    """Go on with a source whose bookmark is a count."""
    at = site.ledger.position(stream)
    start = int(at.bookmark or 0)
    if names := source[start : start + most]:
        end = str(start + len(names)).encode()
        site.ledger.learn_marked(batch(names), stream, at.totals.events, at.bookmark, end)


@pytest.fixture
def pair(network):
    hub, site = network.open(Hub, PROBLEM), network.open(Spoke, PROBLEM, name="east")
    site.exchange(hub)
    return hub, site


def test_a_restored_coordinator_gets_the_unshared_events_and_the_site_says_what_is_lost(
    network, pair
):
    hub, site = pair
    site.ledger.learn(batch("ab"))
    read(site, "log", "vwxyz", 2)
    site.exchange(hub)
    old = backup(hub)
    site.ledger.learn(batch("ccc"))
    read(site, "log", "vwxyz", 2)
    site.exchange(hub)
    site.feedback(site.predict("d").id, 1.0)
    site.ledger.learn(batch("ee"), "client")
    offer = site.predict("f")
    site.ledger.checkpoint()
    site.close()
    site, hub = network.open(Spoke, PROBLEM, site.folder), network.open(Hub, PROBLEM, old)
    with pytest.warns(
        UserWarning, match="3 acknowledged.*3 unshared events were kept; 2 events of 'log'"
    ):
        site.exchange(hub)
    read(site, "log", "vwxyz", 9)
    site.feedback(offer.id, 1.0)
    site.ledger.learn(batch("eg"), "client", 1)  # of which the first is a repeat
    site.exchange(hub)
    assert counts(hub) == collections.Counter("abdeefgvwxyz")
    assert site.link.lost_events == 3
    assert_agree(site, hub)


def test_a_site_keeps_its_rows_from_a_state_that_never_heard_of_it(network, pair):
    hub, site = pair
    site.ledger.learn(batch("ab"))
    site.exchange(hub)
    with pytest.raises(CoolnetError, match="never heard of the site 'east'"):
        site.exchange(network.open(Hub, PROBLEM))
    assert counts(site) == counts(hub)


def test_an_empty_folder_goes_on_where_its_name_stands(network, pair):
    hub, site = pair
    read(site, "log", "abcde", 3)
    site.exchange(hub)
    read(site, "log", "abcde", 1)
    site, other = (network.open(Spoke, PROBLEM, name=name) for name in ("east", "west"))
    with pytest.warns(UserWarning, match="goes on from the 3 events"):
        site.exchange(hub)
    assert_agree(site, hub)
    assert counts(site) == counts(hub)
    other.exchange(hub)
    read(site, "log", "abcde", 9), read(other, "log", "xy", 9)  # each name has its own streams
    site.exchange(hub), other.exchange(hub)
    assert counts(hub) == collections.Counter("abcdexy")


@pytest.mark.parametrize("first", ["original", "copy"])
def test_two_copies_of_a_folder_count_what_both_hold_once(network, pair, first):
    hub, site = pair
    site.ledger.learn(batch("ab"))
    read(site, "log", "wxyz", 2)
    offer = site.predict("c")
    copy = network.open(Spoke, PROBLEM, backup(site))
    for node, own in ((site, "d"), (copy, "e")):
        node.ledger.learn(batch(own))
        read(node, "log", "wxyz", 1)
    for node in (site, copy) if first == "original" else [copy]:
        node.feedback(offer.id, 1.0)
    for node in ((site, copy) if first == "original" else (copy, site)) * 2:
        node.exchange(hub)
        read(node, "log", "wxyz", 9)
    site.exchange(hub), copy.exchange(hub)
    assert counts(hub) == collections.Counter("abcdewxyz")


def test_a_site_that_holds_back_tells_no_place_and_keeps_what_it_holds(network):
    hub, site = network.open(Hub, PROBLEM), network.open(Spoke, PROBLEM, name="east", hold_back=2)
    site.exchange(hub)
    old_hub, old_site = backup(hub), backup(site)
    read(site, "log", "aab", 9)
    site.exchange(hub)
    assert hub.ledger.rounds.members.places == {}
    with pytest.raises(CopyError, match="no knowing which events"):
        network.open(Spoke, PROBLEM, old_site).exchange(hub)
    with pytest.warns(UserWarning, match="would count twice"):
        network.open(Spoke, PROBLEM, name="east").exchange(hub)
    hub = network.open(Hub, PROBLEM, old_hub)
    site.exchange(hub)
    read(site, "log", "aabb", 9)
    site.exchange(hub)
    assert (counts(hub), site.link.lost_events) == ({"b": 2}, 2)


def test_events_that_were_too_many_to_keep_are_reported_as_lost(network, pair, monkeypatch):
    hub, site = pair
    old = backup(hub)
    site.ledger.learn(batch("a"))
    site.exchange(hub)
    monkeypatch.setattr(unshared, "MOST_BYTES", 1)
    site.ledger.learn(batch("bb")), site.ledger.learn(batch("ccc"))
    site.exchange(hub := network.open(Hub, PROBLEM, old))
    assert (counts(hub), site.link.lost_events) == ({"b": 2}, 4)


@pytest.mark.filterwarnings("ignore:some tasks are past")
def test_a_site_takes_a_higher_limit_while_it_runs(network):
    def limited(limit):
        return replace(PROBLEM, tasks=replace(PROBLEM.tasks, limit=limit))

    hub, site = network.open(Hub, limited(1)), network.open(Spoke, limited(1))
    site.ledger.learn(batch("abb"), may_wait=True)
    site.exchange(hub)
    hub.close()
    site.exchange(hub := network.open(Hub, limited(2), hub.folder))
    assert counts(hub) == {"a": 1, "b": 2}
    site.close()
    assert counts(network.open(Spoke, limited(2), site.folder)) == counts(hub)


@pytest.mark.parametrize("seed", range(6))
def test_each_message_counts_once_whoever_believes_that_it_owns_a_partition(network, seed):
    chance, streams = random.Random(seed), [f"{GROUP}kafka:t:{p}" for p in range(3)]
    topic = [[f"t{chance.randrange(12)}" for _ in range(150)] for _ in streams]
    rule = [{}, {"rule": {"name": "adaptive"}, "structure": {"name": "pooled"}}][seed % 2]
    problem = Problem.from_dict({"format": 2, "tasks": {"limit": 12}} | rule)

    def start(folder=None):
        return network.open(Spoke, problem, folder, reading=Reading("t", 1.0))

    def own(site, partitions):
        site.link.reading = Reading("t", 1.0, 3, tuple(map(Owned, partitions)))

    def work(site, most):
        for owned in site.link.reading.owned:
            if streams[owned.partition] in site.ledger.tally.streams:
                read(site, streams[owned.partition], topic[owned.partition], most)

    hub, sites = network.open(Hub, problem), [start(), start()]
    hubs, folders, rejoins = [backup(hub)], [backup(sites[0])], 0
    for _ in range(120):
        k, draw = chance.randrange(2), chance.random()
        if not sites[k].link.reading.owned or draw < 0.1:
            own(sites[k], chance.sample(range(3), chance.randint(1, 3)))
        work(sites[k], chance.randint(1, 4))
        if draw < 0.55:
            before = sites[k].link.rejoins
            sites[k].exchange(hub)
            rejoins += sites[k].link.rejoins - before
        elif draw < 0.6 and not sites[k].rounds.outbox:
            sites[k].ledger.cut()
        elif draw < 0.7:
            hubs.append(backup(hub)), folders.append(backup(sites[k]))
        elif draw < 0.85:
            sites[k].close()
            old = folders.pop(chance.randrange(len(folders))) if folders else None
            sites[k] = start(chance.choice([None, sites[k].folder, old]))
        elif draw < 0.9 and hubs:
            hub = network.open(Hub, problem, hubs.pop(chance.randrange(len(hubs))))
    own(sites[0], range(3))
    for _ in range(3):
        work(sites[0], 1000)
        sites[0].exchange(hub)
    assert rejoins > 2
    assert counts(hub) == collections.Counter(name for part in topic for name in part)
    assert hub.status()["events"] == 450
    assert_agree(sites[0], hub)


@pytest.mark.parametrize("rule", ["series", "filter"])
def test_the_loss_after_a_takeover_is_that_of_an_undisturbed_group(network, rule):
    table = panels.seasonal(48, 8)
    problem = Problem.infer(table, task="store", target="sales", rule=rule)
    halves = table.store.isin(["s0", "s2", "s4", "s6"])

    def loss(takeover):
        hub, errors = network.open(Hub, problem), []
        sites = [network.open(Spoke, problem, reading=Reading("t", 1.0)) for _ in range(2)]
        for month, (_, rows) in enumerate(table.groupby("date")):
            if takeover and month == 36:
                sites[0] = sites[1]
            for site, half in zip(sites, (True, False), strict=True):
                site.exchange(hub)
                own = rows[halves[rows.index] == half]
                errors += [site.learn(own) / own.sales - 1] * (month >= 36)
                site.exchange(hub)
        assert hub.status()["events"] == len(table)
        assert not any(site["set_aside_events"] for site in hub.shares.status())
        return np.mean(np.square(errors))

    assert loss(takeover=True) < 1.05 * loss(takeover=False)
