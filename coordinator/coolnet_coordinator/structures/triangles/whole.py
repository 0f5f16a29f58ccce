"""Projection of a whole matrix, of which nothing is assumed."""

import math

import numpy as np

from coolnet_common.arrays import Floats
from coolnet_coordinator.structures.triangles.scan import scan
from coolnet_coordinator.structures.triangles.solver import (
    Progress,
    certify,
    project_by_ascent,
    project_directly,
)
from coolnet_coordinator.structures.triangles.workspace import Workspace, begin, publish

FLOOR = 1e-3
"""A zero weight counts as this share of the smallest positive one, or as 1 if there is none."""

FAINTEST = 1e-40
"""No weight counts as less than about this share of the largest."""

DEFAULT_GAP = 1e-7
"""The default gap, as a share of the objective at the shortest-path closure of the values."""


def repair(
    values: Floats,
    weights: Floats,
    upper: float,
    gap: float | None,
    *,
    symmetric: bool = False,
    progress: Progress | None = None,
) -> tuple[Floats, float]:
    """Minimise Σ weights (x − values)² over the hemimetrics, or metrics, within [0, upper].

    Return a feasible matrix and the duality gap measured there, which is above `gap` only if
    rounding or the work limit ends the search first. `progress` gets an estimate of the gap after
    each round, and the true one at the end. Inputs must be finite, and weights non-negative.
    """
    n = len(values)
    off_diagonal = ~np.eye(n, dtype=bool)
    # No entry of the answer exceeds the largest value, and tolerances scale with the bound.
    upper = min(upper, values[off_diagonal].max(initial=0.0))
    if upper == 0:
        return np.zeros((n, n)), 0.0
    positive = weights[off_diagonal & (weights > 0)]
    least, most = (FLOOR * positive.min(), positive.max()) if positive.size else (1.0, 1.0)
    unit = math.ldexp(1.0, math.frexp(most)[1])  # a power of two, so dividing by it is exact
    work = Workspace.allocate(n, upper, max(least / unit, FAINTEST), symmetric)
    work.weights[:] = weights / unit
    changed = np.flatnonzero(off_diagonal)

    if gap is None:
        np.copyto(work.matrix, values, where=off_diagonal)
        begin(work, changed)
        publish(work)
        scan(work)
        allowed = DEFAULT_GAP * certify(work)[0]
    else:
        allowed = float(gap) / unit
    np.copyto(work.matrix, values, where=off_diagonal)
    size, reached = project_directly(work, changed, allowed, np.empty_like(changed))
    if size < 0:
        reached = project_by_ascent(work, allowed, progress and (lambda gap: progress(gap * unit)))
    if progress:
        progress(reached * unit)
    return work.matrix, reached * unit
