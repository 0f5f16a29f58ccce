"""The adaptive rule, format 1's default.

Each weight has its own precision, which starts at a prior and grows by each event's curvature, so
rare features and new tasks take long steps. Features and targets count in units of their `scale`,
so one set of constants suits any units. A running estimate of the noise divides the curvature: an
exact cost is learned in one step, and a noisy task gives way in a round.

Under the pooled structure a task has two blocks of weights, one common to all and one its own, and
predicts with their sum. The own block has a strong prior at zero, so a new task starts from what
all have learned.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from coolnet_common.arrays import Floats, Ints
from coolnet_common.jit import brief_kernel, inner_kernel
from coolnet_common.model.bounds import Bounds, bounds_of, confine
from coolnet_common.model.linear import Terms, dot, encode, terms_of, uncentered
from coolnet_common.model.losses import (
    GRADIENT,
    LOGISTIC,
    PIECEWISE,
    SQUARED,
    Shape,
    shape_of,
    slope,
)
from coolnet_common.model.rules.adaptive_sharing import AdaptiveSharing
from coolnet_common.model.rules.base import COUNTER, LARGEST, Rule, hand_out
from coolnet_common.model.rules.sharing import Sharing
from coolnet_common.problem.layout import Layout
from coolnet_common.problem.schema import Problem

# The precisions that weights start with, for features and targets of unit scale.
SLOPE_PRIOR = 4.0  # times the square root of the number of terms in a prediction
INTERCEPT_PRIOR = 1 / 3
OWN_SLOPE_PRIOR = 16.0  # times the number of terms, for a slope that adds to a common one
RELATED_INTERCEPT_PRIOR = 2.5  # where tasks have some weights in common and some their own

NOISE_PRIOR = 4.0  # events' worth of belief in the first estimate
LEAST_NOISE = 1e-4
MISFIT = 4.0  # absolute errors that stay above this lengthen the steps, to reach any scale
OUTLIER = 20.0  # errors count up to this many times the larger of the noise and the scale
MULTIPLIER_RATE = 3.0
LEAST_MULTIPLIER, MOST_MULTIPLIER = -3.0, 4.0  # the bounds of its logarithm

# The statistics: the noise, relative to the target's scale, and, where only some weights are
# shared, the logarithm of the step-size multipliers of own slopes and of the own intercept.
NOISE, SLOPES_MULTIPLIER, INTERCEPT_MULTIPLIER = range(3)

_COLUMN = np.dtype(
    [(name, np.float64) for name in ("start", "prior", "standardise")]
    + [("pooled", np.int64), ("own", np.int64)]  # its precision is pooled; it is a task's own part
)


class Constants(NamedTuple):
    loss: Shape
    scale: float
    columns: NDArray[Any]  # an entry for each stored weight
    terms: Terms
    gives: Floats  # room for how far each of an event's weights gives
    bounds: Bounds


class Task(NamedTuple):
    """A row's parts. `evidence` is to each statistic what a precision is to a weight."""

    weights: Floats
    statistics: Floats
    precisions: Floats
    evidence: Floats


@inner_kernel
def task_in(rule: Constants, row: Floats) -> Task:
    size, half = len(rule.columns), len(row) // 2
    return Task(row[:size], row[size:half], row[half : half + size], row[half + size : 2 * half])


@inner_kernel
def predict(rule: Constants, row: Floats, features: Floats, constant: float) -> tuple[float, float]:
    encode(rule.terms, features, constant)
    return dot(rule.terms, row), rule.scale * (1 + 1 / (1 + row[COUNTER]))


@inner_kernel
def step(rule: Constants, row: Floats, prediction: float, target: float) -> None:
    """Step each weight by its own 1/Q, never past the target, and add the event to Q."""
    weights, statistics, precisions, evidence = task_in(rule, row)
    entries, gives = rule.columns, rule.gives
    columns, values = rule.terms.columns, rule.terms.values
    if row[COUNTER] == 1:
        for column in range(len(entries)):
            precisions[column] = max(precisions[column], entries[column]["prior"])

    # Q grows as the ¾ power of the events seen, or so: steps shrink a little slower than 1/τ.
    pooled_rate = 1 / math.sqrt(math.sqrt(1 + evidence[NOISE]))
    own_rate = 1 / math.sqrt(math.sqrt(row[COUNTER]))
    for statistic in range(len(evidence)):
        evidence[statistic] += pooled_rate
    seen = evidence[NOISE]

    # A multiplier divides the prior of own weights, so Q counts this much more of it.
    slopes_extra, intercept_extra, partly_shared = 0.0, 0.0, len(statistics) > SLOPES_MULTIPLIER
    if partly_shared:
        slopes_extra = math.exp(-_in_range(statistics[SLOPES_MULTIPLIER])) - 1
        intercept_extra = math.exp(-_in_range(statistics[INTERCEPT_MULTIPLIER])) - 1

    reach = 0.0  # how far the prediction goes for each unit of `move`
    length = own_slopes = own_intercept = 0.0
    for k in range(len(columns)):
        column, value, extra = columns[k], values[k], 0.0
        entry = entries[column]
        if entry["own"] and column == len(entries) - 1:
            extra, own_intercept = intercept_extra, weights[column] - entry["start"]
        elif entry["own"]:
            extra = slopes_extra
            own_slopes += (weights[column] - entry["start"]) * value
        gives[k] = value / (precisions[column] + extra * entry["prior"])
        reach += gives[k] * value
        length += value * value * entry["standardise"]
    if partly_shared and rule.loss.kind != GRADIENT:
        rate = MULTIPLIER_RATE * pooled_rate / math.sqrt(NOISE_PRIOR + seen)
        _tune_multipliers(rule, statistics, prediction, target, rate, own_slopes, own_intercept)
    noise = statistics[NOISE]
    move, curvature, statistics[NOISE] = _respond(
        rule.loss, rule.scale, prediction, target, reach, length, noise, pooled_rate, seen
    )

    for k in range(len(columns)):
        column, value = columns[k], values[k]
        entry, precision = entries[column], precisions[column]
        weights[column] += move * gives[k]
        # One wild feature may double a precision, but cannot freeze the weight for good.
        gain = min(curvature * value * value, max(precision, 100 * entry["prior"]))
        precisions[column] = precision + (pooled_rate if entry["pooled"] else own_rate) * gain


@inner_kernel
def keep_in_bounds(rule: Constants, row: Floats) -> None:
    task = task_in(rule, row)
    confine(rule.bounds, task.weights, task.precisions)


@inner_kernel
def _in_range(multiplier: float) -> float:
    return min(max(multiplier, LEAST_MULTIPLIER), MOST_MULTIPLIER)


@inner_kernel
def _tune_multipliers(
    rule: Constants,
    statistics: Floats,
    prediction: float,
    target: float,
    rate: float,
    slopes: float,
    intercept: float,
) -> None:
    """Learn how unlike the tasks are, from what the task's own weights add to this prediction.

    If errors lie on the side to which they already lean, they move too timidly. If errors lie on
    the other side, they have been chasing noise.
    """
    loss = rule.loss
    push, unit = -slope(loss, prediction, target), rule.scale  # `unit` is a usual error's size
    if loss.kind == SQUARED:
        unit *= math.sqrt(statistics[NOISE])
        push /= 2 * unit
    elif loss.kind == LOGISTIC:
        unit = 1 / math.sqrt(max((target - push) * (1 - target + push), 0.01))
        push *= unit
    else:
        unit *= statistics[NOISE] if loss.kind == PIECEWISE else 1.0
        push /= math.sqrt(loss.below * loss.above)
    push = rate * min(max(push, -3.0), 3.0)

    for statistic, lean in ((SLOPES_MULTIPLIER, slopes), (INTERCEPT_MULTIPLIER, intercept)):
        ratio = min(max(lean / unit, -1e9), 1e9)
        change = push * ratio / math.sqrt(ratio * ratio + 0.3)
        statistics[statistic] = _in_range(statistics[statistic] + change)


@inner_kernel
def _respond(
    loss: Shape,
    scale: float,
    prediction: float,
    target: float,
    reach: float,
    length: float,
    noise: float,
    rate: float,
    seen: float,
) -> tuple[float, float, float]:
    """Return the step's length, the event's curvature and the new running estimate of the noise."""
    gradient = slope(loss, prediction, target)
    if loss.kind == LOGISTIC:
        chance = gradient + target
        curvature = max(chance * (1 - chance), 1e-3)
        return -gradient / (1 + curvature * reach), curvature, noise

    if loss.kind == SQUARED:
        most = OUTLIER * math.sqrt(max(noise, 1.0))
        error = min(max((target - prediction) / scale, -most), most)
        noise += (error * error - noise) * rate / (NOISE_PRIOR + seen)
        noise = min(max(noise, LEAST_NOISE), LARGEST)
        curvature = 1 / min(noise, 1.0)
        return scale * error * curvature / (1 + curvature * reach), curvature, noise

    balanced = gradient / math.sqrt(loss.below * loss.above)
    if loss.kind == PIECEWISE:
        error = max(abs(target - prediction) - loss.epsilon, 0.0) / scale
        noise += (min(error, 4 * noise) - noise) * rate / (NOISE_PRIOR / 2 + seen)
        noise = min(max(noise, math.sqrt(LEAST_NOISE)), LARGEST)
        curvature = 1 / min(noise, MISFIT)
        stride = min(abs(balanced) * noise * curvature, error / reach)
        return -math.copysign(scale * stride, gradient), curvature, noise

    # Only a gradient is known. Divide by its usual size and take steps of the target's scale.
    noise += (min(balanced * balanced * length, LARGEST) - noise) * rate / seen
    if noise <= 1 / LARGEST:
        return 0.0, 0.0, 0.0
    curvature = balanced * balanced / noise
    return -scale * balanced / math.sqrt(noise) / math.sqrt(1 + curvature * reach), curvature, noise


class Adaptive(Rule):
    """`common` is a row with the shared weights and the statistics, and the experience of all."""

    def __init__(self, problem: Problem) -> None:
        self.layout = layout = Layout(problem)
        self._blocks = 2 if problem.structure.name == "pooled" else 1
        self._related = problem.structure.name != "independent"
        size = layout.width * self._blocks
        shared = np.pad(layout.shared, (0, size - layout.width))
        partly_shared = bool(shared.any() and not shared.all())
        half = size + (3 if partly_shared else 1)
        self.weights, self.precisions = slice(0, size), slice(half, half + size)

        columns = _columns(layout, len(problem.features) + 1, shared, partly_shared)
        self.prior = columns["prior"].copy()
        self.first_row = np.zeros(2 * half + 1)
        self.first_row[self.weights] = columns["start"]
        self.first_row[self.precisions] = self.prior * columns["pooled"]
        self.first_row[size + NOISE] = 1.0

        loss, terms = shape_of(problem.loss), terms_of(problem, layout, self._blocks)
        scale = 1.0 if loss.kind == LOGISTIC else layout.target_scale
        bounds = bounds_of(layout, self.prior[: layout.width])
        self.constants = Constants(loss, scale, columns, terms, terms.values.copy(), bounds)
        self._shared = np.flatnonzero(shared)
        merged = np.append(self._shared, np.arange(size, half))
        self._handed_out = np.append(merged, merged + half) if layout.averaged else merged[:0]
        self.forget()

    def merge(self, rows: Floats, changed: Ints) -> None:
        if self.layout.averaged:
            _pool(self.handle, rows, changed, self._shared, self.common)

    def refresh(self, rows: Floats, places: Ints) -> None:
        hand_out(self.common, self._handed_out, rows, places)

    def sharing(self) -> Sharing:
        statistics = self.precisions.start - self.weights.stop
        ranges = np.array(
            [
                (0.0, LARGEST),
                (LEAST_MULTIPLIER, MOST_MULTIPLIER),
                (LEAST_MULTIPLIER, MOST_MULTIPLIER),
            ]
        )[:statistics]
        return AdaptiveSharing(self, self._handed_out[: None if self._related else 0], ranges)

    def restore(self, common: Floats) -> None:
        """The first release stored statistics that had left their range."""
        self.common = common
        if np.isfinite(common).all():
            _restrain(common[self.weights.stop : self.precisions.start])

    def visible(self, rows: Floats) -> Floats:
        blocks = rows[:, self.weights].reshape(-1, self._blocks, self.layout.width)
        return uncentered(self.layout, blocks.sum(axis=1))


def _columns(layout: Layout, terms: int, shared: Any, partly_shared: bool) -> NDArray[Any]:
    width, columns = layout.width, np.zeros(len(shared), _COLUMN)
    variances = np.resize(layout.scales**2, len(shared))
    columns["start"][:width], columns["standardise"] = layout.start, 1 / variances
    columns["prior"][:width] = SLOPE_PRIOR * math.sqrt(terms)
    columns["prior"][width:] = OWN_SLOPE_PRIOR * terms
    columns["prior"][width - 1 :: width] = (
        RELATED_INTERCEPT_PRIOR if partly_shared else INTERCEPT_PRIOR
    )
    columns["prior"] *= variances
    columns["own"] = partly_shared & ~shared
    columns["pooled"] = shared & math.isinf(layout.radius)
    return columns


@brief_kernel
def _pool(rule: Constants, rows: Floats, changed: Ints, shared: Ints, common: Floats) -> None:
    """Average the shared weights and the statistics, and pool their precisions.

    Every task leaves a round with the experience of all, and so takes the small steps that suit
    it. That common experience counts once, as if each task had stepped by its own part of Q.
    """
    pooled = task_in(rule, common)
    pull, gained = np.zeros(len(shared)), np.zeros(len(shared))
    drawn, witnessed = np.zeros(len(pooled.statistics)), np.zeros(len(pooled.statistics))
    for place in changed:
        task = task_in(rule, rows[place])
        for k, column in enumerate(shared):
            pull[k] += task.precisions[column] * (task.weights[column] - pooled.weights[column])
            gained[k] += task.precisions[column] - pooled.precisions[column]
        for k, evidence in enumerate(task.evidence):
            drawn[k] += evidence * (task.statistics[k] - pooled.statistics[k])
            witnessed[k] += evidence - pooled.evidence[k]
    # Tasks that stepped apart may all have corrected the same error. `load` bounds by how much
    # their sum can overshoot, and scales it back, at most to the plain average of those tasks.
    load = 0.0
    for k, column in enumerate(shared):
        load += gained[k] / (pooled.precisions[column] + gained[k])
    for k, column in enumerate(shared):
        before = pooled.precisions[column]
        pooled.weights[column] += pull[k] / _resistance(before, gained[k], load, len(changed))
        pooled.precisions[column] = before + gained[k]
    for k, before in enumerate(pooled.evidence):
        pooled.statistics[k] += drawn[k] / _resistance(before, witnessed[k], load, len(changed))
        pooled.evidence[k] = before + witnessed[k]
    _restrain(pooled.statistics)
    if rule.bounds.any:
        confine(rule.bounds, pooled.weights, pooled.precisions)


@inner_kernel
def _resistance(before: float, gained: float, load: float, tasks: int) -> float:
    return min((before + gained) * max(load, 1.0), tasks * before + gained)


@brief_kernel
def _restrain(statistics: Floats) -> None:
    """Stop a sum of many tasks' pulls from running away.

    A step clamps a multiplier, so from outside its range every task pulls it back by the whole
    excess, and their sum overshoots ever further. A small excess is harmless, so it is kept.
    """
    statistics[NOISE] = min(max(statistics[NOISE], 0.0), LARGEST)
    for multiplier in range(SLOPES_MULTIPLIER, len(statistics)):
        within = _in_range(statistics[multiplier])
        if abs(statistics[multiplier] - within) > MOST_MULTIPLIER - LEAST_MULTIPLIER:
            statistics[multiplier] = within
