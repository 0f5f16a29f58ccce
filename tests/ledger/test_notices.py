"""What a state must not keep, and what its status must not keep quiet about."""

import sqlite3
import threading
import warnings
from contextlib import closing

import numpy as np
import pytest

from coolnet import Problem
from coolnet._api.status import status_json
from coolnet._cli.authority import issue_credentials
from coolnet._report.summary import describe_status
from coolnet_common.rpc.address import Address
from coolnet_common.rpc.channels import open_channel
from coolnet_common.rpc.credentials import Credentials
from coolnet_coordinator.ledger.files import copy_state, open_store
from coolnet_coordinator.ledger.ledger import Ledger
from coolnet_learner.algorithm import LocalLearners
from processes import closed_port
from sites_in_process import Hub, Spoke

FEATURES = [{"name": "price"}, {"name": "colour", "levels": ["red"], "limit": 5}]
PROBLEM = Problem.from_dict({"format": 2, "tasks": {"limit": 9}, "features": FEATURES})


def learn(node, count, **lacking):
    """`lacking` gives the fraction of events that have no value for a feature."""
    random = np.random.default_rng(node.status()["events"])
    table = {"price": random.normal(size=count).tolist(), "colour": ["red"] * count}
    for name, fraction in lacking.items():
        table[name] = [None if random.random() < fraction else each for each in table[name]]
    node.learn(["a"] * count, targets := random.normal(size=count), table)
    return targets


@pytest.mark.parametrize("earlier_release", [False, True])
def test_no_event_outlives_the_checkpoint_in_a_state_or_its_backup(tmp_path, earlier_release):
    def found(*paths):
        data = b"".join(path.read_bytes() for path in paths)
        return sum(target.tobytes() in data for target in targets[::100])

    with closing(Hub(PROBLEM, folder := tmp_path / "state")) as hub:
        targets = np.concatenate([learn(hub, count) for count in (10, 5000, 10)])
        assert found(*folder.iterdir()) > 40
        if earlier_release:
            hub.ledger.store._connection.execute("PRAGMA secure_delete = OFF")
            hub.ledger.store._wiped = True
        hub.ledger.checkpoint()
        copy_state(folder / "state.db", tmp_path / "backup.db")
        assert found(tmp_path / "backup.db") == 0
        assert bool(found(*folder.iterdir())) == earlier_release
    with closing(Hub(PROBLEM, folder)) as hub:
        hub.ledger.checkpoint()
        assert found(*folder.iterdir()) == 0
    with closing(sqlite3.connect(tmp_path / "backup.db")) as backup:
        assert backup.execute("SELECT count(*) FROM journal").fetchone() == (0,)


@pytest.mark.parametrize(("name", "fraction"), [("price", 1), ("price", 0.5), ("colour", 1)])
def test_a_feature_that_goes_missing_is_named_until_it_is_back(tmp_path, name, fraction):
    with closing(Hub(PROBLEM, tmp_path)) as hub:
        with warnings.catch_warnings(action="error"):
            learn(hub, 4000, price=0.1, colour=0.6)
        with pytest.warns(UserWarning, match=f"no value for '{name}'"):
            learn(hub, 400, **{name: fraction})
        assert hub.status()["missing_features"] == [name]
        learn(hub, 400)
        assert hub.status()["missing_features"] == []


def test_a_coordinator_says_that_it_is_replaying_its_sites_shares(tmp_path):
    with (
        closing(Hub(PROBLEM, tmp_path / "hub")) as hub,
        closing(Spoke(PROBLEM, tmp_path / "s")) as site,
    ):
        learn(site, 30)
        site.sync(hub)
    with open_store(tmp_path / "hub", PROBLEM) as store:
        ledger = Ledger(PROBLEM, store, LocalLearners(PROBLEM), threading.Lock())
        for expected in (["replaying", 0, 30], ["healthy", 30, 0]):
            status = status_json(PROBLEM, ledger.status())
            assert [status[key] for key in ("state", "events", "backlog")] == expected
            ledger.catch_up()
        assert "short rounds" not in describe_status(status)
        ledger.rounds.short_rounds = 2
        assert "2 stopped before" in describe_status(status_json(PROBLEM, ledger.status()))


@pytest.mark.parametrize(("days", "said"), [(31, []), (29, ["expires in 29"]), (-0.5, ["expired"])])
def test_a_certificate_is_named_from_30_days_before_it_expires(tmp_path, days, said):
    issue_credentials(tmp_path, days)
    credentials = Credentials.load(tmp_path / "client")
    assert credentials.seconds_left() == pytest.approx(days * 86_400, abs=600)
    with warnings.catch_warnings(record=True, action="always") as given:
        open_channel(Address("127.0.0.1", closed_port()), "coordinator", credentials).close()
    for warning, words in zip(given, said, strict=True):
        assert f".pem {words}" in str(warning.message)
