"""When to coordinate (ξ^t) and how exactly (δ^t). Both are functions of t alone."""

import math

import numpy as np
from numpy.typing import NDArray

from coolnet_common.arrays import Floats, Ints
from coolnet_common.problem.layout import Layout
from coolnet_common.problem.schema import Problem

DEFAULT_TAPER = 1000
LEAST_TAPERED_RATE = 1e-3
EXACT = 1e-9  # the gap that counts as exact, relative to the squared diameter of S_z


class Schedule:
    def __init__(self, problem: Problem, layout: Layout) -> None:
        self._plan = plan = problem.coordination
        self._steps = None if plan.steps is None else np.unique(np.array(plan.steps, np.int64))
        self.rate = plan.alpha  # α, if it is constant
        if plan.c_alpha is not None and plan.horizon:
            self.rate = plan.c_alpha / math.sqrt(plan.horizon)
        if problem.structure.name == "independent":  # S* = S: a round would change nothing
            self._steps = np.empty(0, np.int64)
        span = layout.diameter if math.isfinite(layout.diameter) else layout.target_scale
        self._exact = EXACT * span**2
        self._allowed = plan.c_beta * (1 - plan.beta) ** 2 * span**2

    def rounds(self, after: int, count: int) -> Ints:
        """Return each t with ξ^t = 1 among the `count` events that follow event `after`."""
        if self._steps is not None:
            first, last = np.searchsorted(self._steps, [after, after + count], side="right")
            return self._steps[first:last]
        times = np.arange(after + 1, after + count + 1)
        if self._plan.period:
            return times[-(after + 1) % self._plan.period :: self._plan.period]
        if self.rate in (0, 1):
            return times[: count if self.rate else 0]
        taper = self._plan.taper or DEFAULT_TAPER
        rate = self.rate or np.maximum(taper / times, LEAST_TAPERED_RATE)
        return times[_uniform(self._plan.seed, times) < rate]

    def gap(self, time: int, tasks: int) -> float:
        """Corollary 1's δ^t = c_β (1 − β)² √K / √t · ‖S_max‖², but never less than exact."""
        return max(self._allowed * math.sqrt(tasks / time), self._exact)


def _uniform(seed: int, times: Ints) -> Floats:
    """Output t of SplitMix64 for this seed, in [0, 1). Stored journals replay by it."""
    key = _mix(np.array([seed], np.uint64))
    bits = _mix(key + times.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15))
    return (bits >> np.uint64(11)).astype(np.float64) / 2**53


def _mix(state: NDArray[np.uint64]) -> NDArray[np.uint64]:
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))
