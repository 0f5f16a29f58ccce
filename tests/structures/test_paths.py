"""The projection with guesses, held to Clarabel and to known truths. Data is synthetic."""

import numpy as np
import pytest
from scipy.sparse.csgraph import floyd_warshall

from coolnet_coordinator.structures.paths import project_by_paths, seen
from structures.triangle_oracle import assert_certified, assert_feasible, both_kinds


def project(values, weights, upper, gap, symmetric, tolerance=None):
    x, tolerance = values.copy(), tolerance or 1e-12 * upper
    return x, *project_by_paths(x, weights, upper, gap, symmetric=symmetric, tolerance=tolerance)


def network(n, density, seed):
    """Return true distances of at most 1, and uneven weights that are zero for a guess."""
    random = np.random.default_rng(seed)
    points = random.uniform(0, 0.5, (n, 2))
    weights = random.lognormal(0, 2, (n, n)) * (random.random((n, n)) < density) * (1 - np.eye(n))
    return np.abs(points[:, None] - points).sum(axis=2), weights


@both_kinds
@pytest.mark.parametrize("gap", [0.0, 1e-6, 0.1])
@pytest.mark.parametrize(("n", "density"), [(2, 0.5), (5, 0), (7, 1), (9, 0.5), (12, 0.2)])
def test_the_gap_is_reached_and_true(n, density, gap, symmetric):
    for seed in range(3):
        weights = network(n, density, seed)[1]
        values = np.random.default_rng(seed).uniform(-0.3, 1.3, (n, n)) * (1 - np.eye(n))
        x, reached, finished = project(values, weights, 1.0, gap, symmetric)
        assert finished
        assert reached <= max(gap, 1e-9)
        assert_certified(x, reached, values, weights, 1.0, symmetric)


@both_kinds
def test_a_long_edge_and_the_only_way_round_a_ring_yield_by_their_variances(symmetric):
    n = 40
    values, weights = np.eye(n, k=1), np.eye(n, k=1)
    values[0, -1], weights[0, -1] = 79.0, 1.0  # 40 too long, for 40 edges
    x, _, _ = project(values, weights, 100.0, 1e-9, symmetric)
    np.testing.assert_allclose([x[0, -1], *x.diagonal(1)], [78] + [2] * 39, atol=1e-4)


@both_kinds
@pytest.mark.parametrize("passes", [0, seen.MAX_PASSES])
def test_no_guess_moves_a_consistent_cost(symmetric, passes, monkeypatch):
    monkeypatch.setattr(seen, "MAX_PASSES", passes)
    truth, weights = network(70, 0.05, 0)
    guesses = np.random.default_rng(1).uniform(0, 0.1, truth.shape) * (truth > 0)
    x, _, finished = project(np.where(weights > 0, truth, guesses), weights, 1.0, 1e6, symmetric)
    assert finished
    np.testing.assert_allclose(x[weights > 0], truth[weights > 0], rtol=0, atol=1e-13)
    assert_feasible(x, 1.0, symmetric)


@both_kinds
def test_guesses_that_fit_stay(symmetric):
    truth, weights = network(40, 0.1, 0)
    truth = floyd_warshall(truth * (1 if symmetric else 1 + np.tri(40)))
    np.testing.assert_allclose(project(truth, weights, 2.0, 0.0, symmetric)[0], truth, atol=1e-12)


@both_kinds
def test_the_guesses_of_an_unknown_item_give_way_to_all_others(symmetric):
    truth, weights = network(20, 0.3, 0)
    weights[4] = weights[:, 4] = 0
    values, others = truth.copy(), np.ix_(*[np.arange(20) != 4] * 2)
    values[4] = values[:, 4] = 0  # a short cut between any two
    x, _, _ = project(values, weights, 1.0, 0.0, symmetric)
    np.testing.assert_allclose(x[others], truth[others], atol=1e-12)
    assert_feasible(x, 1.0, symmetric)


@both_kinds
@pytest.mark.parametrize("passes", [0, 1, 2])
def test_at_the_work_limit_seen_pairs_are_no_further_from_the_truth(symmetric, passes, monkeypatch):
    monkeypatch.setattr(seen, "MAX_PASSES", passes)
    truth, weights = network(40, 0.3, 2)
    values = truth * np.random.default_rng(3).lognormal(0, 0.5, truth.shape)
    x, reached, finished = project(values, weights, 1.0, 1e-9, symmetric)
    assert not finished
    assert reached > 1e-9
    before, after = ((weights * (each - truth) ** 2).sum() for each in (values, x))
    assert after <= before * (0.8 if passes else 1)


@both_kinds
def test_one_huge_cost_leaves_the_others_their_digits(symmetric):
    truth, weights = network(30, 0.2, 0)
    weights[0] = weights[:, 0] = 0
    truth[0, 1:] = truth[1:, 0] = 1e14
    weights[0, 1] = 1.0
    x, _, finished = project(truth, weights, 1e15, 1e-3, symmetric, tolerance=1e-7)
    assert finished
    np.testing.assert_allclose(x, truth, rtol=1e-12, atol=1e-6)
