"""What a task stores under the filter.

A variance is in units of the target's scale, squared, and a precision is one over that. Of the
weights that have a common part, the first few are *dense*: they have a full covariance, packed as a
lower triangle, row by row. The others have a precision each, as have the prices of prices.py, which
come last.
"""

import math
from typing import NamedTuple

import numpy as np

from coolnet_common.arrays import Floats, Ints
from coolnet_common.jit.views import cutter

SLOPE, LEVEL, INTERCEPT = 0, 1, 2  # the kinds of weight

# The statistics that all tasks learn together. DRIFT is followed by one more for each kind.
DRIFT = 0  # the logarithm of how far a weight of that kind walks in one event, over the noise
TIDE_RATE = 3  # the logarithm of the share of an error that the tide takes up
NOISE = 4  # the variance of a usual task's events
NOVELTY = 5  # the variance of a new task's own intercept
TIDE = 6  # what lifts all tasks at once
TIDE_TRACE = 7  # which way it has lately moved
EVENTS, NEWCOMERS = 8, 9  # the evidence behind NOISE, and behind NOVELTY
HIGHEST = 10  # of the targets so far, as logarithms; or of the errors of pairs already seen
STATISTICS = 11

# The range of each. Every step and every merge ends inside it.
LEAST = np.array([-16.0, -16.0, -16.0, -12.0, 1e-8, 1e-3, -np.inf, -np.inf, 0.0, 0.0, -np.inf])
MOST = np.array([-3.0, 4.0, 4.0, math.log(0.3), 1e120, 1e4, *[np.inf] * 5])

# A task's own statistics: its noise, and the recent mean of its errors in units of their spread.
OWN_NOISE, BIAS = 0, 1
OWN_STATISTICS = 2

COLUMN = np.dtype(
    [
        ("kind", np.int64),
        ("common", np.int64),  # its place among the common parts, or -1
        ("start", np.float64),
        ("own_prior", np.float64),  # the variance of its own part; 0 if it has none
        ("stride", np.float64),  # a drift of 1 adds this times the noise to that variance
    ]
)

# What a prediction leaves for its step. All but the first three are variances of the prediction, in
# units of `size` squared.
EVENT = np.dtype(
    [
        ("mean", np.float64),
        ("size", np.float64),  # the target's scale, or the noise's if that proves larger
        ("length", np.float64),  # of a trip, relative to a usual one's; else 1
        ("noise", np.float64),
        ("own", np.float64),  # from the weights' own parts
        ("level", np.float64),  # of which from the intercept's
        ("walked", np.float64),  # and of which from their walk since their last event
        ("common", np.float64),  # from the common parts
    ]
)


class Sizes(NamedTuple):
    weights: int
    common: int
    dense: int
    lineage: int  # cells for what a crossed task has from its parts; see parts.py

    @property
    def cuts(self) -> Ints:
        """Where each part of a `Task` begins in a row, and then where the counter lies."""
        packed = self.dense * (self.dense + 1) // 2
        own = [self.weights, self.weights, self.weights, OWN_STATISTICS, self.dense, self.lineage]
        copied = [STATISTICS, self.common, self.common - self.dense, packed]
        return np.cumsum([0, *own, *copied, STATISTICS, packed])

    @property
    def row(self) -> int:
        return int(self.cuts[-1]) + 1


class Task(NamedTuple):
    weights: Floats  # common and own parts together, with the tide in the intercept
    precisions: Floats  # of the own parts; 0 until the weight's first event
    traces: Floats  # which way each own part has lately moved
    own: Floats  # the task's own statistics
    anchor: Floats  # how far its intercept falls as each dense common part rises
    lineage: Floats
    # The rest is the task's copy of what all share, which it steps until the next round.
    statistics: Floats
    common: Floats
    firmness: Floats  # the precisions of the common parts that are not dense
    covariance: Floats  # of the dense ones
    # And what it has added since the last round.
    renewed: Floats  # the share of each statistic that its events have replaced
    gained: Floats  # the precision matrix of the dense parts


task_in = cutter(Task)
