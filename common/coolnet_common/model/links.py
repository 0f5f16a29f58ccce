"""Logarithms that any number has: they turn into a straight line below a `knee` near zero.

A knee of 0 stands for no link at all.
"""

import math

import numpy as np

from coolnet_common.arrays import Floats
from coolnet_common.jit import inner_kernel

_LARGEST = math.log(1e100)


@inner_kernel
def to_link(value: float, knee: float) -> float:
    """Return log((value + √(value² + 4 knee²)) / 2), which is log(value) well above the knee."""
    if not knee:
        return value
    root = math.sqrt(value * value + 4 * knee * knee)
    return math.log((value + root) / 2 if value >= 0 else 2 * knee * knee / (root - value))


@inner_kernel
def from_link(value: float, knee: float) -> float:
    if not knee:
        return value
    grown = math.exp(min(max(value, -_LARGEST), _LARGEST))
    return grown - knee * knee / grown


def logarithms(values: Floats, knee: float) -> Floats:
    """`to_link` of each value, but for rounding."""
    logs: Floats = np.arcsinh(values / (2 * knee)) + math.log(knee)
    return logs
