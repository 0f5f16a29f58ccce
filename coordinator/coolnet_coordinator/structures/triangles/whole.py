"""Projection of a whole matrix, of which nothing is assumed."""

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
    floor = FLOOR * positive.min() if positive.size else 1.0
    work = Workspace.allocate(n, upper, floor, symmetric)
    work.weights[:] = weights
    changed = np.flatnonzero(off_diagonal)

    if gap is None:
        np.copyto(work.matrix, values, where=off_diagonal)
        begin(work, changed)
        publish(work)
        scan(work)
        gap = DEFAULT_GAP * certify(work)[0]
    np.copyto(work.matrix, values, where=off_diagonal)
    size, reached = project_directly(tuple(work), changed, float(gap), np.empty_like(changed))
    if size < 0:
        reached = project_by_ascent(work, gap, progress)
    if progress:
        progress(reached)
    return work.matrix, reached
