"""Projection of a matrix in which some entries are guesses; see docs/projection.md.

A guess has no weight, so the problem splits in two. Costs of seen pairs extend to a hemimetric
exactly when none exceeds a path of seen pairs between its ends. So `seen` projects them on that
set, and `completion` then fits the guesses around them.
"""

import math

import numpy as np

from coolnet_common.arrays import Floats
from coolnet_coordinator.structures.paths.completion import complete
from coolnet_coordinator.structures.paths.graph import Graph
from coolnet_coordinator.structures.paths.seen import project_seen

_BITS = 50  # of the grid: sums of a few costs still fit the 53 bits of a float


def project_by_paths(
    values: Floats, weights: Floats, upper: float, gap: float, *, symmetric: bool, tolerance: float
) -> tuple[float, bool]:
    """Minimise Σ weights (x − values)² in place, over the hemimetrics or metrics within [0, upper].

    Return the duality gap and whether the solver finished. If the work limit stopped it, the seen
    pairs may still break triangles, but are no further from any hemimetric than they were.
    """
    if symmetric:
        both = weights + weights.T
        mirrors = np.divide(weights.T, both, out=np.full_like(both, 0.5), where=both > 0)
        means = np.triu(values + (values.T - values) * mirrors)
        values[:], weights = means + means.T, both
    # No entry of the answer exceeds the largest value. On a grid of costs up to that, sums and
    # differences are exact, so no rounding error can grow as one entry bounds the next.
    upper = min(upper, max(values.max(), tolerance))
    grid = math.ldexp(1.0, math.frexp(min(math.ldexp(upper, -_BITS), tolerance / 8))[1])
    graph = Graph.of(weights > 0, symmetric, upper // grid * grid, grid)

    targets, precisions = values.flat[graph.cells], weights.flat[graph.cells]
    distances, reached, unfinished = project_seen(graph, targets, precisions, gap)
    result = complete(graph.on_grid(values), weights > 0, distances)
    if symmetric:  # the mean of a hemimetric and its transpose is a metric
        result = (result + result.T) / 2
    if unfinished is not None:
        result[graph.tails, graph.heads] = unfinished[graph.edges]
    values.clip(0, upper, out=values)
    np.copyto(values, result, where=np.abs(result - values) > grid)  # the rest keep their bits
    return reached, unfinished is None
