"""General QP solvers set to the hemimetric projection, with every triangle written out.

Each factory does the set-up that a stream would do once, and returns a function that projects.
"""

import itertools
from collections.abc import Callable

import clarabel
import daqp
import numpy as np
import osqp
from scipy import sparse

from coolnet_common.arrays import Floats

Solve = Callable[[Floats, Floats], Floats]
"""From the off-diagonal values and weights to the projected values."""


def triangle_rows(n: int) -> sparse.csc_matrix:
    """Return A such that A x ≤ 0 says that the off-diagonal entries x obey every triangle."""
    index = np.zeros((n, n), int)
    index[~np.eye(n, dtype=bool)] = np.arange(n * n - n)
    i, j, k = np.array(list(itertools.permutations(range(n), 3))).T
    unit = sparse.identity(n * n - n, format="csr")
    return sparse.csc_matrix(unit[index[i, j]] - unit[index[i, k]] - unit[index[k, j]])


def with_daqp(n: int, upper: float) -> Solve:
    rows = np.ascontiguousarray(triangle_rows(n).toarray())
    count, size = rows.shape
    high = np.r_[np.full(size, upper), np.zeros(count)]
    low = np.r_[np.zeros(size), np.full(count, -1e30)]
    return lambda values, weights: daqp.solve(np.diag(weights), -weights * values, rows, high, low)[
        0
    ]


def with_osqp(n: int, upper: float) -> Solve:
    rows = triangle_rows(n)
    count, size = rows.shape
    unit = sparse.identity(size, format="csc")
    model = osqp.OSQP()
    model.setup(
        unit,
        np.zeros(size),
        sparse.vstack([unit, rows], format="csc"),
        np.r_[np.zeros(size), np.full(count, -np.inf)],
        np.r_[np.full(size, upper), np.zeros(count)],
        eps_abs=1e-8,
        eps_rel=1e-8,
        time_limit=20,
        warm_starting=True,
        verbose=False,
    )

    def solve(values: Floats, weights: Floats) -> Floats:
        model.update(Px=weights, q=-weights * values)
        return np.asarray(model.solve(raise_error=False).x)

    return solve


def with_clarabel(n: int, upper: float) -> Solve:
    size = n * n - n
    unit = sparse.identity(size, format="csc")
    rows = sparse.vstack([unit, -unit, triangle_rows(n)], format="csc")
    limits = np.r_[np.full(size, upper), np.zeros(rows.shape[0] - size)]
    cones = [clarabel.NonnegativeConeT(len(limits))]
    settings = clarabel.DefaultSettings()
    settings.verbose = False

    def solve(values: Floats, weights: Floats) -> Floats:
        hessian = sparse.diags(weights, format="csc")
        model = clarabel.DefaultSolver(hessian, -weights * values, rows, limits, cones, settings)
        return np.array(model.solve().x)

    return solve
