"""What a task stores under the filter, and what its kernels know of the problem.

The symbols are those of docs/learning.md. σ² and σ_z² are in units of the target's scale, squared,
and other variances in units of s². A precision is one over a variance. Of the weights that have a
common part, the first few are *dense*: they have a full covariance, packed as a lower triangle, row
by row. The others have a precision each, as have the biases of prices.py, which come last.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from coolnet_common.arrays import Floats, Ints
from coolnet_common.jit import inner_kernel
from coolnet_common.jit.views import cutter
from coolnet_common.model.bounds import Bounds
from coolnet_common.model.linear import Terms
from coolnet_common.model.losses import Shape

SLOPE, CATEGORY, INTERCEPT = KINDS = 0, 1, 2  # of weight

# The statistics that all tasks learn together.
LOG_PROCESS_NOISE = 0  # log q, for each kind of weight in turn
LOG_LEVEL_GAIN = 3  # log g
NOISE = 4  # σ²: the variance of a usual task's events
BETWEEN_TASKS = 5  # ν: the variance of a new task's own intercept
COMMON_LEVEL = 6  # m: what lifts all tasks at once
LEVEL_MOMENTUM = 7  # d_m: which way it has lately moved
EVENTS, NEWCOMERS = 8, 9  # n and n_new: the evidence behind σ², and behind ν
STATISTICS = 10

# A task's own statistics: its noise σ_z², and the recent mean b of its standardised innovations.
OWN_NOISE, MEAN_INNOVATION = 0, 1
OWN_STATISTICS = 2

COLUMN = np.dtype(
    [
        ("kind", np.int64),
        ("common", np.int64),  # its place among the common parts, or -1
        ("start", np.float64),
        ("own_prior", np.float64),  # its own part's variance (the intercept's over ν), or 0
        ("unit", np.float64),  # c: the variance that a weight needs to add 1 to a prediction's
    ]
)

# What the time update leaves for the rest of a step. From `noise` on, each is a term of the
# prediction's variance, in units of `scale` squared.
EVENT = np.dtype(
    [
        ("mean", np.float64),  # μ
        ("widening", np.float64),  # max(σ², 1): priors widen with a noise that outgrows the scale
        ("scale", np.float64),  # s: the target's scale, times the root of that
        ("length", np.float64),  # of a trip, relative to a usual one's; else 1
        ("pace", np.float64),  # ω: what the event can tell, relative to an even chance; else 1
        ("noise", np.float64),  # R
        ("own", np.float64),  # V_own, from the weights' own parts
        ("own_intercept", np.float64),  # of which from the intercept's
        ("process", np.float64),  # and of which from this event's process noise
        ("common", np.float64),  # V_common, from the common parts
    ]
)


@inner_kernel
def predictive_variance(event: Any) -> float:
    """S = R + V_own + V_common."""
    variance: float = event["noise"] + event["own"] + event["common"]
    return variance


@inner_kernel
def widen_intercept(scratch: Any, added: float) -> None:
    """Add to the own intercept's prior variance, after the time update."""
    scratch.variances[-1] += added
    scratch.event[0]["own"] += added
    scratch.event[0]["own_intercept"] += added


class Task(NamedTuple):
    """The parts of a row. One that a problem has no use for is empty."""

    weights: Floats  # w: common and own parts together, with the common level in the intercept
    precisions: Floats  # 1/p, of the own parts; 0 until the weight's first event
    momenta: Floats  # d: which way each own part has lately moved
    own: Floats  # the task's own statistics
    sensitivity: Floats  # a: how far its own intercept falls as each dense common part rises
    parts: Floats  # what a crossed task has from its parts; see parts.py
    # Next is the task's copy of what all share, which it steps until the next round.
    statistics: Floats
    highest_target: Floats  # so far, if the target's logarithm is learned
    largest_error: Floats  # otherwise: of the pairs already seen, if there are any; see pairs.py
    common: Floats  # β
    common_precisions: Floats  # of the common parts that are not dense
    covariance: Floats  # P, of the dense ones
    # And last, what it has added to that since the last round.
    replaced: Floats  # ρ: the fraction of each statistic that its events have replaced
    unconfirmed: Floats  # the run of outliers that awaits confirmation, negative if they are low
    # What the precision matrix of the dense parts has gained: ΔΛ. The pooled row is never cleared,
    # so it holds all of Λ.
    information: Floats


task_in = cutter(Task)


class Sizes(NamedTuple):
    weights: int
    common: int
    dense: int
    parts: int
    logarithmic: bool

    @property
    def cuts(self) -> Ints:
        """Where each part of a `Task` begins in a row, and then where the counter lies."""
        packed = self.dense * (self.dense + 1) // 2
        own = [self.weights, self.weights, self.weights, OWN_STATISTICS, self.dense, self.parts]
        maxima = [1, 0] if self.logarithmic else [0, 1]
        copied = [STATISTICS, *maxima, self.common, self.common - self.dense, packed]
        return np.cumsum([0, *own, *copied, STATISTICS, 1, packed])

    @property
    def row(self) -> int:
        return int(self.cuts[-1]) + 1


class Pricing(NamedTuple):
    utility: float  # no offer is higher; infinite if none is given
    earning: bool  # offers seek the best reward, and not a quantile of the cost
    markup: float  # or else that quantile, in standard deviations above the mean
    seed: int


class Scratch(NamedTuple):
    """Room for the event in hand."""

    event: NDArray[Any]
    variances: Floats  # p⁻, of the own part of each weight that it touches
    regressors: Floats  # h = x − a, for the dense common parts
    covariances: Floats  # P h
    momenta: Floats  # Σ d x, for each kind of weight
    momentum_variances: Floats  # Σ p⁻ x², likewise


class Constants(NamedTuple):
    loss: Shape
    fixed_noise: float  # σ², where the likelihood leaves none to learn; else 0
    scale: float
    knee: float  # of the target's logarithm; 0 if that is not learned
    compensates: bool  # the own intercept makes up for changes in the common parts
    has_common_level: bool
    metric: bool  # the intercept is a pair's base cost
    leaps: bool  # and events show that cost itself
    pricing: Pricing
    sizes: Sizes
    cuts: Ints  # of a row into a `Task`
    columns: NDArray[Any]
    dense: Ints  # the column of each dense part
    least: Floats  # the range of each statistic, in which every step and every merge ends
    most: Floats
    terms: Terms
    bounds: Bounds
    scratch: Scratch


class Observation(NamedTuple):
    """An outcome, as the Gaussian observation that would teach the filter as much."""

    innovation: float  # e, in units of the event's scale
    inflation: float  # λ: how many times its predictive variance it counts as having
    nis: float  # the normalised innovation squared, e² / S, or an estimate of that


@inner_kernel
def add_shared(rule: Constants, task: Task, statistic: int, change: float, replaced: float) -> None:
    """Change a shared statistic within its range, and note for the merge what fraction of its old
    value that has `replaced`."""
    value = task.statistics[statistic] + change
    task.statistics[statistic] = min(max(value, rule.least[statistic]), rule.most[statistic])
    task.replaced[statistic] += (1 - task.replaced[statistic]) * replaced
