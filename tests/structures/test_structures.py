"""Algorithm 2's contract, checked for every structure against an independent solver."""

import itertools
from contextlib import nullcontext

import numpy as np
import pytest
from scipy.optimize import linprog

import oracle
from cases import STRUCTURES, problem_of, stream_for, tasks_of
from coolnet import CoolnetError, InputError, Model, Problem
from coolnet_common.model.rules import rule_of
from coolnet_common.model.tasks import TaskSpace
from coolnet_coordinator.structures import build_structure, conic
from coolnet_coordinator.structures.base import FLOOR


def project(problem, values, counters, gap):
    """One round, with the tasks in the oracle's order. Returns the weights and the gap."""
    rule, space = rule_of(problem), TaskSpace(problem.tasks)
    labels = [" -> ".join(task) if space.arity == 2 else task for task in tasks_of(problem)]
    order = np.array([space.find(label, "") for label in labels])
    rows = np.tile(rule.first_row, (len(space), 1))
    seen = order[counters > 0]
    rows[seen, rule.weights] = values[counters > 0]
    rows[order, rule.precisions], rows[order, -1] = np.sqrt(counters)[:, None], counters
    values[:] = rows[order, rule.weights]
    structure = build_structure(problem, rule.layout, rule.prior, space)
    reached = structure.project(rows[:, rule.weights], rows[:, rule.precisions], seen, gap)
    rule.merge(rows, seen)
    if rule.layout.averaged:
        rule.confine(rows, seen)
    rule.refresh(rows, order)
    return rows[order, rule.weights], reached


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("gap", [1e-8, 0.5])
def test_the_result_is_feasible_and_within_its_certified_gap(structure, gap):
    problem = problem_of(structure, rule="paper")
    feasible, random = oracle.FeasibleSet(problem), np.random.default_rng(5)
    for _ in range(8):
        values = random.normal(2, 3, feasible.shape)
        counters = random.choice([0, 1, 4, 900], len(values))
        counters[0] = 1
        result, reached = project(problem, values, counters, gap)

        weights = np.maximum(np.sqrt(counters), FLOOR)[:, None] + 0 * values
        if structure.startswith(("shared", "custom")) and not problem.weights.radius:
            weights[counters == 0] = 1e-9  # averaging uses exact zeros
        best = feasible.project(values, weights)
        ours, theirs = ((weights * (w - values) ** 2).sum() for w in (result, best))
        assert feasible.violation(result) < 1e-6
        assert 0 <= reached <= gap
        assert ours - theirs <= reached + 1e-6 * (1 + theirs)


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("rule", ["filter", "adaptive", "paper"])
def test_weights_are_feasible_after_every_round(structure, rule):
    problem = problem_of(structure, "squared", rule, coordination={"period": 3})
    model, feasible, stream = Model(problem), oracle.FeasibleSet(problem), stream_for(problem, 90)
    for start in range(0, 90, 3):
        model.learn(*stream.part(start, start + 3))
        assert feasible.violation(model.weights().values) < 1e-6


@pytest.mark.parametrize("structure", ["linear", "neighbours-box", "hemimetric", "metric"])
@pytest.mark.parametrize("rule", ["filter", "adaptive"])
@pytest.mark.parametrize(("upper", "target"), [(1e10, {}), (1e40, {}), (1e15, {"scale": 1})])
def test_wide_bounds_do_not_loosen_the_constraints(structure, rule, upper, target):
    bounds = {"lower": 0, "upper": upper, "init": 1}
    tables = {"weights": bounds, "target": target, "coordination": {"period": 3}}
    problem = problem_of(structure, "squared", rule, **tables)
    model, feasible, stream = Model(problem), oracle.FeasibleSet(problem), stream_for(problem, 30)
    for start in range(0, 30, 3):
        model.learn(*stream.part(start, start + 3))
        assert feasible.violation(model.weights().values) < 1e-6


@pytest.mark.parametrize("far", [1, 1e12, 1e30])
def test_a_large_weight_does_not_hide_a_small_one_that_is_out_of_place(far):
    constraints = [{"terms": {"a": 1}, "lower": 1, "upper": 2}, {"terms": {"b": 1}, "upper": 5}]
    structure = {"name": "linear", "constraints": constraints}
    tables = {"structure": structure, "features": [], "weights": {"lower": 0, "upper": 1e10 * far}}
    values = np.array([[0.5], [far], [far], [0.0]])
    result, _ = project(problem_of("linear", rule="paper", **tables), values, np.ones(4), 0)
    assert 1 - 1e-5 <= result[0, 0] <= 2 + 1e-5
    assert result[1, 0] <= 5 + 1e-5


@pytest.mark.parametrize("scale", [1e-4, 1, 1e6])
def test_a_ladder_yields_only_where_it_must(scale):
    steps = [{"terms": {low: 1, high: -1}, "upper": 0} for low, high in ("ab", "bc", "cd")]
    problem = Problem.from_dict(
        {
            "tasks": {"names": list("abcd")},
            "structure": {"name": "linear", "constraints": steps},
            "weights": {"lower": 0, "upper": 9 * scale, "init": 5 * scale},
            "rule": {"name": "paper", "eta": 2 * scale},
            "loss": {"name": "absolute"},
        }
    )
    model = Model(problem)
    model.learn(["b"], [0.0])
    a, b, c, d = model.weights().values[:, 0] / scale
    assert (a, b) == pytest.approx((3, 3), abs=3e-3)
    assert (c, d) == (5, 5)


@pytest.mark.parametrize(
    "constraints",
    [
        [{"terms": {"a": 1, "b": -1}, "lower": 1}, {"terms": {"b": 1, "a": -1}, "lower": 1}],
        [{"terms": {"a": 1}, "lower": 3}],  # beyond the box
        [{"terms": {"a": 1}, "lower": 1, "upper": 0}],
        [{"terms": {"a": 0}, "lower": 1}],
    ],
)
def test_an_empty_set_is_refused_at_start(constraints):
    with pytest.raises(InputError, match="empty"):
        Model(problem_of("linear", structure={"name": "linear", "constraints": constraints}))


def ladder(tasks, factor, **weights):
    """The first task is at least 1, and each other at least `factor` times the one before."""
    names = [f"t{number:02}" for number in range(tasks)]
    steps = [{"terms": {b: 1, a: -factor}, "lower": 0} for a, b in itertools.pairwise(names)]
    structure = {"name": "linear", "constraints": [{"terms": {"t00": 1}, "lower": 1}, *steps]}
    tables = {"tasks": {"names": names}, "features": [], "weights": weights}
    return problem_of("linear", "squared", structure=structure, coordination={"alpha": 1}, **tables)


@pytest.mark.parametrize(("tasks", "factor"), [(8, 10), (20, 10), (4, 10_000), (40, 2)])
def test_weights_that_span_many_powers_of_ten_are_found(tasks, factor):
    model, least = Model(ladder(tasks, factor)), float(factor) ** np.arange(tasks)
    model.learn(["t00"], [0.0])
    np.testing.assert_allclose(model.weights().values[:, 0], least, rtol=1e-5)


def test_such_weights_go_on_learning():
    model, truth = Model(problem := ladder(8, 10)), 3 * 10.0 ** np.arange(8)
    model.learn(list(problem.tasks.names) * 60, np.tile(truth, 60))
    values = model.weights().values[:, 0]
    np.testing.assert_allclose(values, truth, rtol=0.25)
    assert (values[1:] >= 10 * values[:-1] * (1 - 1e-6)).all()


@pytest.mark.parametrize("bound", ["upper", "radius"])
def test_a_ladder_that_passes_its_bound_is_empty(bound):
    assert Model(ladder(8, 10, **{bound: 1.1e7})).status()["tasks"] == 8
    with pytest.raises(InputError, match="is empty"):
        Model(ladder(8, 10, **{bound: 0.9e7}))


def test_a_set_is_called_empty_exactly_when_another_solver_finds_it_so():
    random, verdicts = np.random.default_rng(0), set()
    for _ in range(40):
        matrix, limits = random.integers(-3, 4, (8, 4)), random.integers(-3, 4, 8)
        rows = zip(
            (matrix * 10.0 ** random.integers(-4, 5, 4)).tolist(), limits.tolist(), strict=True
        )
        constraints = [
            {"terms": dict(zip("abcd", row, strict=True)), "upper": b} for row, b in rows
        ]
        structure = {"name": "linear", "constraints": constraints}
        verdicts.add(feasible := linprog(np.zeros(4), matrix, limits, bounds=(None, None)).success)
        with nullcontext() if feasible else pytest.raises(InputError, match="is empty"):
            Model(problem_of("linear", structure=structure, weights={}))
    assert verdicts == {True, False}


def test_a_solver_that_fails_at_the_start_does_not_call_the_set_empty(monkeypatch):
    monkeypatch.setattr(conic, "_clarabel", lambda _, values, *__: (values * np.nan, 0.0))
    with pytest.raises(InputError, match="nor proof that there are none"):
        Model(ladder(8, 10))


def test_a_solver_that_fails_leaves_a_feasible_point_and_says_its_gap(monkeypatch):
    problem = problem_of("linear")
    model, stream = Model(problem), stream_for(problem, 40)
    model.learn(*stream.part(0, 20))
    monkeypatch.setattr(conic, "_clarabel", lambda _, values, *__: (values * np.nan, 0.0))
    model.learn(["a"], [100.0], [[1.0, 1.0]])
    assert oracle.FeasibleSet(problem).violation(model.weights().values) < 1e-6
    assert model.status()["gap"] > 1e-3


def test_a_step_far_outside_the_ball_is_not_thrown_away():
    problem = problem_of("shared-ball", rule="paper", tasks={"limit": 9})
    model = Model(problem)
    model.learn(["a"], [100.0], [[1e12, 0.0]])
    assert 1.5 < model.weights()["a"]["x"] <= 2


def misshapen(tasks, values, weights, gap):
    return values[:1], 0.0


def astray(tasks, values, weights, gap):
    return values + 100, 0.0


def moody(tasks, values, weights, gap):
    if moody.angry:
        raise RuntimeError("not now")
    return np.clip(values, -2, 2.5), 0.0


def custom(name):
    return problem_of("custom", structure={"name": "custom", "projection": name})


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("no_such_module:f", "cannot load"),
        (f"{__name__}:misshapen", "shape"),
        (f"{__name__}:astray", "bounds"),
    ],
)
def test_a_broken_custom_projection_is_refused_at_start(name, cause):
    with pytest.raises(InputError, match=cause):
        Model(custom(name))


def test_wide_bounds_do_not_excuse_a_custom_projection_that_leaves_them():
    structure = {"name": "custom", "projection": f"{__name__}:astray"}
    with pytest.raises(InputError, match="bounds"):
        Model(problem_of("custom", structure=structure, weights={"lower": -1e10, "upper": 1}))


def test_no_event_is_lost_to_a_custom_projection_that_fails_once():
    problem, moody.angry = custom(f"{__name__}:moody"), False
    troubled, calm, stream = Model(problem), Model(problem), stream_for(problem, 30)
    calm.learn(*stream)
    moody.angry = True
    with pytest.raises(CoolnetError, match="not now"):
        troubled.learn(*stream.part(0, 10))
    assert troubled.status()["state"] == "stalled"
    assert -2 <= troubled.weights().values.min() <= troubled.weights().values.max() <= 2.5
    moody.angry = False
    troubled.learn(*stream.part(10))
    assert troubled.weights().values.tobytes() == calm.weights().values.tobytes()
    assert troubled.status()["state"] == "healthy"
