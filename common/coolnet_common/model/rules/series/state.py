"""What a task stores under the series rule, and what its kernels know of the problem.

The symbols are those of docs/series.md. A part that is *in lanes* has a number for each model.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from coolnet_common.arrays import Floats, Ints
from coolnet_common.jit import inner_kernel
from coolnet_common.jit.lanes import WIDTH
from coolnet_common.jit.views import cutter
from coolnet_common.model.bounds import Bounds
from coolnet_common.model.losses import Shape
from coolnet_common.model.rules.series.clock import Clock

# A model's state θ. The seasons' terms come next, and then the effects of features. Rounds pool
# all from the trend on.
LEVEL, SHOCK, TREND, SEASONS = range(4)

# What each model has learned of its own errors: the rows of `Task.records`.
NOISE, FAR_NOISE = 0, 1  # σ², and what the errors from the checkpoint say that it is
CORRECTION = 2  # κ: from the inverse link of a mean to the mean of the target
NEAR_ERROR, FAR_ERROR = 3, 4  # one step ahead, and from the checkpoint
RECORDS = 5

# What a task knows of its targets and their times: the cells of `Task.facts`.
FIRST_STEP, CLOCK = 0, 1  # the earliest step that it has seen, and the latest
EARLIER_CLOCK = 2  # the clock before its last move
CHECKPOINT = 3  # the step at which `checkpoint` was taken
OFFSET = 4  # c, of the logarithm; 0 while every target has been 0
SIZE = 5  # a recent mean of |y|
NONZERO = 6  # the recent fraction of targets that are not 0
LARGEST = 7  # the greatest |y|
NEGATIVES, FRACTIONALS = 8, 9  # how many targets were below 0, and how many were not whole
EVIDENCE = 10  # the weight of the events behind the two errors
DEPTH = 11  # what it adds to the loss's quantile, in standard deviations
LAST_SLOT, LAST_ANOMALY = 12, 13  # of the last event, which the next one enters in `anomalies`
AGE = 14  # τ: its events, since any launch
FIRST_SALE = 15  # its age at the first target that was not 0
FACTS = 16

# The rows of `Task.pooled`.
POOLED_NOISE, NEAR_SCORE, FAR_SCORE = range(3)
POOLED = 3


class Task(NamedTuple):
    means: Floats  # θ, in lanes
    covariance: Floats  # P over σ², in lanes, as a lower triangle row by row
    checkpoint: Floats  # θ as it was some steps ago, drawn to the pool, in lanes
    records: Floats  # in lanes
    facts: Floats
    counts: Floats  # for each effect: how often its feature had a value
    references: Floats  # the first of those values, from which it is measured
    usual: Floats  # their recent mean
    variances: Floats  # and their recent variance
    anomalies: Floats  # for each day or week of the year: what the seasons missed there
    zero_runs: Floats  # see closures.py
    # The rest is the task's copy of the pool, as of the last round. It is read, and never stepped.
    centers: Floats  # m, in lanes, for a task of size 1
    scatters: Floats  # τ², likewise
    pooled: Floats  # in lanes
    pooled_anomalies: Floats
    newcomer: Floats  # the mean and the standard deviation of a task's first target


task_in = cutter(Task)


@inner_kernel
def has_pool(task: Task) -> bool:
    return bool(task.pooled[WIDTH * POOLED_NOISE] > 0)


class Sizes(NamedTuple):
    states: int
    effects: int  # they are the last states. If there are slots, the anomaly's weight is before.
    slots: int  # days or weeks of the year
    phases: int  # steps in a week, or in a year of months

    @property
    def cuts(self) -> Ints:
        """Where each part of a `Task` begins in a row, and then where the counter lies."""
        states, pooled = self.states, self.states - TREND
        in_lanes = WIDTH * np.array([states, states * (states + 1) // 2, states, RECORDS])
        own = [*in_lanes, FACTS, *[self.effects] * 4, self.slots, self.phases + 2 * self.effects]
        return np.cumsum([0, *own, *WIDTH * np.array([pooled, pooled, POOLED]), self.slots, 2])

    @property
    def own(self) -> int:
        """Where a row's copy of the pool begins."""
        return int(self.cuts[Task._fields.index("centers")])


# The rows of `Constants.models`.
LINK, TREND_DAMPING, SHOCK_DAMPING = range(3)

# A number has one effect, and a category has one for each level.
EFFECT = np.dtype(
    [
        ("feature", np.int64),
        ("weight", np.int64),  # its place among the problem's weights
        ("level", np.int64),  # of a category, or -1 for a number
        ("scale", np.float64),
        ("knee", np.float64),  # of a number that is measured relative to its reference; else 0
    ]
)

EVENT = np.dtype(
    [
        ("step", np.float64),
        ("elapsed", np.float64),  # Δ: steps since the task's clock, negative for a late date
        ("slot", np.int64),
        ("mean", np.float64),  # of the mixture, in the target's units
        ("deviation", np.float64),
    ]
)

# The rows of `Scratch.transition`: F and Q over the time that has elapsed.
TREND_KEPT, TREND_GAINED, SHOCK_KEPT, Q_LEVEL, Q_BOTH, Q_TREND, Q_SHOCK = TRANSITION = range(7)
# And those of `Scratch.prior`. The first three are under the link and before the pull to the pool.
OWN_MEAN, OWN_VARIANCE, MISSING_VARIANCE, FORECAST, SLOPE, WEIGHT = PRIOR = range(6)


class Scratch(NamedTuple):
    """Room for the event in hand. From `transition` on, all is in lanes."""

    event: NDArray[Any]
    values: Floats  # of each effect's feature, or NaN
    transition: Floats
    prior: Floats
    regressors: Floats  # Fᵀx
    covariances: Floats  # P Fᵀx
    factor: Floats  # L, of the pull to the pool, with 1 / L_ii on its diagonal
    residuals: Floats  # L⁻¹(m − θ)
    loadings: Floats  # L⁻¹ P Fᵀx


class Constants(NamedTuple):
    loss: Shape
    quantile: float  # that the loss asks for, unless it asks for the mean
    depth: float  # that quantile of a standard Gaussian
    clock: Clock
    time: int  # which feature it is
    horizon: int
    memory: int
    sizes: Sizes
    cuts: Ints
    models: Floats  # in lanes
    process_noise: Floats  # Q of one step over σ², for each state in lanes
    first_covariance: Floats
    effects: NDArray[Any]
    bounds: Bounds
    scratch: Scratch
