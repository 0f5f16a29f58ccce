"""Tasks past tasks.limit: their events wait, and the other tasks go on."""

import shutil
import zlib

import numpy as np
import pytest

from coolnet import InputError, Problem
from coolnet_common.model.events import Batch
from coolnet_coordinator.ledger import waiting
from sites_in_process import Hub, Spoke, assert_agree

KINDS = {
    "plain": {},
    "pairs": {"columns": ["from", "to"]},
    "crossed": {"columns": ["store", "item"], "crossed": True},
}
every_kind = pytest.mark.parametrize("kind", KINDS)


def limited(kind, limit):
    return Problem.from_dict({"format": 2, "tasks": KINDS[kind] | {"limit": limit}})


def batch_of(kind, names):
    codes = np.arange(1, len(names) + 1)[:, None]
    codes = codes if kind == "plain" else np.hstack([codes, 0 * codes])
    return Batch(["hub", *names], codes, np.empty((len(names), 0)), np.arange(len(names)) + 1.0)


def reopened(network, node, kind, limit):
    node.close()
    return network.open(type(node), limited(kind, limit + (kind == "pairs")), node.folder)


@every_kind
@pytest.mark.filterwarnings("ignore:some tasks are past")
def test_events_wait_through_restarts_until_the_limit_is_raised(network, kind):
    hub, batch = network.open(Hub, limited(kind, 2 + (kind == "pairs"))), batch_of(kind, "abcadbdc")
    position, predictions = hub.ledger.learn_marked(batch, "s", 0, b"", b"1", may_wait=True)
    assert (position.totals.events, position.checksum) == (8, zlib.crc32(batch.targets))
    assert np.isnan(predictions).tolist() == [name in "cd" for name in "abcadbdc"]
    for limit, learned in ((2, 4), (3, 6), (3, 6), (9, 8), (9, 8)):
        hub = reopened(network, hub, kind, limit)
        status = hub.status()
        assert (status["events"], status["waiting_events"]) == (learned, 8 - learned)
        assert (status["state"] == "degraded") == bool(status["warnings"]) == (learned < 8)
        assert hub.ledger.position("s") == position
        if limit == 3:
            hub.ledger.checkpoint()
    assert sorted(hub.weights().counters)[-4:] == [2] * 4


@pytest.mark.filterwarnings("ignore:some tasks are past")
def test_what_cannot_wait_is_refused_whole(network, monkeypatch):
    hub = network.open(Hub, limited("plain", 1))
    with pytest.raises(InputError, match="1 to 1,000 characters"):
        hub.ledger.learn(batch_of("plain", ["a", "b", ""]), may_wait=True)
    monkeypatch.setattr(waiting, "MOST_BYTES", 1)
    hub.ledger.learn(batch_of("plain", "ab"), may_wait=True)
    with pytest.raises(InputError, match="no more can be stored"):
        hub.ledger.learn(batch_of("plain", "ab"), may_wait=True)
    assert (hub.status()["events"], hub.status()["waiting_events"]) == (1, 1)


def test_a_task_that_is_not_listed_waits_for_a_limit(network):
    listed = {"names": ["a"]}
    hub = network.open(Hub, Problem.from_dict({"tasks": listed}))
    with pytest.warns(UserWarning, match="their events are stored"):
        hub.ledger.learn(batch_of("plain", "bab"), may_wait=True)
    hub.close()
    hub = network.open(Hub, Problem.from_dict({"tasks": listed | {"limit": 2}}), hub.folder)
    assert hub.weights().counters.tolist() == [1, 2]


def test_the_status_warns_before_the_limit(network):
    hub = network.open(Hub, limited("plain", 10))
    hub.ledger.learn(batch_of("plain", "abcdefgh"))
    assert hub.status()["warnings"] == []
    hub.ledger.learn(batch_of("plain", "i"))
    assert hub.status()["warnings"] == ["there are 9 tasks, and tasks.limit admits 10"]


@every_kind
@pytest.mark.parametrize("names", ["adad", "d"])
def test_a_site_shares_all_but_the_tasks_that_the_coordinator_has_no_room_for(network, kind, names):
    hub, (full, site) = network(problem := limited(kind, 3 + (kind == "pairs")), 2)
    full.ledger.learn(batch_of(kind, "abc"))
    full.sync(hub)
    site.ledger.learn(batch_of(kind, names))
    hub.shares.share(site.ledger.cut(), divisible=True)  # whose answer is lost
    site.sync(hub)
    site.ledger.learn(batch_of(kind, "ad"))
    site.sync(hub)
    assert hub.status()["events"] == 3 + site.rounds.counted == 4 + names.count("a")

    site = network.open(Spoke, problem, shutil.copytree(site.folder, site.folder.with_name("copy")))
    hub = reopened(network, hub, kind, 4)
    site.sync(hub)
    assert hub.status()["events"] == hub.weights().counters.sum() == 5 + len(names)
    assert site.rounds.counted == site.rounds.time
    assert_agree(site, hub)
