"""Fitting cost = centre + leaving + arriving, with the effects shrunk as far as they are noise."""

import numpy as np

from coolnet_common.arrays import Floats, Ints
from coolnet_common.jit import inner_kernel, lean_kernel

SWEEPS = 3


def fit_ends(values: Floats, weights: Floats, start: float, scale: float, effects: Floats) -> float:
    """Fill in each item's `effects`, in scales, from the seen pairs. Return the centre."""
    seen, n = np.flatnonzero(weights), len(values)
    ends, costs = np.array(np.divmod(seen, n)), values.ravel()[seen]
    centre = (float(costs.cumsum()[-1] if len(seen) else 0) + 2 * start) / (len(seen) + 2)
    fitted, counts = np.zeros((2, n)), np.zeros((2, n))
    _fit(ends, (costs - centre) / scale, fitted, counts, np.zeros(n))
    effects[:] = fitted.T
    return centre


@lean_kernel
def _fit(ends: Ints, errors: Floats, fitted: Floats, counts: Floats, totals: Floats) -> None:
    """Refit each side in turn. `counts` and `totals` are scratch, and zero like `fitted`."""
    for side in range(2):
        for k in range(len(errors)):
            counts[side, ends[side, k]] += 1
            totals[ends[side, k]] += errors[k]
        shrinkage = _shrinkage(totals, counts[side], errors)
        for item in range(len(totals)):
            counts[side, item] += shrinkage
            totals[item] = 0.0
    for turn in range(2 * SWEEPS):
        side = turn % 2
        for k in range(len(errors)):
            totals[ends[side, k]] += errors[k] - fitted[1 - side, ends[1 - side, k]]
        for item in range(len(totals)):
            fitted[side, item] = totals[item] / counts[side, item]
            totals[item] = 0.0


@inner_kernel
def _shrinkage(totals: Floats, counts: Floats, errors: Floats) -> float:
    """How many pairs' worth of belief that an effect is zero, by how alike one item's pairs are."""
    squares = together = couples = 0.0
    for error in errors:
        squares += error * error
    for item in range(len(totals)):
        together += totals[item] * totals[item]
        couples += counts[item] * (counts[item] - 1)
    alike = (together - squares) * (len(errors) + 1) / (squares + 1)
    correlation = min(max((alike + 2.5) / (couples + 50), 0.01), 0.9)
    return (1 - correlation) / correlation
