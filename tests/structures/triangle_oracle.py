"""The projection on hemimetrics by Clarabel, given every constraint."""

import itertools

import clarabel
import numpy as np
import pytest
from scipy import sparse

both_kinds = pytest.mark.parametrize("symmetric", [False, True], ids=["hemimetric", "metric"])


def optimum(values, weights, upper, symmetric):
    """Return the least objective, solved at unit scale by an interior-point method."""
    n = len(values)
    off = ~np.eye(n, dtype=bool)
    index = np.zeros((n, n), int)
    index[off] = np.arange(n * n - n)
    unit = sparse.identity(n * n - n, format="csr")
    i, j, k = np.array(list(itertools.permutations(range(n), 3)), int).reshape(-1, 3).T
    mirrors = unit[index[np.triu_indices(n, 1)]] - unit[index.T[np.triu_indices(n, 1)]]
    equal = mirrors if symmetric else mirrors[:0]
    rows = sparse.vstack(
        [equal, unit[index[i, j]] - unit[index[i, k]] - unit[index[k, j]], -unit, unit]
    )
    limits = np.zeros(rows.shape[0])
    limits[-unit.shape[0] :] = 1
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-12
    cones = [
        clarabel.ZeroConeT(equal.shape[0]),
        clarabel.NonnegativeConeT(len(limits) - equal.shape[0]),
    ]
    w, v = weights[off], values[off] / upper
    solution = clarabel.DefaultSolver(
        sparse.diags(w, format="csc"), -w * v, rows.tocsc(), limits, cones, settings
    ).solve()
    return upper**2 * (w * (np.array(solution.x) - v) ** 2).sum()


def assert_feasible(x, upper, symmetric):
    assert 0 <= x.min() <= x.max() <= upper
    assert not x.diagonal().any()
    assert (x - (x[:, :, None] + x[None]).min(axis=1)).max() <= 1.01e-12 * upper
    assert not symmetric or np.array_equal(x, x.T)


def assert_certified(x, reached, values, weights, upper, symmetric):
    """Check feasibility and that the gap is no underestimate. Return the true suboptimality."""
    assert_feasible(x, upper, symmetric)
    objective = (weights * (x - values) ** 2)[~np.eye(len(x), dtype=bool)].sum()
    suboptimality = objective - optimum(values, weights, upper, symmetric)
    assert -1e-7 * upper**2 <= suboptimality <= reached + 1e-10 * (upper**2 + objective)
    return suboptimality
