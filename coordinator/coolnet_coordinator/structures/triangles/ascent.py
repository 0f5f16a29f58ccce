"""Dual coordinate ascent with momentum, for working sets too large to solve directly."""

from coolnet_common.jit import inner_kernel, lean_kernel
from coolnet_coordinator.structures.triangles.workspace import (
    FIRST,
    Workspace,
    excess,
    vector_kernel,
)

SWEEPS_PER_STRIDE = 4
"""Momentum is checked for overshoot after this many sweeps."""


@lean_kernel
def ascend(work: Workspace, strides: int, age: int) -> tuple[int, float, float]:
    """Sweep the working set. `age` counts the sweeps since momentum last restarted.

    Return the new age, 2 Σ dual × slack, and Σ dual. The triangles must be shuffled between calls:
    in any fixed order, momentum is unstable and restarts every few sweeps.
    """
    for _ in range(strides):
        for _ in range(SWEEPS_PER_STRIDE):
            _sweep(work, age / (age + 3))
            age += 1
        gain, slack, load = _survey(work)
        if gain < 0:
            age = 0
    return age, slack, load


@vector_kernel
def _sweep(work: Workspace, momentum: float) -> None:
    """Extrapolate the duals and the iterate, then maximise over each dual in turn."""
    counts, iterate = work.counts[0], work.iterate
    for slot in range(FIRST, counts.slots):
        value = iterate[slot].value
        iterate[slot].value += momentum * (value - work.last_value[slot])
        work.last_value[slot] = value
    for triangle in work.triangles[: counts.triangles]:
        long, first, second = (
            iterate[triangle.long],
            iterate[triangle.first],
            iterate[triangle.second],
        )
        dual = triangle.dual + momentum * (triangle.dual - triangle.last_dual)
        reach = 1 / (long.give + first.give + second.give)
        step = max(excess(iterate, triangle) * reach, -dual)
        triangle.last_dual, triangle.dual = triangle.dual, dual + step
        long.value -= step * long.give
        first.value += step * first.give
        second.value += step * second.give


@inner_kernel
def _survey(work: Workspace) -> tuple[float, float, float]:
    """Return the last sweep's gain in the dual objective, 2 Σ dual × slack, and Σ dual.

    The gain is summed from differences, since it ends far below the objective's last bit.
    """
    counts = work.counts[0]
    gain = slack = load = 0.0
    for triangle in work.triangles[: counts.triangles]:
        slope = 2 * excess(work.iterate, triangle)
        gain += (triangle.dual - triangle.last_dual) * slope
        slack -= triangle.dual * slope
        load += triangle.dual
    for slot in range(FIRST, counts.slots):
        gain += (work.iterate[slot].value - work.last_value[slot]) ** 2 / work.iterate[slot].give
    return gain, slack, load
