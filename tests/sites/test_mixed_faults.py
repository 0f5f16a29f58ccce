"""Rejoining, forgetting, expiry and migration, all at once."""

import itertools
import os
import random
import shutil
from collections import Counter

import numpy as np
import pytest

from coolnet import Problem
from coolnet_common.model.events import Batch
from coolnet_common.model.partitions import GROUP
from coolnet_common.problem.file import problem_tables
from coolnet_coordinator.ledger.files import save_folder, stored_problem
from coolnet_coordinator.ledger.migration import migrate
from coolnet_coordinator.sharing.records import Owned, Reading, StaleError
from coolnet_learner.algorithm import LocalLearners
from forgetting import GONE, KINDS, held, pattern, problem_for, traces
from sites_in_process import Hub, Spoke, assert_agree

pytestmark = pytest.mark.filterwarnings("ignore:this site (started again|goes on)")

NUMBERS = itertools.count()
PARTITIONS = [f"{GROUP}kafka:t:{p}" for p in range(2)]


def counts(node):
    rows = held(node).items()
    return +Counter(
        {task if isinstance(task, str) else task[0]: row[0] for task, row in rows if row[0]}
    )


def batch(node, names):
    """If a task has two names, the second is always the same."""
    count, problem = len(names), node.ledger.problem
    codes = np.column_stack([np.arange(count), np.full(count, count)][: len(problem.tasks.columns)])
    features = np.ones((count, len(problem.features)))
    return Batch([*names, "other"], codes, features, np.arange(count) % 5.0).compact()


def learn(node, *names):
    node.ledger.learn(batch(node, names))


def backup(node):
    return shutil.copytree(node.folder, node.folder.with_name(f"copy-{next(NUMBERS)}"))


def reopen(network, kind, folder, **settings):
    return network.open(kind, stored_problem(folder), folder, **settings)


class World:
    """Two sites of a group, and one that follows a log. All three also learn by the API.

    A task's name begins with where its events come from, or with `gone` if it will be forgotten.
    """

    def __init__(self, network, seed):
        self.network, self.chance = network, (chance := random.Random(seed))
        self.expires, self.leaving = seed % 3 == 2, [f"gone-{k}" for k in range(6)]
        kind = chance.choice(["filter", "adaptive", "crossed", "pooled-pairs"])
        listed = {"names": self.leaving[::2]} if seed % 2 and kind != "crossed" else {}
        tasks = KINDS[kind].get("tasks", {}) | {"limit": 60} | listed
        expiry = {"expiry": {"idle_events": 40}} if self.expires else {}
        self.hub = network.open(Hub, problem_for(kind, tasks=tasks, **expiry))
        self.sources = {
            stream: [f"read-{k // 10 + chance.randrange(4)}" for k in range(90)]
            for stream in [*PARTITIONS, "log"]
        }
        self.sent, self.forgotten, self.lost = Counter(), [], 0
        self.sites = [self.start(k) for k in range(3)]
        self.backups, self.copies = [], [[], [], []]

    def start(self, k, folder=None):
        problem = stored_problem(folder) if folder else self.hub.problem
        reading = Reading("t", 1.0, 2, (Owned(k),)) if k < 2 else None
        site = self.network.open(Spoke, problem, folder, name=f"site-{k}", reading=reading)
        if not folder:
            site.exchange(self.hub)
        return site

    def read(self, k, most=4):
        site = self.sites[k]
        streams = [PARTITIONS[o.partition] for o in site.link.reading.owned] if k < 2 else ["log"]
        for stream in streams:
            at = site.ledger.position(stream)
            start = int(at.bookmark or 0)
            names = self.sources[stream][start : start + most]
            if names and (k == 2 or stream in site.ledger.tally.streams):
                place = at.totals.events, at.bookmark, str(start + len(names)).encode()
                site.ledger.learn_marked(batch(site, names), stream, *place)

    def call(self, k):
        names = [f"call-{self.sent.total() // 8 + self.chance.randrange(3)}" for _ in range(2)]
        learn(self.sites[k], *names)
        self.sent.update(names)

    def sync(self, k):
        before = self.sites[k].link.lost_events
        self.sites[k].exchange(self.hub)
        self.lost += self.sites[k].link.lost_events - before

    def break_off(self, k):
        """A share is cut, and it or its answer is lost."""
        site = self.sites[k]
        share = site.rounds.outbox or site.ledger.cut()
        if share and self.chance.random() < 0.5:
            site.link.link.hub = self.hub
            try:
                site.link.link.share(share, site.link._digest, False, site.link._topic)
            except StaleError:
                return

    def rebalance(self, k):
        if k < 2:
            owned = self.chance.sample(range(2), self.chance.randint(1, 2))
            self.sites[k].link.reading = Reading("t", 1.0, 2, tuple(map(Owned, owned)))

    def crash(self, k):
        self.sites[k].close(), self.hub.close()
        self.hub = reopen(self.network, Hub, self.hub.folder)
        self.sites[k] = self.start(k, self.sites[k].folder)

    def back_up(self, k):
        self.backups.append(backup(self.hub))
        self.copies[k].append(backup(self.sites[k]))

    def forget(self, _):
        if self.leaving:
            self.forgotten.append(name := self.leaving.pop())
            for k, site in enumerate(self.sites):  # each knows it, and has more of its events
                learn(site, name)
                self.sync(k)
                learn(site, name)
            self.hub.forget(pattern(self.hub.problem, name))

    def migrate(self, _):
        tables = problem_tables(self.hub.problem)
        features = [{"name": f"x{next(NUMBERS)}"}, *tables["features"][:1]]
        self.hub.close()
        self.hub = self.migrated(self.hub.folder, features)

    def migrated(self, folder, features):
        new = Problem.from_dict(problem_tables(stored_problem(folder)) | {"features": features})
        ledger, _ = migrate(folder / "state.db", new, LocalLearners)
        save_folder(ledger.store, folder := folder.with_name(f"migrated-{next(NUMBERS)}"))
        self.backups = []
        return reopen(self.network, Hub, folder)

    def restore(self, _):
        if self.backups:
            del self.backups[self.chance.randrange(len(self.backups)) + 1 :]
            self.hub = reopen(self.network, Hub, self.backups.pop())

    def lose_disk(self, k):
        self.sites[k].close()
        old = self.copies[k].pop(0) if self.copies[k] and self.chance.random() < 0.7 else None
        self.sites[k] = self.start(k, old)

    def run(self, *faults):
        work = [self.read, self.call, self.sync] * 5 + [self.break_off, self.back_up] * 2
        usual = [self.rebalance, self.crash, self.forget, self.migrate]
        for step in self.chance.choices([*work, *usual, *faults], k=100):
            step(self.chance.randrange(3))
        for k in [0, 1, 2] * 3:
            if k < 2:
                self.sites[k].link.reading = Reading("t", 1.0, 2, (Owned(k),))
            self.sync(k), self.read(k, 1000), self.sync(k)


@pytest.mark.parametrize("seed", range(int(os.environ.get("MIXED_SEEDS", "3"))))
@pytest.mark.parametrize("fault", ["crash", "restore", "lose_disk"])
def test_no_event_counts_twice_or_goes_unreported_and_no_name_comes_back(network, fault, seed):
    world = World(network, seed)
    world.run(getattr(world, fault))
    counted, read = counts(world.hub), Counter(itertools.chain(*world.sources.values()))
    counted = Counter({task: n for task, n in counted.items() if not task.startswith("gone")})
    assert not counted - read - world.sent
    if not world.expires:
        assert not read - counted
        assert fault == "lose_disk" or (world.sent - counted).total() <= world.lost
    assert fault != "crash" or not world.lost
    for site in world.sites:
        site.exchange(world.hub)
        assert site.rounds.uncounted == 0
        assert_agree(site, world.hub)
    for node in [world.hub, *world.sites] * (fault != "restore"):
        assert not [name for name in world.forgotten if traces(node.folder, name)]


def test_a_site_rejoins_a_backup_from_before_a_listed_task_was_forgotten(network):
    hub, (site,) = network(problem_for("filter", listed=True), 1)
    site.exchange(hub)
    old = backup(hub)
    hub.forget(GONE)
    site.exchange(hub)
    site.close()
    hub, site = reopen(network, Hub, old), reopen(network, Spoke, site.folder)
    learn(site, "n0")
    site.exchange(hub)
    assert counts(hub) == {"n0": 1}


def test_forgetting_at_a_restored_coordinator_costs_no_other_task_its_events(network):
    hub, (site, other) = network(problem_for("filter"), 2)
    site.exchange(hub), other.exchange(hub)
    old = backup(hub)
    learn(site, "stays")
    site.exchange(hub)
    learn(site, "stays", "stays")
    hub = reopen(network, Hub, old)
    learn(other, GONE)
    other.exchange(hub)
    hub.forget(GONE)
    site.exchange(hub)
    assert (counts(hub), site.link.lost_events) == ({"stays": 2}, 1)


@pytest.mark.parametrize("listed", [False, True])
@pytest.mark.parametrize("first", ["n0", "n2"])
def test_a_task_that_a_restore_has_set_back_is_not_taken_to_have_expired(network, first, listed):
    problem = problem_for("filter", listed, expiry={"idle_events": 1000})
    hub, (site, other) = network(problem, 2, reading=Reading("t", 1.0))
    learn(site, first)
    site.exchange(hub), other.exchange(hub)
    old = backup(hub)
    learn(other, "n0", "n0", "n0")
    other.exchange(hub), site.exchange(hub)
    learn(site, "n0")
    site.exchange(hub := reopen(network, Hub, old))
    assert counts(hub) == Counter([first, "n0"])


def test_a_site_keeps_no_trace_of_a_task_that_expired_came_back_and_was_forgotten(network):
    hub, (site,) = network(problem_for("filter", expiry={"idle_events": 8}), 1)
    learn(site, GONE)
    site.exchange(hub)
    learn(hub, *["busy"] * 20, GONE)
    hub.forget(GONE)
    site.exchange(hub)
    assert not traces(site.folder)


def test_a_site_notices_a_restore_though_it_has_not_shared_since_it_last_rejoined(network):
    hub, (site,) = network(problem_for("filter"), 1)
    site.exchange(hub)
    old = backup(hub)
    site.ledger.learn_marked(batch(site, "ab"), "log", 0, b"", b"2")
    learn(site, "c")
    site.exchange(hub)
    site.link.join(StaleError("for any cause"))
    site.exchange(reopen(network, Hub, old))
    assert (site.ledger.place("log").events, site.link.lost_events) == (0, 1)


def test_events_that_went_with_their_task_are_not_reported_as_lost(network):
    hub, (site,) = network(problem_for("filter"), 1, hold_back=3)
    site.exchange(hub)
    learn(site, GONE, GONE)
    site.link.forget([[GONE]], "call")
    site.link.join(StaleError("for any cause"))
    assert site.link.lost_events == 0
