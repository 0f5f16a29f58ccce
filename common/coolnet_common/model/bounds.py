"""S_z, the box or the ball that holds one task's weights, and the projection on it."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from coolnet_common.arrays import Floats
from coolnet_common.jit import inner_kernel
from coolnet_common.problem.layout import Layout

_LIMITS = np.dtype([(name, np.float64) for name in ("lower", "upper", "prior")])


class Bounds(NamedTuple):
    """`limits` has an entry for each weight. No precision counts as less than its prior."""

    any: bool
    radius: float
    limits: NDArray[Any]


def bounds_of(layout: Layout, prior: Floats) -> Bounds:
    limits = np.zeros(layout.width, _LIMITS)
    limits["lower"], limits["upper"], limits["prior"] = layout.lower, layout.upper, prior
    return Bounds(layout.bounded, layout.radius, limits)


@inner_kernel
def confine(bounds: Bounds, weights: Floats, precisions: Floats) -> None:
    """Project a task's weights on S_z, in the metric of their precisions."""
    limits = bounds.limits
    for column, entry in enumerate(limits):
        weights[column] = min(max(weights[column], entry["lower"]), entry["upper"])
    if math.isinf(bounds.radius):
        return
    # The answer is w·Q/(Q + λ). Newton's method on 1/‖w(λ)‖ climbs to λ without overshooting.
    multiplier = 0.0
    for _ in range(100):
        squares = decline = 0.0
        for column, entry in enumerate(limits):
            precision = max(precisions[column], entry["prior"])
            weight = weights[column] * precision / (precision + multiplier)
            squares += weight * weight
            decline += weight * weight / (precision + multiplier)
        excess = math.sqrt(squares) / bounds.radius - 1
        if excess <= 1e-14:
            break
        multiplier += excess * (squares / decline)
    if multiplier:
        for column, entry in enumerate(limits):
            precision = max(precisions[column], entry["prior"])
            weights[column] *= precision / (precision + multiplier)
