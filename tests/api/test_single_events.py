"""The short way for one event gives what the long way does: bits, totals, warnings and errors."""

import collections
import dataclasses
import math
import signal
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from cases import LOSSES, STRUCTURES, assert_same, problem_of, stream_for
from coolnet import CoolnetError, Model, Problem
from coolnet_coordinator.ledger.ledger import Ledger
from coolnet_coordinator.ledger.live import Live
from coolnet_learner.algorithm import LocalLearners

MIXED = {
    "tasks": {"limit": 5},
    "features": [{"name": "x"}, {"name": "kind", "levels": ["p", "q"]}],
    "coordination": {"alpha": 0.3},
}


def the_long_way(problem):
    model = Model(problem)
    backend = model._backend
    model._learn_one = lambda *_: None
    backend._live = Live(backend.ledger, backend.expire_after)
    return model


def outcome(call, model):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = np.asarray(call(model)).tobytes()
        except CoolnetError as error:
            result = type(error), str(error)
    return result, [str(warning.message) for warning in caught]


def compare(problem, calls, monkeypatch):
    """Return how many of the calls had to take the long way."""
    short, long, commits, commit = Model(problem), the_long_way(problem), [], Ledger.commit
    monkeypatch.setattr(
        Ledger, "commit", lambda self, *a, **k: commits.append(self) or commit(self, *a, **k)
    )
    for call in calls:
        assert outcome(call, short) == outcome(call, long)
    assert_same(short, long)
    ledgers = short._backend.ledger, long._backend.ledger
    facts = [
        (each.tally.totals, each.tally.recent_loss, each.tally.diverged, each.store.open_offers)
        for each in ledgers
    ]
    assert facts[0] == facts[1]
    assert ledgers[0].rounds.save() == ledgers[1].rounds.save()
    return commits.count(ledgers[0])


def learning(task, target, row):
    return lambda model: model.learn([task], [target], [row])


def serving(task, target, row, **answer):
    def call(model):
        offer = model.predict(task, row)
        return [offer.value, *(model.feedback(offer.id, target, **answer) for _ in range(2))]

    return call


def calls_for(problem, events):
    for k, (task, target, row) in enumerate(zip(*stream_for(problem, events), strict=True)):
        if k % 6 == 5 and problem.loss.name == "posted-price":
            yield serving(task, None, row, accepted=bool(target > 1.5))
        else:
            yield (learning, serving)[k % 2](task, float(target), row)


@pytest.mark.parametrize("rule", ["paper", "adaptive", "filter"])
@pytest.mark.parametrize("case", STRUCTURES)
def test_every_rule_and_structure(case, rule, monkeypatch):
    problem = problem_of(case, rule=rule, coordination={"alpha": 0.1})
    assert compare(problem, calls_for(problem, 50), monkeypatch) < 15


@pytest.mark.parametrize("rule", ["adaptive", "filter"])
@pytest.mark.parametrize("loss", [loss for loss in LOSSES if loss != "gradient"])
def test_every_loss(loss, rule, monkeypatch):
    problem = problem_of("pooled", loss, rule)
    assert compare(problem, calls_for(problem, 60), monkeypatch) == 0


@pytest.mark.parametrize(
    "tasks",
    [{"columns": ["a", "b"], "crossed": True, "limit": 30}, {"columns": ["a", "b"], "limit": 5}],
)
def test_single_events_meet_the_rounds_of_a_batch(tasks):
    tables = {"format": 2, "tasks": tasks, "coordination": {"taper": 30}}
    if "crossed" not in tasks:  # whose rounds go by the number of items
        tables |= {"structure": {"name": "hemimetric"}, "weights": {"upper": 9}, "coordination": {}}
    random, problem = np.random.default_rng(0), Problem.from_dict(tables)
    pairs = [tuple(random.choice(2 + k // 300, 2, replace=False).tolist()) for k in range(1200)]
    targets, singly, whole = random.uniform(0, 9, 1200).tolist(), Model(problem), Model(problem)
    made = [singly.learn([pair], [target])[0] for pair, target in zip(pairs, targets, strict=True)]
    assert made == whole.learn(pairs, targets).tolist()
    assert_same(singly, whole)


@pytest.mark.parametrize("format", [1, 2])
@pytest.mark.parametrize("loss", ["squared", "logistic", "posted-price"])
def test_odd_events(format, loss, monkeypatch):
    tasks = [
        "a",
        " a",
        1,
        True,
        1.0,
        "1",
        ("a",),
        {"task": "a"},
        "",
        None,
        ("a", "b"),
        "x",
        "y",
        "z",
    ]
    targets = [0, 1, True, np.float32(1), np.int64(1), 0.5, math.nan, math.inf, 1e101, 10**400, "1"]
    rows = [
        *([x, "p"] for x in (1, True, "2,5", "", None, math.nan, 1e101, -math.inf, 1e99, "text")),
        *([0.5, kind] for kind in ("P", "late", "late", None, 7, 7.0)),
        *({"x": 1.0, "kind": "q"}, {"X": 1.0, "Kind": "q"}, {"x": 1.0}, (1.0, "q"), [1.0], "ab"),
        *(np.array([1.0, 7.0]), np.array([1, 7]), np.array(["1", "p"]), np.ones((2, 2)), None),
    ]
    events = [(task, 1.0, [0.5, "p"]) for task in tasks * 2]
    events += [("a", target, [0.5, "q"]) for target in targets]
    events += [(task, 1.0, row) for row in rows for task in ("a", "")]
    calls = [make(*event) for event in events for make in (learning, serving)]
    calls += [
        lambda model: model.learn(np.array(["a"]), np.array([1.0]), np.array([[1.0, 7.0]])),
        lambda model: model.learn(np.array([1]), np.array([[1.0]]), [[1.0, "p"]]),
        lambda model: model.learn(["a"], [1.0]),
        serving("a", None, [0.5, "p"], accepted=True),
    ]
    problem = Problem.from_dict(MIXED | {"format": format, "loss": {"name": loss}})
    assert compare(problem, calls, monkeypatch) < len(calls) / 4


def test_a_task_that_breaks_is_restarted_as_in_a_batch(monkeypatch):
    run = LocalLearners.run

    def spoil(self, rows, events, share, forecasts):
        run(self, rows, events, share, forecasts)
        rows[events.tasks[events.targets == 13], :-1] = np.nan

    monkeypatch.setattr(LocalLearners, "run", spoil)
    calls = [make("a", y, [1.0, "p"]) for y in (1.0, 13.0, 2.0) for make in (learning, serving)]
    assert compare(Problem.from_dict(MIXED | {"format": 2}), calls, monkeypatch) == 1


def test_ctrl_c_waits_until_the_event_is_counted(monkeypatch):
    model, run = (
        Model(Problem.from_dict({"format": 2, "tasks": {"names": ["a"]}})),
        LocalLearners.run,
    )
    monkeypatch.setattr(
        LocalLearners, "run", lambda *given: (run(*given), signal.raise_signal(signal.SIGINT))
    )
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            model.learn(["a"], [1.0])
        with pytest.raises(KeyboardInterrupt):
            model.feedback(model.predict("a").id, 1.0)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, usual)
    assert model.status()["events"] == model.weights().counters[0] == 2


def test_threads_share_a_model():
    model = Model(Problem.from_dict(MIXED | {"format": 2}))
    calls = [(learning, serving)[k % 2](k % 5, 1.0, [k / 1000, "p"]) for k in range(2000)]
    with ThreadPoolExecutor(4) as threads:
        assert all(np.isfinite(made).all() for made in threads.map(lambda call: call(model), calls))
    assert model.status()["events"] == 2000
    assert model.weights().counters.tolist() == [400] * 5


def test_whatever_has_named_fields_is_matched_by_name():
    tables = {"tasks": {"limit": 3}, "features": [{"name": "price"}, {"name": "rain"}]}
    model = Model(Problem.from_dict(tables))
    model.learn(["a"] * 40, [2.0, 0.0] * 20, [[1, 0], [0, 1]] * 20)
    right, names = model.predict("a", [1, 0]).value, ["rain", "price"]
    records = np.array([(0.0, 1.0)], [(name, float) for name in names])
    kinds = collections.namedtuple("Row", names), dataclasses.make_dataclass("Row", names)
    for row in [*(kind(0.0, 1.0) for kind in kinds), records[0]]:
        assert model.predict("a", row).value == right
    for rows in ([kinds[0](0.0, 1.0)], kinds[0]([0.0], [1.0]), records):
        expected = model.predict("a", [1, 0]).value
        assert model.learn(["a"], [2.0], rows)[0] == pytest.approx(expected)
