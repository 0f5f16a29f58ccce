"""What a coordinator forgets leaves its sites too, and costs no other task an event."""

import collections
import random

import pytest
from msgspec.structs import replace

from coolnet._api.inputs import batch_of
from coolnet_common.model.partitions import GROUP
from coolnet_coordinator.sharing.records import Owned, Reading
from forgetting import (
    GONE,
    KINDS,
    NAMES,
    drawn,
    events_for,
    held,
    passing,
    pattern,
    problem_for,
    traces,
)
from sites_in_process import Hub, Spoke, assert_agree

pytestmark = pytest.mark.filterwarnings(
    "ignore:this site (started again|goes on)|.* expired at once"
)


def counts(node):
    return +collections.Counter({task: row[0] for task, row in held(node).items()})


def learn(node, names, seed=0):
    """Return how many events each task had."""
    events = events_for(node.ledger.problem, names, seed, 20 * seed)
    node.learn(*events)
    return collections.Counter(task if len(task) > 1 else task[0] for task in events[0])


def without(counted, name):
    def has(task):
        return name in (task if isinstance(task, tuple) else [task])

    return collections.Counter({task: n for task, n in counted.items() if not has(task)})


@pytest.mark.parametrize("listed", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_a_share_under_way_does_not_bring_a_task_back(network, kind, listed):
    hub, (site,) = network(problem := problem_for(kind, listed), 1)
    site.exchange(hub)
    expected = learn(site, drawn(40))
    site.exchange(hub)
    expected += learn(site, drawn(30, 1), 1)
    site.ledger.cut()
    expected += learn(site, drawn(30, 2), 2)
    tasks, _, features = events_for(problem, [GONE])
    site.predict(tasks[0], features and {name: cells[0] for name, cells in features.items()})
    assert hub.forget(pattern(problem)) == hub.forget(pattern(problem, "n3")) == 1
    hub.close(), site.close()
    hub, site = network.open(Hub, problem, hub.folder), network.open(Spoke, problem, site.folder)
    site.exchange(hub)
    assert counts(hub) == counts(site) == without(without(expected, GONE), "n3")
    assert not traces(hub.folder)
    assert not traces(site.folder)
    assert (site.link.rejoins, site.rounds.uncounted, len(site.ledger.declined)) == (0, 0, 0)
    assert_agree(site, hub)
    assert site.problem == hub.problem


def test_a_site_that_was_away_does_not_mistake_a_newcomer_for_the_task_that_it_had(network):
    hub, (site, other) = network(problem_for("filter"), 2)
    learn(site, [GONE] * 5)
    site.exchange(hub)
    learn(site, [GONE] * 3)
    hub.forget(GONE)
    learn(other, [GONE] * 7)
    other.exchange(hub), site.exchange(hub)
    assert (counts(hub), counts(site)) == ({GONE: 7}, {})
    learn(site, [GONE])
    site.exchange(hub)
    assert counts(hub) == counts(site) == {GONE: 8}


def test_a_share_of_an_earlier_release_is_counted_without_the_forgotten_task(network):
    hub, (site,) = network(problem_for("filter"), 1)
    learn(site, NAMES)
    site.exchange(hub)
    learn(site, [GONE, "n0", "new"])
    hub.forget(GONE)
    hub.shares.share(replace(site.ledger.cut(), serials=b""), divisible=True)
    assert counts(hub) == {"n0": 2, "n2": 1, "n3": 1, "n4": 1, "new": 1}
    assert not traces(hub.folder)


def test_a_site_drops_a_task_that_it_holds_back_and_one_that_it_is_asked_to(network):
    hub, (site,) = network(problem_for("filter"), 1, hold_back=3)
    site.exchange(hub)
    learn(site, [GONE] * 3)
    site.exchange(hub)
    learn(site, [GONE, "only-here", "stays"])
    hub.forget(GONE)
    assert site.link.forget([["only-here"], ["nobody"]], "call") == [True, False]
    assert counts(site) == {"stays": 1}
    assert not any(traces(n.folder, name) for n in (hub, site) for name in (GONE, "only-here"))


def test_a_site_of_a_group_that_rejoins_leaves_the_forgotten_behind(network):
    problem, stream = problem_for("filter", True), f"{GROUP}kafka:t:0"
    hub, sites = network(problem, 2, reading=Reading("t", 1.0, 1, (Owned(0),)))
    for site in sites:
        site.exchange(hub)
    for site in sites:  # both believe that they own the partition
        batch = batch_of(problem, *events_for(problem, NAMES))
        site.ledger.learn_marked(batch, stream, 0, b"", b"5")
        learn(site, [GONE, "n0"])
    hub.forget(GONE)
    for site in sites:
        site.exchange(hub)
        assert not traces(site.folder)
    assert [site.link.rejoins for site in sites] == [0, 1]
    assert counts(hub) == {"n0": 3, "n2": 1, "n3": 1, "n4": 1}


@pytest.mark.parametrize("kind", KINDS)
def test_under_expiry_a_site_drops_idle_tasks_and_keeps_the_events_of_others(network, kind):
    expiry = {"idle_steps": 30} if kind == "series" else {"idle_events": 40}
    hub, (busy, away) = network(problem_for(kind, limit=50, expiry=expiry), 2)
    busy.exchange(hub), away.exchange(hub)
    early = learn(away, ["n0", "n2", "n3", GONE, "n0"])
    away.exchange(hub)
    late, names = learn(away, ["n0", "n2", "n0"], 1), passing(320)
    hub.forget(pattern(hub.ledger.problem))
    for start in range(0, 320, 20):
        learn(busy, names[start : start + 20], 2 + start // 20)
        busy.exchange(hub)
    assert not counts(hub).keys() & early.keys()
    assert_agree(busy, hub)
    away.exchange(hub)
    assert hub.status()["events"] == 328
    assert all(counts(hub)[task] == early[task] + n for task, n in late.items())
    assert not any("n3" in task for task in held(away))
    assert busy.link.rejoins == away.link.rejoins == 0
    assert_agree(away, hub)


@pytest.mark.parametrize("seed", range(6))
def test_each_event_counts_once_unless_its_site_knew_the_task_that_was_forgotten(network, seed):
    chance, kind = random.Random(seed), ["filter", "crossed", "pairs"][seed % 3]
    problem = problem_for(kind, listed=seed > 2)
    hub, sites = network(problem, 2)
    for site in sites:
        site.exchange(hub)
    expected, names, gone = collections.Counter(), list(NAMES), []
    for step in range(90):
        k, draw = chance.randrange(2), chance.random()
        expected += learn(sites[k], chance.choices(names, k=3), step)
        if draw < 0.3:
            sites[k].exchange(hub)
        elif draw < 0.6 and not sites[k].rounds.outbox:
            share = sites[k].ledger.cut()
            if draw < 0.45:  # and the answer is lost
                hub.shares.share(share, divisible=True)
        elif draw < 0.75:
            sites[k].close(), hub.close()
            hub = network.open(Hub, problem, hub.folder)
            sites[k] = network.open(Spoke, problem, sites[k].folder)
        elif draw < 0.85:
            name = names.pop(chance.randrange(len(names)))
            for site in sites:  # each comes to know all its tasks, and then falls behind again
                site.exchange(hub)
                known = [task for task in counts(site) if name in task]
                if known:
                    _, *rest = events_for(problem, [name])
                    site.learn(known[:1], *rest)
                expected += learn(site, chance.choices(names, k=2), step)
                site.ledger.cut() if chance.random() < 0.5 else None
            hub.forget(pattern(problem, name))
            expected = without(expected, name)
            gone.append(name), names.append(f"name-{step:02}")
    for site in sites * 2:
        site.exchange(hub)
    assert len(gone) > 3
    assert counts(hub) == expected
    for site in sites:
        assert_agree(site, hub)
        assert not any(traces(site.folder, name) for name in gone if len(name) > 2)
