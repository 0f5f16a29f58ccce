"""The state file: what is refused, what is kept, and how large it grows."""

import resource
import shutil
import sqlite3
import threading
from contextlib import closing, contextmanager
from pathlib import Path

import msgspec
import numpy as np
import pytest

from cases import assert_same, problem_of, stream_for
from coolnet import CoolnetError, InputError, Model, UnavailableError
from coolnet._api.inputs import batch_of
from coolnet_coordinator.ledger import ledger as ledger_module
from coolnet_coordinator.ledger.files import copy_state, open_store
from coolnet_coordinator.ledger.ledger import Ledger
from coolnet_coordinator.ledger.records import Entry
from coolnet_coordinator.ledger.wal import PAGE_BYTES
from coolnet_learner.algorithm import LocalLearners
from processes import cool

PROBLEM = problem_of("pooled", "squared", coordination={"alpha": 0.2})
STREAM = stream_for(PROBLEM, 600)
BATCH = batch_of(PROBLEM, *STREAM)


@contextmanager
def durable(folder, problem=PROBLEM, learners=LocalLearners):
    with open_store(folder, problem) as store:
        yield Ledger(problem, store, learners(problem), threading.Lock())


def undisturbed(events=None):
    model = Model(PROBLEM)
    model.learn(*STREAM.part(0, events))
    return model


@pytest.fixture
def state(tmp_path):
    """A checkpoint after 300 events, and three batches of 100 in the journal."""
    with durable(tmp_path / "state") as ledger:
        for start in range(0, 600, 100):
            ledger.learn(BATCH.part(start, start + 100), "s", start)
            if start == 200:
                ledger.checkpoint()
    return tmp_path / "state"


def assert_refused_untouched(state, cause, problem=PROBLEM):
    before = {path.name: path.read_bytes() for path in state.iterdir()}
    with pytest.raises(InputError, match=cause), durable(state, problem):
        pass
    assert {path.name: path.read_bytes() for path in state.iterdir()} == before


def alter(state, statement):
    with closing(sqlite3.connect(state / "state.db", isolation_level=None)) as connection:
        connection.execute(statement)


def test_a_checkpoint_and_the_journal_give_the_same_weights(state):
    assert_same(Model.load(state / "state.db"), undisturbed())


def test_a_stream_takes_each_event_once(tmp_path):
    with durable(tmp_path) as ledger:
        ledger.learn(BATCH.part(0, 50), "s", 0)
        position, predictions = ledger.learn(BATCH.part(0, 50), "s", 0)
        assert position.totals.events == 50
        assert np.isnan(predictions).all()
        position, predictions = ledger.learn(BATCH.part(30, 80), "s", 30)
        assert np.isnan(predictions).tolist() == [True] * 20 + [False] * 30
        with pytest.raises(CoolnetError, match="hole"):
            ledger.learn(BATCH.part(81, 90), "s", 81)
    assert_same(Model.load(tmp_path / "state.db"), undisturbed(80))


def test_learners_that_fail_at_any_moment_lose_nothing(tmp_path):
    random = np.random.default_rng(1)

    class Flaky(LocalLearners):
        def capacity(self, tasks):
            return 3

        def run(self, *arguments):
            if random.random() < 0.2:
                raise UnavailableError("no learner")
            super().run(*arguments)

    failures = 0
    with durable(tmp_path, learners=Flaky) as ledger:
        for _ in range(10_000):
            try:
                if (sent := ledger.position("s").totals.events) == 600:
                    break
                ledger.learn(BATCH.part(sent, sent + 50), "s", sent)
            except UnavailableError:
                failures += 1
        assert failures > 20
        assert ledger.weights().values.tobytes() == undisturbed().weights().values.tobytes()
        assert ledger.status().totals.mean_loss == pytest.approx(
            undisturbed().status()["mean_loss"]
        )


def test_another_problem_is_refused(state):
    assert_refused_untouched(state, r"another problem.*\[loss\]", problem_of("pooled", "absolute"))


def test_the_task_limit_may_be_raised_but_not_lowered(state):
    def limited(limit):
        tasks = {"names": PROBLEM.tasks.names, "limit": limit}
        return problem_of("pooled", "squared", coordination={"alpha": 0.2}, tasks=tasks)

    with durable(state, limited(6)) as ledger:
        ledger.learn(batch_of(PROBLEM, ["new"], np.ones(1), [[0, 0]]))
    assert Model.load(state / "state.db").status()["tasks"] == 5
    assert_refused_untouched(state, "another problem", limited(5))


def test_a_newer_format_is_refused(state):
    alter(state, "PRAGMA user_version = 4")
    assert_refused_untouched(state, "format 4")


@pytest.mark.parametrize(
    "statement",
    [
        "DELETE FROM journal WHERE number = (SELECT min(number) FROM journal)",
        "DELETE FROM checkpoint",
        "DELETE FROM problem",
        "DROP TABLE offers",
        "UPDATE journal SET record = 7",
    ],
)
def test_missing_records_are_refused(state, statement):
    alter(state, statement)
    assert_refused_untouched(state, "damaged")


@pytest.mark.parametrize("keep", [0, 50, 0.5])
def test_a_truncated_file_is_refused(state, keep):
    data = (state / "state.db").read_bytes()
    (state / "state.db").write_bytes(data[: int(keep * len(data)) if keep < 1 else keep])
    assert_refused_untouched(state, "damaged")


def test_another_kind_of_file_is_not_said_to_need_a_backup(tmp_path):
    with pytest.raises(InputError, match=r"table\.csv is not a saved model"):
        Model.load(STREAM.write(tmp_path / "table.csv", PROBLEM))


def test_a_flipped_bit_is_refused_or_harmless(state):
    data, refused = (state / "state.db").read_bytes(), 0
    places = np.random.default_rng(0).choice(np.flatnonzero(np.frombuffer(data, np.uint8)), 150)
    reference = undisturbed()
    for place in places.tolist():
        flipped = bytearray(data)
        flipped[place] ^= 1 << place % 8
        (state / "state.db").write_bytes(flipped)
        try:
            assert_same(Model.load(state / "state.db"), reference)
        except InputError:
            refused += 1
    assert refused > 50


def test_a_second_coordinator_is_locked_out(state):
    with durable(state), pytest.raises(CoolnetError, match="another coordinator"), durable(state):
        pass


def test_a_stored_problem_never_causes_an_import(tmp_path):
    Model(problem := problem_of("custom")).save(tmp_path / "model.db")
    with pytest.raises(InputError, match="cases:average"):
        Model.load(tmp_path / "model.db")
    assert Model.load(tmp_path / "model.db", problem=problem).status()["tasks"] == 4


def test_compaction_keeps_the_file_flat(tmp_path, monkeypatch):
    monkeypatch.setattr(ledger_module, "_JOURNAL_BYTES", 100_000)
    sizes = []
    for _ in range(3):
        with durable(tmp_path) as ledger:
            for _ in range(40):
                ledger.learn(BATCH)
                ledger.compact_if_due()
        sizes.append((tmp_path / "state.db").stat().st_size)
    assert max(sizes) < 400_000  # the events themselves take 2 MB


def test_a_full_disk_refuses_the_batch_and_loses_nothing(cluster):
    client = cluster.start(PROBLEM)
    client.learn(*STREAM.part(0, 200))
    unlimited = resource.RLIM_INFINITY
    full = (cluster.state / "state.db-wal").stat().st_size
    resource.prlimit(cluster.coordinator.pid, resource.RLIMIT_FSIZE, (full, unlimited))
    with pytest.raises(UnavailableError, match="disk full"):
        cluster.client(wait=0).learn(*STREAM.part(200))
    assert_same(client, undisturbed(200))
    resource.prlimit(cluster.coordinator.pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
    client.learn(*STREAM.part(200))
    cluster.kill(cluster.coordinator)
    assert_same(Model.load(cluster.state / "state.db"), undisturbed())


def test_a_backup_of_a_running_coordinator_restores(cluster, tmp_path):
    client = cluster.start(PROBLEM)
    stream = STREAM.write(tmp_path / "stream.csv", PROBLEM)
    client.learn(*STREAM.part(0, 250))
    cool("backup", tmp_path / "backup.db", "--state", cluster.state)
    cluster.cool("replay", stream)
    cluster.kill(cluster.coordinator)
    shutil.rmtree(cluster.state)

    cluster.state.mkdir()
    shutil.copy(tmp_path / "backup.db", cluster.state / "state.db")
    cluster.start_coordinator()
    restored = cluster.client()
    assert_same(restored, undisturbed(250))
    restored.learn(*STREAM.part(250))
    assert_same(restored, undisturbed())


def crashed(folder, commits):
    """The files that a coordinator leaves when it is killed after this many batches."""
    with open_store(folder / "running", PROBLEM) as store:
        for after in range(commits):
            store.append(Entry(after, [], bytes(4), bytes(16), bytes(8)), None)
        return Path(shutil.copytree(folder / "running", folder / "crashed"))


@pytest.mark.parametrize("byte", [1, 18, 5_000, 200_000])
def test_damage_in_the_write_ahead_log_is_refused(byte, tmp_path):
    log = crashed(tmp_path, 20) / "state.db-wal"
    data = bytearray(log.read_bytes())
    data[byte] ^= 1
    log.write_bytes(data)
    with (
        pytest.raises(InputError, match=r"damaged.*state\.db-wal"),
        open_store(log.parent, PROBLEM),
    ):
        pass
    assert "damaged" in cool("backup", tmp_path / "copy.db", "--state", log.parent, status=2).stderr
    assert log.read_bytes() == data


def test_a_torn_last_write_is_no_damage(tmp_path):
    with open_store(tmp_path / "running", PROBLEM) as store:
        for after in range(20):
            index = (tmp_path / "running" / "state.db-shm").read_bytes()
            store.append(Entry(after, [], bytes(4), bytes(16), bytes(8)), None)
        folder = Path(shutil.copytree(tmp_path / "running", tmp_path / "crashed"))
    (folder / "state.db-shm").write_bytes(index)  # it never heard of the last write
    log = folder / "state.db-wal"
    log.write_bytes(log.read_bytes()[:-100] + b"\xff" * 100)
    with open_store(folder, PROBLEM) as store:
        assert len(list(store.journal())) == 19


@pytest.mark.parametrize("frame", [1, 2, 3], ids=["last", "second last", "third last"])
@pytest.mark.parametrize("cut", [False, True], ids=["zeroed", "cut off"])
def test_the_loss_of_the_newest_commits_is_refused(frame, cut, tmp_path):
    log = crashed(tmp_path, 8) / "state.db-wal"
    data = log.read_bytes()
    start = len(data) - frame * (24 + PAGE_BYTES)
    log.write_bytes(data[:start] + (b"" if cut else bytes(512) + data[start + 512 :]))
    assert_refused_untouched(log.parent, r"damaged.*state\.db-wal")


def test_a_log_without_its_index_is_still_checked(tmp_path):
    log = crashed(tmp_path, 8) / "state.db-wal"
    (log.parent / "state.db-shm").unlink()
    assert Model.load(log.parent / "state.db").status()["events"] == 8
    data = bytearray(log.read_bytes())
    data[-PAGE_BYTES - 100] ^= 1
    log.write_bytes(data)
    assert_refused_untouched(log.parent, r"damaged.*state\.db-wal")


@pytest.mark.parametrize("version", [1, 2])
def test_a_state_has_the_format_of_its_problem(version, tmp_path):
    problem = msgspec.structs.replace(PROBLEM, format=version)
    with durable(tmp_path, problem) as ledger:
        ledger.learn(BATCH)
    Model.load(tmp_path / "state.db").save(tmp_path / "saved.db")
    copy_state(tmp_path / "state.db", tmp_path / "copy.db")
    for name in ("state.db", "saved.db", "copy.db"):
        with closing(sqlite3.connect(tmp_path / name)) as connection:
            assert connection.execute("PRAGMA user_version").fetchone() == (version,)
        assert Model.load(tmp_path / name).status()["events"] == 600
