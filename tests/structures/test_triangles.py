"""The triangle projection, held to Clarabel given every constraint. Data is synthetic."""

import itertools

import numpy as np
import pytest

from coolnet_coordinator.structures.triangles import Reprojector, repair, solver
from coolnet_coordinator.structures.triangles.whole import FLOOR
from structures.triangle_oracle import assert_certified, assert_feasible, both_kinds


def problem(n, seed, scale=1.0):
    """Return values on both sides of [0, scale], uneven and zero weights, and those floored."""
    random = np.random.default_rng(seed)
    values = scale * random.uniform(-0.2, 1.4, (n, n))
    weights = random.lognormal(0, 1, (n, n)) * (random.random((n, n)) > 0.2)
    weights[0, 1] = 1.0
    floor = FLOOR * weights[(weights > 0) & ~np.eye(n, dtype=bool)].min()
    return values, weights, np.maximum(weights, floor)


@pytest.fixture
def ascent_only(monkeypatch):
    """Start every repair with the direct method out of the way."""

    def start(work, changed, gap, modified):
        solver.begin(work, changed)
        return -1, np.inf

    monkeypatch.setattr("coolnet_coordinator.structures.triangles.whole.project_directly", start)


@both_kinds
@pytest.mark.parametrize(
    ("n", "scale"), [*itertools.product([2, 3, 4, 9], [1e-4, 1.0, 1e6]), (20, 1e6)]
)
def test_repair_reaches_the_optimum(n, scale, symmetric):
    for seed in range(4 if n < 10 else 1):
        values, weights, floored = problem(n, seed, scale)
        before = values.copy(), weights.copy()
        x, reached = repair(values, weights, scale, 1e-8 * scale**2, symmetric=symmetric)
        assert reached <= 1e-8 * scale**2
        assert_certified(x, reached, values, floored, scale, symmetric)
        np.testing.assert_array_equal((values, weights), before)


@both_kinds
@pytest.mark.parametrize("gap", [0.0, 1e-6, 1e-2, 10.0])
@pytest.mark.usefixtures("ascent_only")
def test_ascent_certifies_any_gap(gap, symmetric):
    values, weights, floored = problem(12, 5)
    rounds = []
    x, reached = repair(values, weights, 1.0, gap, symmetric=symmetric, progress=rounds.append)
    assert reached <= max(gap, 1e-9)
    assert len(rounds) < solver.MAX_ROUNDS / 4
    assert rounds[-1] == reached
    assert_certified(x, reached, values, floored, 1.0, symmetric)


@both_kinds
def test_a_loose_gap_stops_early_and_is_still_true(symmetric):
    values, weights, floored = problem(12, 6)
    x, reached = repair(values, weights, 1.0, 100.0, symmetric=symmetric)
    assert assert_certified(x, reached, values, floored, 1.0, symmetric) > 1e-6


@both_kinds
@pytest.mark.usefixtures("ascent_only")
def test_the_work_limit_returns_a_feasible_point_and_its_gap(symmetric, monkeypatch):
    monkeypatch.setattr(solver, "MAX_ROUNDS", 2)
    values, weights, floored = problem(14, 7)
    x, reached = repair(values, weights, 1.0, 0.0, symmetric=symmetric)
    assert assert_certified(x, reached, values, floored, 1.0, symmetric) > 1e-6


def test_the_default_gap_follows_the_data_and_not_the_bound():
    values = np.random.default_rng(8).random((100, 100))
    x, reached = repair(values, np.ones_like(values), 1e12, None)
    assert_feasible(x, 1.0, symmetric=False)
    assert reached <= 1e-7 * (values**2).sum()


def test_an_entry_without_weight_yields_and_otherwise_stays():
    values = np.array([[0, 1, 9], [4, 0, 1], [3, 2, 0]], float)
    weights = np.ones((3, 3))
    weights[0, 2] = weights[2, 0] = 0
    x, _ = repair(values, weights, 9.0, 0.0)
    np.testing.assert_allclose(x, [[0, 1, 2], [4, 0, 1], [3, 2, 0]], atol=0.03)


def test_no_weights_at_all_count_as_equal_weights():
    values, _, _ = problem(6, 9)
    x, reached = repair(values, np.zeros((6, 6)), 1.0, 0.0)
    assert_certified(x, reached, values, np.ones((6, 6)), 1.0, symmetric=False)


def test_values_that_are_all_negative_become_zero():
    x, reached = repair(-np.ones((4, 4)), np.ones((4, 4)), 1.0, None)
    assert not x.any()
    assert reached == 0


def steps(stream, rounds, per_round, seed):
    """Step entries as the paper's learners do, and yield the flat indices of each round's."""
    n, random = len(stream.values), np.random.default_rng(seed)
    pairs = np.flatnonzero(~np.eye(n, dtype=bool))
    for _ in range(rounds):
        changed = random.choice(pairs, per_round, replace=False)
        i, j = np.divmod(changed, n)
        cost = np.where((i < n // 2) == (j < n // 2), 1.0, 9.0)
        stream.weights[i, j] = np.hypot(stream.weights[i, j], 1)
        stream.values[i, j] += np.where(stream.values[i, j] >= cost, -9, 9) / stream.weights[i, j]
        yield changed


@both_kinds
@pytest.mark.parametrize("gap", [1e-7, 5.0])
@pytest.mark.parametrize(("n", "per_round"), [(2, 1), (3, 1), (8, 1), (8, 56), (12, 5)])
def test_every_round_of_a_stream_is_certified(n, per_round, gap, symmetric):
    stream = Reprojector(n, 9.0, symmetric=symmetric, floor=1e-3)
    for changed in steps(stream, 12, per_round, seed=n):
        values = stream.values.copy()
        modified, reached = stream.project(changed, gap)
        assert reached <= gap
        assert sorted(modified) == list(np.flatnonzero(stream.values != values))
        weights = np.maximum(stream.weights, 1e-3)
        assert_certified(stream.values, reached, values, weights, 9.0, symmetric)


@both_kinds
def test_a_projection_that_is_not_easy_changes_nothing(symmetric):
    stream = Reprojector(60, 1.0, symmetric=symmetric, floor=1e-3)
    values = np.random.default_rng(0).uniform(0, 1.2, (60, 60)) * (1 - np.eye(60))
    stream.values[:] = values
    assert stream.project_if_easy(np.flatnonzero(values)) is None
    np.testing.assert_array_equal(stream.values, values)


@both_kinds
def test_infeasibility_does_not_accumulate(symmetric):
    stream = Reprojector(7, 9.0, symmetric=symmetric, floor=1e-3)
    for changed in steps(stream, 4_000, 1, seed=1):
        assert stream.project(changed, 1e-7)[1] <= 1e-7
    assert_feasible(stream.values, 9.0, symmetric)


@both_kinds
@pytest.mark.parametrize(("n", "rounds", "per_round"), [(15, 100, 1), (60, 4, 200)])
def test_used_scratch_gives_the_same_bits_as_fresh(n, rounds, per_round, symmetric):
    used = Reprojector(n, 9.0, symmetric=symmetric, floor=1e-3)
    for changed in steps(used, rounds, per_round, seed=2):
        fresh = Reprojector(n, 9.0, symmetric=symmetric, floor=1e-3)
        fresh.values[:], fresh.weights[:] = used.values, used.weights
        np.testing.assert_equal(used.project(changed, 1e-7), fresh.project(changed, 1e-7))
        assert used.values.tobytes() == fresh.values.tobytes()
        assert_feasible(used.values, 9.0, symmetric)
