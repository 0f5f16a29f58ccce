"""The two step rules, and a learner's own projection on S_z.

Both rules step by gradient / precision, and the coordinator projects in the metric of those same
precisions (Q), which is what the paper's Lemmas 2 and 3 ask of a step size.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from coolnet_common.arrays import Floats, Indices, Ints
from coolnet_common.jit import brief_kernel, kernel, lean_kernel
from coolnet_common.layout import Layout
from coolnet_common.losses import LOGISTIC, PIECEWISE, SQUARED, Shape, shape_of, slope
from coolnet_common.problem import Problem

# The adaptive rule's constants, for features and targets of unit scale; docs/learning.md has the
# reasoning. A prior is the precision a weight starts with; a growth scales what an event adds.
SLOPE_PRIOR = 4.0  # times the square root of the number of terms in a prediction
INTERCEPT_PRIOR = 1 / 3
DEVIATION_SLOPE_PRIOR = 16.0  # times the number of terms in a prediction
DEVIATION_SLOPE_GROWTH = 0.25
DEVIATION_INTERCEPT_PRIOR = 3.0
DEVIATION_INTERCEPT_GROWTH = 2.0
NOISE_PRIOR = 4.0
LEAST_NOISE = 1e-4
MISFIT = 4.0  # absolute errors that stay above this lengthen the steps, to reach any scale
OUTLIER = 20.0  # errors count up to this many times the larger of the noise and the scale

_LARGEST = 1e120  # no step is longer, so one wild event cannot overflow a projection

_FEATURE = np.dtype([("column", np.int64), ("categorical", np.int64), ("center", np.float64)])
_COLUMN = np.dtype(
    [(name, np.float64) for name in ("lower", "upper", "prior", "growth", "standardise", "pooled")]
)


class Rule(NamedTuple):
    """All that a learner needs of a problem. `columns` has an entry per stored weight."""

    loss: Shape
    paper: bool
    eta: float
    scale: float
    width: int
    radius: float
    bounded: bool
    features: NDArray[Any]
    columns: NDArray[Any]


def rule_of(problem: Problem, layout: Layout) -> Rule:
    features = np.zeros(len(problem.features), _FEATURE)
    spans = [len(feature.levels) or 1 for feature in problem.features]
    features["column"] = np.cumsum(spans) - spans
    features["categorical"] = [bool(feature.levels) for feature in problem.features]
    features["center"] = layout.centers[features["column"]]

    paper, width, terms = problem.rule.name == "paper", layout.width, len(features) + 1
    columns = np.zeros(layout.size, _COLUMN)
    columns["lower"], columns["upper"] = layout.lower, layout.upper
    spreads = np.tile(layout.scales**2, layout.blocks)
    columns["standardise"] = 1 / spreads
    columns["prior"], columns["growth"] = SLOPE_PRIOR * math.sqrt(terms), 1.0
    columns["prior"][width - 1] = INTERCEPT_PRIOR
    if layout.blocks == 2:
        columns["prior"][width:] = DEVIATION_SLOPE_PRIOR * terms
        columns["growth"][width:] = DEVIATION_SLOPE_GROWTH
    if layout.shared.any() and not layout.shared[-1]:
        columns["prior"][-1] = DEVIATION_INTERCEPT_PRIOR
        columns["growth"][-1] = DEVIATION_INTERCEPT_GROWTH
    columns["prior"] = 1.0 if paper else columns["prior"] * spreads
    columns["pooled"] = layout.shared & (not paper and math.isinf(layout.radius))

    loss = shape_of(problem.loss)
    eta = problem.rule.eta or layout.diameter / gradient_bound(loss, layout)
    scale = 1.0 if loss.kind == LOGISTIC else layout.target_scale
    bounded = bool(np.isfinite([layout.lower, layout.upper]).any() or problem.weights.radius)
    return Rule(loss, paper, eta, scale, width, layout.radius, bounded, features, columns)


def gradient_bound(loss: Shape, layout: Layout) -> float:
    """The paper's ‖g_max‖, taking features to be of their typical size."""
    length = float(np.linalg.norm(layout.scales))
    steepest = 2 * layout.diameter * length if loss.kind == SQUARED else max(loss.below, loss.above)
    return steepest * length or 1.0


def first_row(rule: Rule, layout: Layout) -> Floats:
    """The state of a task that has seen nothing."""
    row = np.zeros(layout.row_size)
    row[layout.weights] = layout.start
    row[layout.precisions] = rule.columns["prior"] * rule.columns["pooled"]
    row[layout.size] = 1.0  # the noise, relative to the target's scale
    return row


@kernel(inline="always")
def paper_step(
    rule: Rule, row: Floats, columns: Indices, values: Floats, prediction: float, target: float
) -> None:
    """w̃ = w − η/√τ · g, with Q = √τ."""
    size = len(rule.columns)
    root = math.sqrt(row[-1])
    step = rule.eta / root * slope(rule.loss, prediction, target)
    for k in range(len(columns)):
        if values[k]:
            row[columns[k]] -= min(max(step * values[k], -_LARGEST), _LARGEST)
    for column in range(size):
        row[size + 1 + column] = root


@kernel(inline="always")
def adaptive_step(
    rule: Rule, row: Floats, columns: Indices, values: Floats, prediction: float, target: float
) -> None:
    """Step each weight by its own 1/Q, never past the target, and add the event to Q."""
    size, entries = len(rule.columns), rule.columns
    precisions = row[size + 1 :]
    if row[-1] == 1:
        for column in range(size):
            precisions[column] = max(precisions[column], entries[column]["prior"])

    # Q grows as the 0.8th power of the events seen, so steps shrink a little slower than 1/τ.
    pooled_rate = 1 / math.sqrt(math.sqrt(1 + row[-2]))
    own_rate = 1 / math.sqrt(math.sqrt(row[-1]))
    row[-2] += pooled_rate

    reach = 0.0  # how far the prediction goes for each unit of `move`
    length = 0.0
    for k in range(len(columns)):
        reach += values[k] * values[k] / precisions[columns[k]]
        length += values[k] * values[k] * entries[columns[k]]["standardise"]
    move, curvature, row[size] = _respond(
        rule.loss, rule.scale, prediction, target, reach, length, row[size], pooled_rate, row[-2]
    )

    for k in range(len(columns)):
        column, value = columns[k], values[k]
        entry, precision = entries[column], precisions[column]
        row[column] += move * value / precision
        rate = pooled_rate if entry["pooled"] else own_rate
        # One wild feature may double a precision, but cannot freeze the weight for good.
        gain = min(curvature * value * value, max(precision, 100 * entry["prior"]))
        precisions[column] = precision + rate * entry["growth"] * gain


@kernel(inline="always")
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
        noise = min(max(noise, LEAST_NOISE), _LARGEST)
        curvature = 1 / min(noise, 1.0)
        return scale * error * curvature / (1 + curvature * reach), curvature, noise

    balanced = gradient / math.sqrt(loss.below * loss.above)
    if loss.kind == PIECEWISE:
        error = max(abs(target - prediction) - loss.epsilon, 0.0) / scale
        noise += (min(error, 4 * noise) - noise) * rate / (NOISE_PRIOR / 2 + seen)
        noise = min(max(noise, math.sqrt(LEAST_NOISE)), _LARGEST)
        curvature = 1 / min(noise, MISFIT)
        stride = min(abs(balanced) * noise * curvature, error / reach)
        return -math.copysign(scale * stride, gradient), curvature, noise

    # Only a gradient is known. Divide by its usual size and take steps of the target's scale.
    noise += (min(balanced * balanced * length, _LARGEST) - noise) * rate / seen
    if noise <= 1 / _LARGEST:
        return 0.0, 0.0, 0.0
    curvature = balanced * balanced / noise
    return -scale * balanced / math.sqrt(noise) / math.sqrt(1 + curvature * reach), curvature, noise


@lean_kernel
def confine(rule: Rule, row: Floats) -> None:
    """Project a task's weights on S_z, a box or a ball, in the metric of its precisions."""
    size = len(rule.columns)
    for column in range(size):
        entry = rule.columns[column]
        row[column] = min(max(row[column], entry["lower"]), entry["upper"])
    if math.isinf(rule.radius):
        return
    # The answer is w·Q/(Q + λ). Newton's method on 1/‖w(λ)‖ climbs to λ without overshooting.
    multiplier = 0.0
    for _ in range(100):
        squares = decline = 0.0
        for column in range(size):
            precision = max(row[size + 1 + column], rule.columns[column]["prior"])
            weight = row[column] * precision / (precision + multiplier)
            squares += weight * weight
            decline += weight * weight / (precision + multiplier)
        excess = math.sqrt(squares) / rule.radius - 1
        if excess <= 1e-14:
            break
        multiplier += excess * (squares / decline)
    if multiplier:
        for column in range(size):
            precision = max(row[size + 1 + column], rule.columns[column]["prior"])
            row[column] *= precision / (precision + multiplier)


@brief_kernel
def confine_all(rule: Rule, rows: Floats, tasks: Ints) -> None:
    for task in tasks:
        confine(rule, rows[task])
