"""Tasks leave on request or when they are idle, from a model and from a state on disk."""

import copy
import itertools
import sqlite3
import struct
from contextlib import closing, suppress

import numpy as np
import pandas as pd
import pytest
from msgspec.structs import replace

from cases import assert_same, problem_of
from commands import cool, cool_json
from coolnet import InputError, Model, Problem, UnavailableError
from coolnet._api.inputs import batch_of
from coolnet_coordinator.ledger.files import copy_state
from coolnet_coordinator.ledger.forgetting import forget
from coolnet_learner.algorithm import LocalLearners
from forgetting import (
    GONE,
    KINDS,
    NAMES,
    drawn,
    events_for,
    held,
    part,
    passing,
    pattern,
    problem_for,
    traces,
)
from sites_in_process import Hub


def reloaded(model, folder):
    model.save(folder / "model.db")
    return Model.load(folder / "model.db")


@pytest.mark.parametrize("listed", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_a_task_leaves_no_trace_and_moves_no_other(kind, listed, tmp_path):
    model = Model(problem := problem_for(kind, listed))
    model.learn(*events_for(problem, drawn(80)))
    before = held(model)
    assert model.forget(pattern(problem), pattern(problem, "nobody")) == 1
    assert held(model) == {task: row for task, row in before.items() if GONE not in task}
    assert len(held(model)) < len(before)
    again = reloaded(model, tmp_path)
    assert not traces(tmp_path)
    assert Model.load(tmp_path / "model.db", problem=problem).problem == model.problem

    # It comes back as any stranger would, whether or not the model was saved meanwhile.
    later = drawn(60, 1)
    strange = [name.replace(GONE, "stranger") for name in later]
    made = model.learn(*events_for(problem, later, 1, 30))
    assert made.tolist() == again.learn(*events_for(problem, strange, 1, 30)).tolist()


def test_the_papers_average_goes_on_over_the_tasks_that_are_left():
    tables = {"structure": {"name": "shared"}, "coordination": {"alpha": 1}, "features": []}
    model = Model(problem_for("paper", rule={"name": "paper", "eta": 1}, **tables))
    model.learn([GONE] * 9 + ["a"] * 4 + ["b"] * 3, [1.0] * 16)
    model.forget(GONE)
    old = model.predict("a").value
    model.learn(["b"], [5.0])
    stepped = old - 1 / np.sqrt(4) * 2 * (old - 5)
    assert model.predict("a").value == pytest.approx((2 * old + 2 * stepped) / 4)


def test_single_events_reach_their_own_tasks_after_others_have_left():
    model = Model(Problem.from_dict({"format": 2, "tasks": {"names": list("abc")}}))
    for name in "abcabc":
        model.learn([name], [1.0])
    offer = model.predict("a")
    model.forget("a")
    model.learn(["b"], [1.0]), model.learn(["d"], [1.0])  # in the room that was freed
    assert not model.feedback(offer.id, 1.0)
    assert {task: row[0] for task, row in held(model).items()} == {"b": 3, "c": 2, "d": 1}


def test_what_cannot_be_forgotten_is_refused_by_name():
    with pytest.raises(InputError, match="'b' cannot be forgotten, as the structure's edges"):
        Model(problem_of("neighbours-box")).forget("b")
    with pytest.raises(InputError, match="give one item"):
        Model(problem_of("hemimetric")).forget(("a", "b"))
    with pytest.raises(InputError, match="a name for each of store, item, or for some"):
        Model(problem_for("crossed")).forget(("", ""))
    with pytest.raises(InputError, match="idle_steps needs the series rule"):
        problem_for("filter", expiry={"idle_steps": 3})


@pytest.mark.filterwarnings("ignore:some tasks are past")
@pytest.mark.parametrize("crash", [False, True])
def test_no_byte_of_a_state_or_its_backup_holds_the_task(tmp_path, crash, monkeypatch):
    feedback = {"wait_seconds": 1000}
    problem = problem_for("adaptive", True, 5, feedback=feedback, structure={"name": "independent"})
    hub, late = Hub(problem, tmp_path / "state"), "Mr-Waiting"
    hub.learn(*events_for(problem, drawn(50)))
    hub.ledger.checkpoint()
    weight = struct.pack("<d", held(hub)[GONE][1][0])
    offers = [hub.predict(name, [1.0]) for name in ["n0", *drawn(600)]]  # several pages of them
    for offer in offers[1::2]:
        hub.feedback(offer.id, 1.0)  # which waits behind the first
    hub.ledger.learn(batch_of(problem, [late, "next"], np.ones(2), np.ones((2, 1))), may_wait=True)
    assert traces(hub.folder)
    assert traces(hub.folder, weight)
    assert traces(hub.folder, late)
    if crash:  # once the request is journalled
        monkeypatch.setattr(hub.ledger.store, "compact", None)
        with pytest.raises(TypeError):
            hub.forget(GONE, late)
        hub.close()
        hub = Hub(problem, hub.folder)
    else:
        assert hub.forget(GONE, late) == 2
    copy_state(hub.folder / "state.db", tmp_path / "backup.db")
    for place in (hub.folder, tmp_path / "backup.db"):
        assert not traces(place)
        assert not traces(place, weight)
        assert not traces(place, late)
    assert held(hub)["next"][0] == 1  # it has taken the room
    hub.feedback(offers[0].id, 1.0)
    assert GONE not in held(hub)
    hub.close()
    Hub(problem, hub.folder).close()
    longer = replace(problem.tasks, names=(*NAMES, "n5"), limit=6)
    with pytest.raises(InputError, match="another problem"):
        Hub(replace(problem, tasks=longer), hub.folder)


def test_a_call_is_not_done_while_a_backup_holds_the_log_and_its_repeat_removes_no_more(tmp_path):
    with closing(Hub(problem := problem_for("filter"), tmp_path / "state")) as hub:
        hub.learn(*events_for(problem, NAMES))
        with closing(sqlite3.connect(hub.folder / "state.db")) as reader:
            reader.execute("BEGIN").execute("SELECT * FROM journal").fetchall()
            with pytest.raises(UnavailableError, match="a backup is reading"):
                forget(hub.ledger, [[GONE]], "call")
        assert forget(hub.ledger, [[GONE]], "call") == [True]
        assert not traces(hub.folder)
        hub.learn(*events_for(problem, [GONE]))
    with closing(Hub(problem, hub.folder)) as hub:
        assert forget(hub.ledger, [[GONE]], "call") == [True]
        assert held(hub)[GONE][0] == 1
        assert forget(hub.ledger, [["n0"]], "call") == [True]  # another call, despite its id
        assert "n0" not in held(hub)


@pytest.mark.parametrize("kind", KINDS)
def test_under_expiry_batches_and_crashes_change_no_bit(kind, tmp_path):
    expiry = {"idle_steps": 5} if kind == "series" else {"idle_events": 24}
    problem = problem_for(kind, limit=30, expiry=expiry)
    events, whole = events_for(problem, passing(300)), Model(problem)
    expected, made = whole.learn(*events), []
    hub, cuts = Hub(problem, tmp_path / "state"), [0, 1, 2, 50, 51, 99, 100, 101, 190, 260, 300]
    for start, stop in itertools.pairwise(cuts):
        made += hub.learn(*part(events, start, stop)).tolist()
        if stop % 2:
            hub.ledger.checkpoint()
        hub.close()
        hub = Hub(problem, hub.folder)
    assert made == expected.tolist()
    assert_same(hub, whole)
    hub.ledger.checkpoint()
    assert not traces(hub.folder, "t12")
    hub.close()


def test_learners_that_fail_between_sweeps_change_no_bit(monkeypatch):
    problem = problem_for("pairs", limit=30, expiry={"idle_events": 24})
    events, whole, model = events_for(problem, passing(200)), Model(problem), Model(problem)
    whole.learn(*events)
    run, calls = LocalLearners.run, itertools.count()

    def flaky(*given):
        if next(calls) % 3 == 0:
            raise UnavailableError("no learner")
        run(*given)

    monkeypatch.setattr(LocalLearners, "run", flaky)
    with pytest.raises(UnavailableError):
        model._backend.ledger.learn(batch_of(problem, *events))
    while model._backend.ledger.behind:
        with suppress(UnavailableError):
            model._backend.ledger.catch_up()
    assert_same(model, whole)


def test_just_the_idle_tasks_expire_and_a_batch_without_room_is_refused_whole():
    def problem(limit):
        tasks = {"names": ["listed"], "limit": limit}
        return Problem.from_dict({"format": 3, "tasks": tasks, "expiry": {"idle_events": 40}})

    names, last, counts, most = passing(1003, seed=3), {}, {}, 0
    for time, name in enumerate(names, 1):
        last[name], counts[name] = time, counts.get(name, 0) + 1
        most = max(most, len(counts) + 1)
        if time % 5 == 0:
            counts = {name: n for name, n in counts.items() if last[name] > time - 40}
    (model := Model(problem(most))).learn(names, np.ones(len(names)))
    assert {task: row[0] for task, row in held(model).items()} == counts | {"listed": 0}
    with pytest.raises(InputError, match="too few have expired"):
        (model := Model(problem(most - 1))).learn(names, np.ones(len(names)))
    assert model.status()["events"] == 0


@pytest.mark.filterwarnings("ignore:some tasks are past")
def test_the_events_that_wait_under_expiry_do_not_depend_on_the_batches():
    problem = problem_for("filter", limit=7, expiry={"idle_events": 16})
    batch, models = batch_of(problem, *events_for(problem, passing(200))), []
    for size in (1, 200):
        models.append(model := Model(problem))
        for start in range(0, 200, size):
            model._backend.ledger.learn(batch.part(start, start + size), may_wait=True)
        assert 0 < model.status()["waiting_events"] == 200 - model.status()["events"]
    assert_same(*models)


def test_a_wild_date_expires_nothing_and_many_draw_a_warning():
    model = Model(problem_for("series", expiry={"idle_steps": 10}))

    def learn(model, names, days):
        rows = [(name, str(np.datetime64("2024-01-01") + day)) for day in days for name in names]
        tasks, dates = zip(*rows, strict=True)
        model.learn(list(tasks), np.ones(len(rows)), {"day": list(dates)})

    learn(model, "abcde", range(20))
    learn(model, "a", [30_000]), learn(model, "b", [-9_000])
    learn(model, "bcd", range(20, 30))
    assert set(held(model)) == set("abcde")
    with pytest.warns(UserWarning, match="tasks expired at once"):
        learn(copy.deepcopy(model), "b", range(9_000, 9_040))
    learn(model, "bcd", range(30, 45))
    assert set(held(model)) == set("abcd")


def test_the_commands_run_a_passing_stream_and_forget_from_its_model(tmp_path):
    names, model = [*passing(3000, 20), GONE], tmp_path / "model.db"
    pd.DataFrame({"user": names, "y": np.arange(3001) % 7}).to_csv(tmp_path / "t.csv", index=False)
    flags = [
        "--task",
        "user",
        "--target",
        "y",
        "--idle-events",
        "100",
        "--task-limit",
        "60",
        "--save",
    ]
    summary = cool_json("run", tmp_path / "t.csv", *flags, model)
    assert summary["events"] == 3001
    assert summary["tasks"] <= 60
    assert summary["naive_mean_loss"]
    model.chmod(0o600)
    done = cool_json("forget", GONE, "t0", "--model", model)
    assert done == {"forgotten": 1, "unknown": ["t0"]}
    assert not traces(model)
    assert model.stat().st_mode & 0o777 == 0o600
    assert "give one of" in cool("forget", GONE, status=2).stderr


def test_a_migration_carries_expiry_and_turns_it_on_and_off(tmp_path):
    def migrated(model, problem):
        model.save(tmp_path / "old.db")
        (tmp_path / "new.toml").write_text(problem.to_toml())
        (tmp_path / "new.db").unlink(missing_ok=True)
        cool("migrate", "old.db", "--problem", "new.toml", "--output", "new.db", cwd=tmp_path)
        return Model.load(tmp_path / "new.db")

    lasting, brief = (
        problem_for("filter", True, 99, **e) for e in ({}, {"expiry": {"idle_events": 24}})
    )
    events, model = events_for(lasting, passing(300)), Model(lasting)
    model.learn(*part(events, 0, 100))
    model.forget(GONE)
    model = migrated(model, brief)  # whose file still lists that name
    assert not traces(tmp_path / "new.db")
    model.learn(*part(events, 100, 110))
    assert "t3" in held(model)
    model.learn(*part(events, 110, 200))
    assert "t3" not in held(model)
    relisted = replace(brief, tasks=replace(brief.tasks, names=("new", "n4", "n3", "n2", "n0")))
    other = migrated(model, relisted)
    for each in (model, other):
        each.learn(*part(events, 200, 215))
    assert held(other).keys() == held(model).keys() | {"new"}
    before, model = held(model), migrated(model, lasting)
    model.learn(*part(events, 215, 300))
    assert before.keys() < held(model).keys()
