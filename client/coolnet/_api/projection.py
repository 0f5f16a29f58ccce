"""Repairing a whole cost matrix."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from coolnet._api.inputs import numbers
from coolnet_common.arrays import Floats
from coolnet_common.errors import InputError
from coolnet_common.limits import MAX_ITEMS, MAX_MAGNITUDE
from coolnet_coordinator.structures.triangles import repair


@dataclass(frozen=True, eq=False)
class Projection:
    """A feasible `matrix`, whose `objective` is at most `gap` above the least there is."""

    matrix: Floats
    gap: float
    objective: float


def project_hemimetric(
    values: ArrayLike,
    weights: ArrayLike | None = None,
    upper: float | None = None,
    gap: float | None = None,
    *,
    symmetric: bool = False,
) -> Projection:
    """Return the nearest matrix within [0, upper] that obeys every triangle inequality.

    It minimises sum(weights * (matrix - values) ** 2) to within `gap`. The diagonal is ignored. An
    entry of weight 0 gives way to the others. `upper` defaults to the largest value.

    >>> result = project_hemimetric([[0, 1, 5], [1, 0, 1], [1, 1, 0]], gap=1e-12)
    >>> result.matrix[0].round(3).tolist()
    [0.0, 2.0, 4.0]
    """
    return project_matrix(values, weights, upper, gap, symmetric, None)


def project_matrix(
    values: ArrayLike,
    weights: ArrayLike | None,
    upper: float | None,
    gap: float | None,
    symmetric: bool,
    progress: Callable[[float], None] | None,
) -> Projection:
    given = _square(values, "values", -MAX_MAGNITUDE)
    importance = np.ones_like(given) if weights is None else _square(weights, "weights", 0.0)
    if importance.shape != given.shape:
        raise InputError(f"weights have shape {importance.shape}, but values {given.shape}")
    bound = float(given.max(initial=0.0)) if upper is None else _amount(upper, "upper")
    allowed = None if gap is None else _amount(gap, "gap")
    matrix, reached = repair(
        given, importance, bound, allowed, symmetric=symmetric, progress=progress
    )
    return Projection(matrix, reached, float((importance * (matrix - given) ** 2).sum()))


def is_triangle(values: Floats) -> bool:
    """Whether all known costs lie on one side of the diagonal, and fill most of it."""
    known = ~np.isnan(values)
    fewer, more = sorted([np.triu(known, 1).sum(), np.tril(known, -1).sum()])
    return not fewer and bool(4 * more > len(values) * (len(values) - 1))


def mirrored(values: Floats) -> Floats:
    """Give each unknown cost (NaN) that of the other direction."""
    return np.where(np.isnan(values), values.T, values)


def complete(values: Floats) -> Floats:
    """Give each unknown cost (NaN) that of the shortest known path, or else the largest cost."""
    from scipy.sparse import csgraph

    known = np.where(np.isnan(values), np.inf, np.maximum(values, 0.0))
    np.fill_diagonal(known, 0.0)
    paths = csgraph.shortest_path(csgraph.csgraph_from_dense(known, null_value=np.inf))
    return np.where(np.isnan(values), np.minimum(paths, known[known < np.inf].max()), values)


def _square(given: ArrayLike, what: str, least: float) -> Floats:
    matrix = numbers(given, what)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not len(matrix):
        raise InputError(f"{what} must be a square matrix, not of shape {matrix.shape}")
    if len(matrix) > MAX_ITEMS:
        raise InputError(f"{len(matrix):,} items are past the limit of {MAX_ITEMS:,}")
    np.fill_diagonal(matrix, 0.0)
    for row, column in np.argwhere(~((least <= matrix) & (matrix <= MAX_MAGNITUDE)))[:1].tolist():
        raise InputError(
            f"{what}[{row}, {column}] is {matrix[row, column]:g}; it must be a finite number "
            f"from {least:g} to {MAX_MAGNITUDE:g}"
        )
    return matrix


def _amount(given: float, what: str) -> float:
    amount = numbers(given, what)
    if amount.ndim or not 0 <= amount <= MAX_MAGNITUDE:
        raise InputError(f"{what} must be a finite number, zero or more, not {given!r}")
    return float(amount)
