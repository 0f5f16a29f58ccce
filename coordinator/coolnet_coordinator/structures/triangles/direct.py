"""The exact solution over a small working set, by Goldfarb and Idnani's dual active-set method.

The first `counts.tight` triangles hold with equality and are linearly independent. `factor` is the
upper triangular R for which RᵀR is their Gram matrix in the inner product weighted by `give`.
Unlike coordinate ascent, this takes no longer when the weights differ by orders of magnitude.
"""

import math

import numpy as np

from coolnet_common.arrays import Floats
from coolnet_common.jit import inner_kernel
from coolnet_coordinator.structures.triangles.workspace import (
    FIRST,
    MAX_RANK,
    UPPER,
    ZERO,
    Record,
    Workspace,
    excess,
    pull,
    vector_kernel,
)


@inner_kernel
def solve_held(work: Workspace, budget: int) -> int:
    """Mend every triangle held, worst first. Return what is left of `budget`, or 0 on giving up.

    The duals stay non-negative and match the iterate throughout, so ascent can take over.
    """
    counts = work.counts[0]
    while budget > 0:
        worst, chosen = work.tolerance, -1
        for t in range(counts.tight, counts.triangles):
            if excess(work.iterate, work.triangles[t]) > worst:
                worst, chosen = excess(work.iterate, work.triangles[t]), t
        if chosen < 0:
            return budget
        if counts.tight == MAX_RANK:
            break
        _swap(work.triangles[counts.tight], work.triangles[chosen])
        steps = _tighten(work)
        if steps == 0:
            break
        budget -= steps * (counts.tight**2 // 4 + counts.slots) + counts.triangles
    return 0


@inner_kernel
def _tighten(work: Workspace) -> int:
    """Raise the dual of the triangle after the tight ones until it is tight too.

    Those whose duals reach zero on the way are released. Return the steps taken, or 0 if rounding
    leaves no finite step.
    """
    counts, rates = work.counts[0], work.factor[MAX_RANK]
    start: int = counts.tight
    while True:
        rank = counts.tight
        entering = work.triangles[rank]
        curvature = _find_direction(work, rates[:rank])
        step = max(excess(work.iterate, entering), 0.0) / curvature if curvature else np.inf
        blocking = rank
        for t in range(rank):
            if rates[t] > 0 and work.triangles[t].dual < step * rates[t]:
                step, blocking = work.triangles[t].dual / rates[t], t
        finite = step < np.inf
        _advance(work, rates[:rank], step if finite else 0.0)
        if not finite:
            return 0
        if blocking == rank:
            work.factor[rank, rank] = math.sqrt(curvature)
            counts.tight += 1
            return int(start - rank + 1)
        work.triangles[blocking].dual = 0.0
        _delete_column(work.factor, rank, blocking)
        for t in range(blocking, rank):
            _swap(work.triangles[t], work.triangles[t + 1])
        counts.tight -= 1


@inner_kernel
def _find_direction(work: Workspace, rates: Floats) -> float:
    """Find how everything moves as the entering dual rises by one and the tight triangles stay so.

    Their duals fall by `rates` and the iterate moves by give × `shift`. Return the fall in the
    entering triangle's excess, as a sum of squares so that it is accurate when it is near zero.
    """
    rank, shift, iterate = len(rates), work.shift, work.iterate
    entering = work.triangles[rank]
    pull(shift, entering, 1.0)
    for t in range(rank):
        long, first, second = (
            work.triangles[t].long,
            work.triangles[t].first,
            work.triangles[t].second,
        )
        rates[t] = (
            shift[first] * iterate[first].give
            + shift[second] * iterate[second].give
            - shift[long] * iterate[long].give
        )
    _solve_gram(work.factor, rates)
    for t in range(rank):
        if rates[t] != 0:
            pull(shift, work.triangles[t], -rates[t])
    shift[ZERO] = shift[UPPER] = 0.0
    curvature = 0.0
    for slot in range(FIRST, work.counts[0].slots):
        curvature += iterate[slot].give * shift[slot] ** 2
    return curvature


@inner_kernel
def _swap(one: Record, other: Record) -> None:
    one.long, other.long = other.long, one.long
    one.first, other.first = other.first, one.first
    one.second, other.second = other.second, one.second
    one.dual, other.dual = other.dual, one.dual


@inner_kernel
def _advance(work: Workspace, rates: Floats, step: float) -> None:
    for t in range(len(rates)):
        work.triangles[t].dual = max(work.triangles[t].dual - step * rates[t], 0.0)
    work.triangles[len(rates)].dual += step
    for slot in range(FIRST, work.counts[0].slots):
        work.iterate[slot].value += step * work.iterate[slot].give * work.shift[slot]
        work.shift[slot] = 0.0


@vector_kernel
def _solve_gram(factor: Floats, vector: Floats) -> None:
    """Solve RᵀR x = `vector` in place. The half-way result, R x, becomes R's next column."""
    rank = len(vector)
    for t in range(rank):
        if vector[t] != 0:
            vector[t] = pivot = vector[t] / factor[t, t]
            row, rest = factor[t, t + 1 : rank], vector[t + 1 :]
            for u in range(len(rest)):
                rest[u] -= pivot * row[u]
        factor[t, rank] = vector[t]
    for t in range(rank - 1, -1, -1):
        row, rest = factor[t, t + 1 : rank], vector[t + 1 :]
        known = 0.0
        for u in range(len(rest)):
            known += row[u] * rest[u]
        vector[t] = (vector[t] - known) / factor[t, t]


@vector_kernel
def _delete_column(factor: Floats, rank: int, column: int) -> None:
    """Close R up over one of its columns, and make it triangular again by Givens rotations."""
    for t in range(rank):
        row = factor[t, max(column, t - 1) : rank]
        for u in range(len(row) - 1):
            row[u] = row[u + 1]
    for t in range(column, rank - 1):
        above, below = factor[t, t : rank - 1], factor[t + 1, t : rank - 1]
        norm = math.sqrt(above[0] ** 2 + below[0] ** 2)
        cos, sin = above[0] / norm, below[0] / norm
        for u in range(len(above)):
            above[u], below[u] = cos * above[u] + sin * below[u], cos * below[u] - sin * above[u]
