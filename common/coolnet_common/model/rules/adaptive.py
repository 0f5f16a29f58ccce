"""The default step rule. docs/learning.md gives the reason for each part.

Its statistics, after the weights in a task's row, are the noise relative to the target's scale and,
where only some weights are shared, the logarithm of the boldness of own slopes and own intercept.
"""

import math

from coolnet_common.arrays import Floats, Indices
from coolnet_common.jit import kernel
from coolnet_common.model.losses import GRADIENT, LOGISTIC, PIECEWISE, SQUARED, Shape, slope
from coolnet_common.model.rules.base import LARGEST, Rule

NOISE_PRIOR = 4.0  # events' worth of belief in the first estimate
LEAST_NOISE = 1e-4
MISFIT = 4.0  # absolute errors that stay above this lengthen the steps, to reach any scale
OUTLIER = 20.0  # errors count up to this many times the larger of the noise and the scale
BOLDNESS_RATE = 3.0
TIMID, RASH = -3.0, 4.0  # the bounds of its logarithm


@kernel(inline="always")
def adaptive_step(
    rule: Rule,
    row: Floats,
    columns: Indices,
    values: Floats,
    gives: Floats,
    prediction: float,
    target: float,
) -> None:
    """Step each weight by its own 1/Q, never past the target, and add the event to Q."""
    size, entries, precisions = len(rule.columns), rule.columns, row[len(row) // 2 : -1]
    if row[-1] == 1:
        for column in range(size):
            precisions[column] = max(precisions[column], entries[column]["prior"])

    # Q grows as the ¾ power of the events seen, or so: steps shrink a little slower than 1/τ.
    pooled_rate = 1 / math.sqrt(math.sqrt(1 + precisions[size]))
    own_rate = 1 / math.sqrt(math.sqrt(row[-1]))
    for statistic in range(size, len(precisions)):
        precisions[statistic] += pooled_rate
    seen = precisions[size]

    # Boldness divides the prior of a task's own weights, so Q counts this much more of it.
    slopes_extra, intercept_extra, partly_shared = 0.0, 0.0, len(precisions) > size + 1
    if partly_shared:
        slopes_extra = math.exp(-min(max(row[size + 1], TIMID), RASH)) - 1
        intercept_extra = math.exp(-min(max(row[size + 2], TIMID), RASH)) - 1

    reach = 0.0  # how far the prediction goes for each unit of `move`
    length = own_slopes = own_intercept = 0.0
    for k in range(len(columns)):
        column, value, extra = columns[k], values[k], 0.0
        entry = entries[column]
        if entry["own"] and column == size - 1:
            extra, own_intercept = intercept_extra, row[column] - entry["start"]
        elif entry["own"]:
            extra, own_slopes = slopes_extra, own_slopes + (row[column] - entry["start"]) * value
        gives[k] = value / (precisions[column] + extra * entry["prior"])
        reach += gives[k] * value
        length += value * value * entry["standardise"]
    if partly_shared and rule.loss.kind != GRADIENT:
        rate = BOLDNESS_RATE * pooled_rate / math.sqrt(NOISE_PRIOR + seen)
        _embolden(rule, row, prediction, target, rate, own_slopes, own_intercept)
    move, curvature, row[size] = _respond(
        rule.loss, rule.scale, prediction, target, reach, length, row[size], pooled_rate, seen
    )

    for k in range(len(columns)):
        column, value = columns[k], values[k]
        entry, precision = entries[column], precisions[column]
        row[column] += move * gives[k]
        # One wild feature may double a precision, but cannot freeze the weight for good.
        gain = min(curvature * value * value, max(precision, 100 * entry["prior"]))
        precisions[column] = precision + (pooled_rate if entry["pooled"] else own_rate) * gain


@kernel(inline="always")
def restrain(rule: Rule, row: Floats) -> None:
    """Bring the statistics back in range, which a round's sum of many tasks' pulls may leave."""
    size = len(rule.columns)
    row[size] = min(max(row[size], 0.0), LARGEST)
    for statistic in range(size + 1, len(row) // 2):
        row[statistic] = min(max(row[statistic], TIMID), RASH)


@kernel(inline="always")
def _embolden(
    rule: Rule,
    row: Floats,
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
    size, loss = len(rule.columns), rule.loss
    push, unit = -slope(loss, prediction, target), rule.scale  # `unit` is a usual error's size
    if loss.kind == SQUARED:
        unit *= math.sqrt(row[size])
        push /= 2 * unit
    elif loss.kind == LOGISTIC:
        unit = 1 / math.sqrt(max((target - push) * (1 - target + push), 0.01))
        push *= unit
    else:
        unit *= row[size] if loss.kind == PIECEWISE else 1.0
        push /= math.sqrt(loss.below * loss.above)
    push = rate * min(max(push, -3.0), 3.0)

    for statistic, lean in ((size + 1, slopes), (size + 2, intercept)):
        ratio = min(max(lean / unit, -1e9), 1e9)
        change = push * ratio / math.sqrt(ratio * ratio + 0.3)
        row[statistic] = min(max(row[statistic] + change, TIMID), RASH)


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
