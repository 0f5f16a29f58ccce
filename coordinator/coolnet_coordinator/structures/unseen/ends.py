"""Fitting cost = centre + leaving + arriving, with the effects shrunk as far as they are noise."""

import numpy as np

from coolnet_common.arrays import Floats, Ints

SWEEPS = 3


def fit_ends(values: Floats, weights: Floats, start: float, scale: float, effects: Floats) -> float:
    """Fill in each item's `effects`, in scales, from the seen pairs. Return the centre."""
    seen, n = np.flatnonzero(weights), len(values)
    (sources, destinations), costs = np.divmod(seen, n), values.ravel()[seen]
    centre = (_total(costs) + 2 * start) / (len(costs) + 2)
    errors = (costs - centre) / scale
    counts = [np.bincount(ends, minlength=n) for ends in (sources, destinations)]
    departures = counts[0] + _shrinkage(np.bincount(sources, errors, n), counts[0], errors)
    arrivals = counts[1] + _shrinkage(np.bincount(destinations, errors, n), counts[1], errors)
    arriving = np.zeros(n)
    for _ in range(SWEEPS):
        leaving = np.bincount(sources, errors - arriving[destinations], n) / departures
        arriving = np.bincount(destinations, errors - leaving[sources], n) / arrivals
    effects[:, 0], effects[:, 1] = leaving, arriving
    return centre


def _shrinkage(totals: Floats, counts: Ints, errors: Floats) -> float:
    """How many pairs' worth of belief that an effect is zero, by how alike one item's pairs are."""
    squares = _total(errors * errors)
    alike = (_total(totals * totals) - squares) * (len(errors) + 1) / (squares + 1)
    correlation = min(max((alike + 2.5) / (int(counts @ (counts - 1)) + 50), 0.01), 0.9)
    return (1 - correlation) / correlation


def _total(numbers: Floats) -> float:
    """Added in order, so the bits do not depend on NumPy's version."""
    return float(numbers.cumsum()[-1]) if len(numbers) else 0.0
