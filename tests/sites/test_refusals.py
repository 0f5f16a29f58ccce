"""Shares that must not count: repeats, those of a folder's stale copies, and bad ones."""

import shutil

import numpy as np
import pytest
from msgspec.structs import replace

from cases import stream_for
from coolnet import CoolnetError, InputError, Problem
from coolnet_coordinator.sharing.records import CopyError, StaleError
from sites_in_process import Hub, Spoke

PROBLEM = Problem.from_dict(
    {"format": 2, "tasks": {"limit": 5}, "features": [{"name": "x"}], "rule": {"dense": 2}}
)


def learn(site, events=20):
    site.learn(*stream_for(PROBLEM, events, names=list("abc")))


def copy_of(network, node):
    copy = shutil.copytree(node.folder, node.folder.with_suffix(".copy"))
    return network.open(type(node), PROBLEM, copy)


def test_a_share_whose_answer_was_lost_counts_once_across_restarts(network):
    hub, (site,) = network(PROBLEM, 1)
    learn(site)
    hub.shares.share(site.ledger.cut())
    hub, site = copy_of(network, hub), copy_of(network, site)
    learn(site)
    site.sync(hub)
    assert hub.status()["events"] == site.rounds.counted == 40


@pytest.mark.parametrize("moment", ["unshared", "cut", "shared"])
@pytest.mark.parametrize("ahead", [1, 3])
def test_a_copy_of_a_folder_is_noticed_and_not_counted(network, moment, ahead):
    hub, (site,) = network(PROBLEM, 1)
    learn(site)
    if moment != "unshared":
        site.ledger.cut()
    if moment == "shared":
        site.sync(hub)
    copy = copy_of(network, site)
    for _ in range(ahead):
        learn(site)
        site.sync(hub)
    with pytest.raises(CopyError):
        copy.sync(hub)
    learn(copy)
    with pytest.raises(CopyError, match="old backup, or runs twice"):
        copy.sync(hub)
    site.sync(hub)
    assert hub.status()["events"] == 20 + 20 * ahead


def test_a_coordinator_that_lost_shares_says_so(network):
    hub, (site,) = network(PROBLEM, 1)
    old = copy_of(network, hub)
    learn(site)
    site.sync(hub)
    with pytest.raises(CoolnetError, match="replaced by an older one"):
        site.sync(old)
    assert site.weights().counters.sum() == 20


def _with(field, place, value):
    def change(share):
        numbers = np.frombuffer(getattr(share, field)).copy()
        numbers[place] = value
        return replace(share, **{field: numbers.tobytes()})

    return change


BAD = {
    "not finite": _with("after", 0, np.nan),
    "is not finite": _with("common_after", 3, np.inf),
    "no events could give": _with("after", 2, -1.0),
    "events could give": _with("common_after", -2, 1e9),  # a matrix that is not positive
    "must rise": _with("after", -1, 0),
    "whole events": _with("after", -1, 2.5),
    "at most": _with("after", -1, 1e300),
    "bytes are not": lambda share: replace(share, after=share.after[:-8]),
    "indices": lambda share: replace(share, names=share.names[:1]),
    "twice": lambda share: replace(share, names=["a", "a", "b"]),
    "characters": lambda share: replace(share, names=["a", "b", ""]),
    "must have tasks": lambda share: replace(share, tasks=b""),
    "token": lambda share: replace(share, head=replace(share.head, token=b"")),
    "cannot name a site": lambda share: replace(share, head=replace(share.head, name="A\n")),
}


def test_a_bad_share_is_refused_and_changes_nothing(network):
    hub, (site,) = network(PROBLEM, 1)
    learn(site)
    share = site.ledger.cut()
    for cause, spoil in BAD.items():
        with pytest.raises(InputError, match=cause):
            hub.shares.share(spoil(share))
    with pytest.raises(StaleError, match="no longer has"):
        hub.shares.share(_with("before", -1, 1)(share))
    assert (hub.ledger.store.journal_bytes, hub.status()["tasks"]) == (0, 0)
    site.sync(hub)
    assert hub.status()["events"] == 20


def test_an_earlier_releases_share_past_the_limit_waits_until_that_is_raised(network):
    hub, sites = network(PROBLEM, 2)
    for site, names in zip(sites, ("abc", "def"), strict=True):
        site.learn(list(names), [1, 2, 3], np.ones((3, 1)))
    sites[0].sync(hub)
    with pytest.raises(InputError, match=r"tasks\.limit"):
        hub.shares.share(sites[1].ledger.cut(), divisible=False)
    hub.close()
    hub = network.open(Hub, replace(PROBLEM, tasks=replace(PROBLEM.tasks, limit=6)), hub.folder)
    sites[1].sync(hub)
    assert hub.status()["events"] == 6


def test_a_shut_out_site_stays_so_across_restarts_until_it_is_let_in(network):
    hub, (site, other) = network(PROBLEM, 2)
    name = site.rounds.head.name
    hub.shares.shut_out(name, True)
    hub = copy_of(network, hub)
    hub.ledger.checkpoint()
    hub = network.open(Hub, PROBLEM, shutil.copytree(hub.folder, hub.folder.with_name("third")))
    learn(site), learn(other)
    other.sync(hub)
    for call in (site.share, site.receive):
        with pytest.raises(CoolnetError, match="shut out"):
            call(hub)
    assert hub.status()["events"] == 20
    hub.shares.shut_out(name, False)
    site.sync(hub)
    assert hub.status()["events"] == 40


def test_holding_back_outlasts_a_restart_that_does_not_mention_it(network):
    hub, (site,) = network(PROBLEM, 1, hold_back=50)
    learn(site)
    site.close()
    site = network.open(Spoke, PROBLEM, site.folder)
    site.sync(hub)
    assert (hub.status()["events"], site.ledger.held_events()) == (0, 20)
    site.close()
    network.open(Spoke, PROBLEM, site.folder, hold_back=1).sync(hub)
    assert hub.status()["events"] == 20
