"""A feasible point near the iterate, and the duality gap that says how good it is."""

import numpy as np

from coolnet_common.jit import inner_kernel, lean_kernel
from coolnet_coordinator.structures.triangles.workspace import (
    FIRST,
    TOLERANCE,
    UPPER,
    ZERO,
    Workspace,
    clip,
    pull,
    write,
)


@lean_kernel
def shortening_cost(work: Workspace) -> float:
    """After a scan, return what cutting every entry down to its detour adds to the objective."""
    cost = 0.0
    for slot in range(FIRST, work.counts[0].slots):
        entry, x = work.entries[slot], work.iterate[slot].value
        y = min(clip(x, work.upper), entry.detour)
        cost += (y - x) * (y + x - 2 * entry.target) / work.iterate[slot].give
    return cost


@lean_kernel
def shorten(work: Workspace) -> bool:
    """After a scan, cut every entry down to its detour. Return whether any had one."""
    shortened = False
    for entry in work.entries[FIRST : work.counts[0].slots]:
        entry.raised, entry.lowered = False, entry.detour < np.inf
        if entry.lowered:
            write(work, entry, entry.detour)
            shortened = True
    return shortened


@lean_kernel
def measure(work: Workspace) -> tuple[float, float]:
    """Return the duality gap at a feasible matrix, and the least gap that rounding allows.

    With x the Lagrangian's minimiser, the gap at y is Σ weight (y − x)² + 2 Σ dual slack(y). No
    term is negative, so nothing cancels, and x is rebuilt from the duals, so no drift in the
    iterate can make the gap too small.
    """
    counts, shift = work.counts[0], work.shift
    gap = load = noise = 0.0
    for triangle in work.triangles[: counts.triangles]:
        detour = _published(work, triangle.first) + _published(work, triangle.second)
        gap += 2 * triangle.dual * max(detour - _published(work, triangle.long), 0.0)
        load += triangle.dual
        pull(shift, triangle, triangle.dual)
    shift[ZERO] = shift[UPPER] = 0.0
    for slot in range(FIRST, counts.slots):
        entry, give = work.entries[slot], work.iterate[slot].give
        gap += (
            work.matrix[entry.row, entry.column] - entry.target - give * shift[slot]
        ) ** 2 / give
        shift[slot] = 0.0
        noise += max(work.tolerance, TOLERANCE * abs(entry.target)) ** 2 / give
    return gap, rounding_gap(work, load) + noise


@lean_kernel
def rounding_gap(work: Workspace, load: float) -> float:
    """Return the gap left by slack at the tolerance, when the duals sum to `load`."""
    return 4 * work.tolerance * load


@inner_kernel
def _published(work: Workspace, slot: int) -> float:
    entry = work.entries[slot]
    value: float = (
        work.iterate[slot].value if slot < FIRST else work.matrix[entry.row, entry.column]
    )
    return value
