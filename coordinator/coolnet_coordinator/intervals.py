"""Prediction intervals, whose coverage is kept right as the stream runs.

A rule gives each prediction a standard deviation. Errors in units of that are far from Gaussian on
real streams, so some of their quantiles are tracked. Each moves out when an error passes it and in
when none does, which in the long run leaves just its fraction of errors beyond it.
"""

import math
from statistics import NormalDist

import numpy as np

from coolnet_common.arrays import Floats
from coolnet_common.jit import lean_brief_kernel, lean_kernel
from coolnet_common.model.links import from_link, to_link
from coolnet_common.model.rules.base import LOWER, UPPER, depth_of
from coolnet_common.problem.schema import Problem

_FRACTIONS = np.array([0.005, 0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975, 0.995])
_LOWER, _UPPER = 2, 8  # the two that bound the reported level
_GAUSSIAN = np.array([NormalDist().inv_cdf(fraction) for fraction in _FRACTIONS])
_PACE = 1 / np.sqrt(_FRACTIONS * (1 - _FRACTIONS))
_FIRST_RATE, _LEAST_RATE = 0.5, 0.01
_SEEN = len(_FRACTIONS)  # the place of the count, after the quantiles


class Intervals:
    """`judged` counts the events whose target was a number, and `covered` those inside."""

    def __init__(self, problem: Problem) -> None:
        self.judged = self.covered = 0
        self.state = np.append(_GAUSSIAN, 0.0)
        self._knee = problem.target.log_above or 0.0
        self._tracked = problem.loss.name not in ("logistic", "gradient")

    def see(self, forecasts: Floats, targets: Floats) -> None:
        if forecasts.shape[1] > LOWER:  # the rule has intervals of its own
            inside = (forecasts[:, LOWER] <= targets) & (targets <= forecasts[:, UPPER])
            self.judged += len(targets)
            self.covered += int(np.count_nonzero(inside))
        elif self._tracked:
            judged, covered = _track(self.state, self._knee, forecasts, targets)
            self.judged += judged
            self.covered += covered

    def around(self, forecasts: Floats, level: float) -> Floats:
        """Return the two ends of each interval, which always holds its prediction."""
        quantiles = np.sort(self.state[:_SEEN])
        depth = depth_of(level)
        lower, upper = np.interp([-depth, depth], _GAUSSIAN, quantiles)
        beyond = max(depth / _GAUSSIAN[-1], 1.0)  # past the last that is tracked
        ends = np.empty_like(forecasts)
        _ends(self._knee, forecasts, min(lower, 0.0) * beyond, max(upper, 0.0) * beyond, ends)
        return ends


@lean_brief_kernel
def _track(state: Floats, knee: float, forecasts: Floats, targets: Floats) -> tuple[int, int]:
    judged = covered = 0
    for t, target in enumerate(targets):
        error = (to_link(target, knee) - to_link(forecasts[t, 0], knee)) / forecasts[t, 1]
        if not math.isfinite(target):  # only the answer to a price
            continue
        judged += 1
        covered += min(state[_LOWER], 0.0) <= error <= max(state[_UPPER], 0.0)
        state[_SEEN] += 1
        rate = max(_FIRST_RATE / math.sqrt(16 + state[_SEEN]), _LEAST_RATE)
        # Steps go with the width, so that it can shrink or grow by any factor.
        width = min(max(abs(state[_UPPER] - state[_LOWER]), 1e-9), 1e100) / 3
        for k in range(_SEEN):
            state[k] += rate * width * _PACE[k] * (_FRACTIONS[k] - (error <= state[k]))
    return judged, covered


@lean_kernel
def _ends(knee: float, forecasts: Floats, lower: float, upper: float, ends: Floats) -> None:
    for t in range(len(forecasts)):
        prediction, deviation = forecasts[t, 0], forecasts[t, 1]
        middle = to_link(prediction, knee)
        ends[t, 0] = min(from_link(middle + lower * deviation, knee), prediction)
        ends[t, 1] = max(from_link(middle + upper * deviation, knee), prediction)
