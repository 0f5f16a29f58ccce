"""Which triangles the solver holds: broken ones come in, and those that bear no load go out."""

from typing import Any

import numpy as np

from coolnet_common.arrays import Floats, Ints
from coolnet_common.jit import inner_kernel, lean_kernel
from coolnet_coordinator.structures.triangles.workspace import (
    FIRST,
    ZERO,
    Record,
    Workspace,
    clip,
    hold,
    touch,
)

RUN_BITS = 9
"""A run of items searched for the worst triangle has at most 2**RUN_BITS of them."""

GROUP_BITS = 13
"""Triangles are swept in groups whose long sides lie within 2**GROUP_BITS slots."""


@lean_kernel
def extend(work: Workspace) -> int:
    """After a scan, hold triangles that are broken worse than any held with the same long side.

    Return how many were added. An entry that already holds many may add many, so one that needs
    all its n − 2 triangles has them after about log n rounds.
    """
    counts, n = work.counts[0], len(work.matrix)
    entries, before = work.entries[FIRST : counts.slots], counts.triangles
    for entry in entries:
        entry.held_detour, entry.held = np.inf, 0
    for triangle in work.triangles[:before]:
        entry = work.entries[triangle.long]
        first, second = work.iterate[triangle.first], work.iterate[triangle.second]
        detour = clip(first.value, work.upper) + clip(second.value, work.upper)
        entry.held_detour = min(entry.held_detour, detour)
        entry.held += 1
    for j in range(n):
        work.gathered[j] = False
    wanting = 0
    for entry in entries:
        wanting += entry.detour < entry.held_detour
    for entry in entries:
        if entry.detour < entry.held_detour:
            quota = max(2, 2 * n // wanting) + entry.held
            _hold_detours(work, entry, quota)
    added: int = counts.triangles - before
    return added


@inner_kernel
def _hold_detours(work: Workspace, entry: Record, quota: int) -> None:
    """Cut the items into `quota` runs, and hold the worst new triangle through each run."""
    x, n = work.matrix, len(work.matrix)
    i, j = entry.row, entry.column
    limit = min(entry.held_detour, x[i, j] - work.tolerance)
    if not work.gathered[j]:
        work.gathered[j] = True
        for k in range(n):
            work.columns[j, k] = x[k, j]
    length = min((n + quota - 1) // quota, 1 << RUN_BITS)
    for start in range(0, n, length):
        run = slice(start, start + length)
        k = start + _shortest_sum(x[i, run], work.columns[j, run])
        if x[i, k] + work.columns[j, k] < limit:
            hold(work, work.slot_of[i, j], touch(work, i, k), touch(work, k, j))


@inner_kernel
def _shortest_sum(first: Floats, second: Floats) -> int:
    """Return the index of the least sum of two non-negative vectors, to 13 digits.

    Such floats order as their bits do. With the index in place of the last bits, the search is a
    minimum of integers, which compiles to vector instructions.
    """
    mask, least = (1 << RUN_BITS) - 1, 2**63 - 1
    for k in range(len(first)):
        bits: Any = np.float64(first[k] + second[k]).view(np.int64)
        least = min(least, bits & ~mask | k)
    return least & mask


@lean_kernel
def forget(work: Workspace) -> None:
    """Drop the triangles whose dual is at rest at zero. Bounds stay, since no scan finds them."""
    kept = 0
    for triangle in work.triangles[: work.counts[0].triangles]:
        work.triangles[kept] = triangle
        kept += (triangle.dual > 0) | (triangle.last_dual > 0) | (triangle.second == ZERO)
    work.counts[0].triangles = kept


def shuffle(work: Workspace, random: np.random.Generator) -> None:
    """Put the triangles in a random order that keeps each group together, for the cache's sake."""
    groups = (int(work.counts["slots"][0]) >> GROUP_BITS) + 1
    starts, ends = np.zeros((2, groups), np.int64)
    draws = random.random(int(work.counts["triangles"][0]))
    _deal(work, random.permutation(groups), starts, ends, draws)


@lean_kernel
def _deal(work: Workspace, order: Ints, starts: Ints, ends: Ints, draws: Floats) -> None:
    """Sort by group in the given order, with an inside-out Fisher–Yates shuffle within each."""
    size = work.counts[0].triangles
    for t in range(size):
        work.spare_triangles[t] = work.triangles[t]
        ends[work.triangles[t].long >> GROUP_BITS] += 1
    place = 0
    for group in order:
        starts[group], place = place, place + ends[group]
        ends[group] = starts[group]
    for t, triangle in enumerate(work.spare_triangles[:size]):
        group = triangle.long >> GROUP_BITS
        place = starts[group] + int(draws[t] * (ends[group] - starts[group] + 1))
        work.triangles[ends[group]] = work.triangles[place]
        work.triangles[place] = triangle
        ends[group] += 1
