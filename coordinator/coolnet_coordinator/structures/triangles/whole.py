"""Projection of a whole matrix."""

from collections.abc import Callable

import numpy as np

from coolnet_common.arrays import Floats, Ints
from coolnet_common.jit import kernel

FLOOR = 1e-3


def repair(
    values: Floats,
    weights: Floats,
    upper: float,
    gap: float | None,
    *,
    symmetric: bool = False,
    progress: Callable[[float], object] | None = None,
) -> tuple[Floats, float]:
    """Return the nearest feasible matrix and the duality gap measured there."""
    n = len(values)
    positive = weights[(weights > 0) & ~np.eye(n, dtype=bool)]
    weights = np.maximum(weights, FLOOR * positive.min() if positive.size else 1.0)
    slot = np.arange(n * n).reshape(n, n)
    if symmetric:
        values = values + (values.T - values) * (weights.T / (weights + weights.T))
        slot = np.minimum(slot, slot.T)
        values, weights = values.ravel()[slot], (weights + weights.T) / 2
    free, give = values.flatten(), (0.5 if symmetric else 1) / weights.ravel()
    free[:: n + 1] = 0
    sides, duals = np.empty((0, 3), np.int64), np.empty(0)
    for _ in range(3000):
        x = free[slot].clip(0, upper)
        y = _closure(x)
        excess = x.ravel()[sides] @ np.array([1.0, -1.0, -1.0])
        reached = float((weights * (y - x) * (y + x - 2 * values)).sum() - 2 * duals @ excess)
        gap = 1e-7 * reached if gap is None else gap
        if progress:
            progress(reached)
        if reached <= max(gap, 1e-14 * (weights * x * x).sum()):
            break
        found = slot.ravel()[_violated(x)]
        sides = np.concatenate((sides[duals > 0], found))
        duals = np.concatenate((duals[duals > 0], np.zeros(len(found))))
        _ascend(free, give, upper, sides, duals)
    return y, max(reached, 0.0)


@kernel
def _closure(x: Floats) -> Floats:
    y, n = x.copy(), len(x)
    for k in range(n):
        for i in range(n):
            for j in range(n):
                y[i, j] = min(y[i, j], y[i, k] + y[k, j])
    return y


@kernel
def _violated(x: Floats) -> Ints:
    n, size = len(x), 0
    found = np.empty((n * n, 3), np.int64)
    for i in range(n):
        for j in range(n):
            best, via = x[i, j], -1
            for k in range(n):
                if x[i, k] + x[k, j] < best:
                    best, via = x[i, k] + x[k, j], k
            if via >= 0:
                found[size, 0], found[size, 1], found[size, 2] = i * n + j, i * n + via, via * n + j
                size += 1
    return found[:size]


@kernel
def _ascend(free: Floats, give: Floats, upper: float, sides: Ints, duals: Floats) -> None:
    for _ in range(30):
        for t in range(len(duals)):
            a, b, c = sides[t, 0], sides[t, 1], sides[t, 2]
            excess = min(max(free[a], 0), upper)
            excess -= min(max(free[b], 0), upper) + min(max(free[c], 0), upper)
            step = max(1.5 * excess / (give[a] + give[b] + give[c]), -duals[t])
            duals[t] += step
            free[a] -= step * give[a]
            free[b] += step * give[b]
            free[c] += step * give[c]
