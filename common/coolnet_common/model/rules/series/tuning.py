"""The series rule's models and constants, each with its reason. docs/series.md has the equations.

Nothing is fitted to a user's table. The values were chosen on the panels that docs/forecasting.md
tells of.
"""

from typing import NamedTuple

from coolnet_common.model.rules.series.clock import DAILY, WEEKENDS, WEEKLY, YEARLY

PLAIN, ROOT, LOG = 0.0, 1.0, 2.0  # the links


class Model(NamedTuple):
    """Variances are over σ². Those of the trend and the seasons are also over 1 + level + shock."""

    link: float
    level: float  # the process noise of the level
    shock: float  # and of the shock
    fading: float  # ρ: what is left of a shock after a step
    trend: float  # the process noise of the trend
    trend_prior: float
    damping: float  # φ: what is left of the trend after a step
    season: float  # the process noise of the seasons and effects
    season_prior: float


MODELS = (
    Model(LOG, 0.003, 0, 0, 0, 0, 1, 0, 20),  # a steady level, and fixed seasons
    Model(LOG, 0.2, 0, 0, 0.01, 0.1, 0.9, 0.0002, 1),  # a damped trend
    Model(LOG, 0.2, 2, 0.8, 0, 0.1, 1, 0.01, 0.03),  # steady growth, with passing shocks
    Model(LOG, 20, 0, 0, 3, 1, 0.97, 0, 1),  # a smooth curve, with hardly any noise
    Model(ROOT, 5, 2, 0.93, 0.1, 1, 0.97, 0.01, 1),  # a random walk, with a trend that turns
    Model(PLAIN, 0, 0, 0, 0, 0.1, 0.97, 0, 0.03),  # the long-run mean, with hardly any season
    Model(PLAIN, 0.05, 0, 0, 0, 0, 1, 0.002, 1),  # exponential smoothing
    Model(PLAIN, 0.2, 2, 0.8, 0.01, 1, 1, 0.01, 5),  # a straight line, with strong seasons
)
REFERENCE = 1  # the model whose errors are remembered as anomalies


class Pace(NamedTuple):
    seasons: tuple[tuple[int, int, float], ...]  # each cycle, its terms, and its first's variance
    horizon: int  # how many steps ahead people usually ask: the steps between checkpoints
    memory: int  # the events over which models are judged: a few seasons, or a few horizons


PACES = {
    "hour": Pace(((DAILY, 20, 3), (WEEKENDS, 13, 3), (WEEKLY, 4, 0.1)), 48, 192),
    # A year looks like a trend at first, so its terms start narrow.
    "day": Pace(((WEEKLY, 6, 3), (YEARLY, 8, 0.03)), 28, 84),
    "week": Pace(((YEARLY, 16, 1),), 13, 156),
    "month": Pace(((YEARLY, 11, 3),), 12, 48),
    "quarter": Pace(((YEARLY, 3, 3),), 8, 32),
    "year": Pace((), 3, 20),
}

# Priors
LEVEL_PRIOR = 1e6  # as good as flat
EFFECT_PRIOR = 1e4  # nearly so, so that one sale day is believed; the pool does the shrinking
# τ² until there is a pool. A trend may add a tenth in a step, and anything else may double a
# target.
FIRST_SCATTERS = (0.01, 1.0)
EFFECT_NOISE = 3.0  # times a model's `season`
ANOMALY_WEIGHT, ANOMALY_PRIOR = 0.7, 100.0  # its mean and variance: most anomalies come again
OFFSET = 0.2  # c, over the first target that is not 0: zeros are then no outliers to a logarithm
FIRST_NOISE = 0.1  # until there is a pool, a young task is taken to vary by this part of its size
POOLED_NOISE_EVENTS = 4.0  # the pool's noise counts as this many events at first, and then fades

# Learning
LEAST_RATE = 0.05  # of the running means of the noise, the size and the features
CORRECTION_RATE = 0.02  # of κ's, which rare large targets decide
YOUNG_EVENTS = 13  # until then nothing is an outlier, not even a first December
CLIP, NOISE_CLIP = 4.0, 5.0  # deviations at which an innovation is clipped, for θ and for σ²
LEAST_DEVIATION = 0.005  # of a task's size, for that clip: an exact series can still jump
MOST_GROWTH = 10.0  # one target counts towards a task's size as at most this many times it
ANOMALY_YEARS = 3.0  # an anomaly is a mean over about this many years
POOLED_ANOMALY_YEARS = 4.0  # beside which the pool's counts as this many
ANOMALY_DEVIATIONS = 1.5  # a smaller anomaly is taken for noise
QUANTILE_RATE = 0.05  # of the correction to a quantile; its own noise then costs under 1%
LAUNCH_ZEROS = 3  # a series that opens with this many zeros may not have begun
CLOSED = 10.0  # a run of zeros whose chance is below e to minus this is a closure
MOST_NONZERO = 0.95  # so that even a task that has never had a zero needs four of them

# The mixture
OWN_TRUST, POOLED_TRUST = 10.0, 20.0  # a model's weight goes as its errors to minus these powers
FULL_EVIDENCE = 10.0  # a task's own errors are fully trusted from this many events on
WARM_UP = 8.0  # errors before this event are mostly ignorance, and count less
FAR_FRACTIONS = (0.2, 0.7)  # the weight of the far errors: one step ahead, and at the horizon
MOST_ERROR = 4.0  # one event's errors count up to this many times the usual ones
FAR_EVIDENCE = 10.0  # σ² counts as this many events beside the far errors' own estimate of it
YOUNG_VARIANCE = 5.0  # a noise from n events is unsure, so variances grow by 1 + this / n

LEAST_TASKS = 3  # for a pool: with fewer, a task would mostly be drawn to itself
