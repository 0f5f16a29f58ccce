"""SplitMix64. Stored journals replay by its outputs, so they may never change."""

from typing import Any

import numpy as np

from coolnet_common.jit import inner_kernel

STRIDE = np.uint64(0x9E3779B97F4A7C15)  # from one state to the next


# The arithmetic wraps round on purpose. NumPy's functions do so silently, but its operators warn.


@inner_kernel
def advanced(state: Any) -> Any:
    return np.add(state, STRIDE)


@inner_kernel
def output(state: Any) -> Any:
    """The 64 bits that a state gives, or each of an array of states."""
    state = np.multiply(state ^ (state >> np.uint64(30)), np.uint64(0xBF58476D1CE4E5B9))
    state = np.multiply(state ^ (state >> np.uint64(27)), np.uint64(0x94D049BB133111EB))
    return state ^ (state >> np.uint64(31))
