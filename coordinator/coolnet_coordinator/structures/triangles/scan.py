"""Finding broken triangles: around the entries that moved, or everywhere when many did."""

import numpy as np

from coolnet_common.jit import inner_kernel, lean_kernel
from coolnet_coordinator.structures.min_plus import lower_to_product
from coolnet_coordinator.structures.triangles.workspace import (
    BLOCK,
    FIRST,
    Workspace,
    touch,
)

DENSE_SPEEDUP = 16
"""How many sides a dense scan checks in the time that a local scan takes for one."""


@lean_kernel
def scan(work: Workspace) -> int:
    """Set `detour` on the long side of every broken triangle. Return the work done, in sides read.

    The matrix was feasible before the marked entries moved, so a triangle can be broken only if its
    long side was raised or a short side was lowered.
    """
    n, moved = len(work.matrix), work.entries[FIRST : work.counts[0].slots]
    lines = 0
    for entry in moved:
        entry.detour = np.inf
        lines += entry.raised + 2 * entry.lowered
    if lines > n * n // DENSE_SPEEDUP + n:
        _scan_everywhere(work)
        return n**3 // DENSE_SPEEDUP
    for entry in moved:
        if entry.raised:
            _scan_long_side(work, entry.row, entry.column)
        if entry.lowered:
            _scan_short_side(work, entry.row, entry.column)
    return lines * n


@inner_kernel
def _report(work: Workspace, i: int, j: int, detour: float) -> None:
    entry = work.entries[touch(work, i, j)]
    entry.detour = min(entry.detour, detour)


@inner_kernel
def _scan_long_side(work: Workspace, i: int, j: int) -> None:
    x = work.matrix
    shortest = limit = x[i, j] - work.tolerance
    for k in range(len(x)):
        if x[i, k] + x[k, j] < shortest:
            shortest = x[i, k] + x[k, j]
    if shortest < limit:
        _report(work, i, j, shortest)


@inner_kernel
def _scan_short_side(work: Workspace, i: int, j: int) -> None:
    x, tolerance = work.matrix, work.tolerance
    side = x[i, j]
    for k in range(len(x)):
        if side + x[j, k] < x[i, k] - tolerance:
            _report(work, i, k, side + x[j, k])
        if x[k, i] + side < x[k, j] - tolerance:
            _report(work, k, j, x[k, i] + side)


@inner_kernel
def _scan_everywhere(work: Workspace) -> None:
    x, n, tolerance = work.matrix, len(work.matrix), work.tolerance
    for top in range(0, n, BLOCK):
        shortest = work.rows[: min(BLOCK, n - top)]
        for i in range(len(shortest)):
            for j in range(n):
                shortest[i, j] = x[top + i, j]
        lower_to_product(shortest, x[top : top + BLOCK], x)
        for i in range(top, top + len(shortest)):
            for j in range(n):
                if shortest[i - top, j] < x[i, j] - tolerance:
                    _report(work, i, j, shortest[i - top, j])
