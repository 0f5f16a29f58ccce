"""The models' forecasts as one distribution, and the record of errors that weights them."""

import math

from coolnet_common.jit import inner_kernel
from coolnet_common.jit.lanes import (
    Lanes,
    exp,
    fabs,
    get,
    least,
    log,
    maximum,
    minimum,
    put,
    sqrt,
    total,
)
from coolnet_common.model.rules.series import tuning
from coolnet_common.model.rules.series.kalman import dot, growth, look_ahead
from coolnet_common.model.rules.series.links import as_mean, by_link, unlinked
from coolnet_common.model.rules.series.pooling import pull, scores_of, write_pulled
from coolnet_common.model.rules.series.state import (
    CHECKPOINT,
    EVIDENCE,
    FAR_ERROR,
    FAR_NOISE,
    FAR_SCORE,
    FORECAST,
    FRACTIONALS,
    NEAR_ERROR,
    NEAR_SCORE,
    NEGATIVES,
    NOISE,
    NONZERO,
    OFFSET,
    OWN_MEAN,
    OWN_VARIANCE,
    SIZE,
    SLOPE,
    WEIGHT,
    Constants,
    Task,
)

_MOST_VARIATION = 3.0  # beyond it, Wilson and Hilferty's quantiles would fall as the variance rose


@inner_kernel
def mix(rule: Constants, task: Task, noise: Lanes, count: float) -> None:
    """After the time update, put the mean and the standard deviation of the target in the
    scratch."""
    event, prior = rule.scratch.event[0], rule.scratch.prior
    shift, explained = pull(rule, task, noise)
    median = unlinked(rule, task, get(prior, OWN_MEAN) + shift)
    reach = max(abs(event["elapsed"]) - 1, 0.0) / rule.horizon
    variance = _noise_at(task, noise, reach) * maximum(get(prior, OWN_VARIANCE) - explained, 1.0)
    size = fabs(median)
    slope = by_link(rule, 1.0, 2 * sqrt(size + variance / 2), size + task.facts[OFFSET])
    forecasts, weights = as_mean(rule, task, median), _weights(task, reach)
    mean, within = (
        total(weights * forecasts),
        math.exp(total(weights * log(slope * sqrt(variance) + 1e-300))),
    )
    between = math.sqrt(total(weights * (forecasts - mean) * (forecasts - mean)))
    inflation = math.sqrt(1 + tuning.YOUNG_VARIANCE / count)
    event["mean"], event["deviation"] = mean, math.hypot(inflation * within, between)
    put(prior, FORECAST, forecasts)
    put(prior, SLOPE, slope)
    put(prior, WEIGHT, weights)


@inner_kernel
def _noise_at(task: Task, noise: Lanes, reach: float) -> Lanes:
    """No model is true, so its errors far ahead may be larger or smaller than it expects. `reach`
    is how far ahead the event lies, in horizons."""
    far = min(reach, 1.0) * task.facts[EVIDENCE] / (task.facts[EVIDENCE] + tuning.FAR_EVIDENCE)
    blend: Lanes = noise + far * (get(task.records, FAR_NOISE) - noise)
    return blend


@inner_kernel
def _weights(task: Task, reach: float) -> Lanes:
    """By the errors on this task and on all. The further ahead, the more the far ones count, and
    beyond the horizon the models that did worse give way, as their faults grow with time."""
    nearest, farthest = tuning.FAR_FRACTIONS
    far = nearest + (farthest - nearest) * min(reach, 1.0)
    own = (1 - far) * scores_of(get(task.records, NEAR_ERROR))
    own = own + far * scores_of(get(task.records, FAR_ERROR))
    pooled = (1 - far) * get(task.pooled, NEAR_SCORE) + far * get(task.pooled, FAR_SCORE)
    trust = tuning.OWN_TRUST * min(task.facts[EVIDENCE] / tuning.FULL_EVIDENCE, 1.0)
    scores = (trust * own + tuning.POOLED_TRUST * pooled) * math.sqrt(max(reach, 1.0))
    odds = exp(least(scores) - scores)
    weights: Lanes = odds / total(odds)
    return weights


@inner_kernel
def quantile(rule: Constants, task: Task, depth: float) -> float:
    """The target's quantile that a Gaussian would have `depth` standard deviations above its mean.

    If no target has been negative it is a gamma distribution's, by Wilson and Hilferty's cube.
    """
    event = rule.scratch.event[0]
    mean: float = event["mean"]
    if task.facts[NEGATIVES] or mean < 0:
        return whole(task, mean + depth * event["deviation"])
    third = min(event["deviation"] / mean if mean else 0.0, _MOST_VARIATION) / 3
    return whole(task, mean * max(1 - third * third + depth * third, 0.0) ** 3)


@inner_kernel
def whole(task: Task, value: float) -> float:
    """Rounded, if every target has been a whole number and one has been other than 0."""
    counts = task.facts[OFFSET] and not task.facts[FRACTIONALS] and abs(value) < 1e15
    return float(math.floor(value + 0.5)) if counts else value


@inner_kernel
def judge_models(rule: Constants, task: Task, target: float, value: Lanes, count: float) -> None:
    """Note each model's error one step ahead, and its error from the checkpoint, which is 1 to
    `horizon` steps behind. A young task's checkpoints come sooner. `value` is the linked target."""
    event, facts = rule.scratch.event[0], task.facts
    weight = min(count / tuning.WARM_UP, 1.0) ** 4
    facts[EVIDENCE] = facts[EVIDENCE] * (1 - 1 / rule.memory) + weight
    rate = weight / facts[EVIDENCE]
    _record(task, NEAR_ERROR, _miss(task, get(rule.scratch.prior, FORECAST) - target), rate, count)
    if count == 2 or not 0 <= event["step"] - facts[CHECKPOINT] <= min(rule.horizon, count // 2):
        write_pulled(rule, task, task.checkpoint)
        facts[CHECKPOINT] = event["step"] - event["elapsed"]
    variance = get(rule.scratch.prior, OWN_VARIANCE) - growth(rule, task)
    look_ahead(rule, event["step"] - facts[CHECKPOINT])
    variance = maximum(variance + growth(rule, task), 1.0)
    mean = dot(rule.sizes.states, rule.scratch.regressors, task.checkpoint)
    error = as_mean(rule, task, unlinked(rule, task, mean)) - target
    _record(task, FAR_ERROR, _miss(task, error), rate, count)
    look_ahead(rule, event["elapsed"])

    error, usual = value - mean, get(task.records, FAR_NOISE)
    witnessed = error * error / variance
    if count > tuning.YOUNG_EVENTS:
        most = tuning.NOISE_CLIP**2 * maximum(usual, get(task.records, NOISE))
        witnessed = minimum(witnessed, most / max(facts[NONZERO], 1e-9))
    put(task.records, FAR_NOISE, usual + rate * (witnessed - usual))


@inner_kernel
def _miss(task: Task, errors: Lanes) -> Lanes:
    """The absolute error. But that would favour forecasting nothing for a task that seldom sells,
    so as far as its targets are 0 it is the squared error, over the size of a usual sale."""
    nonzero, size = task.facts[NONZERO], task.facts[SIZE]
    if nonzero >= 1 or size < 1e-100:
        return fabs(errors)
    squared = errors * errors * (nonzero / size)
    blend: Lanes = squared + nonzero * nonzero * (fabs(errors) - squared)
    return blend


@inner_kernel
def _record(task: Task, kind: int, errors: Lanes, rate: float, count: float) -> None:
    usual = get(task.records, kind)
    most = tuning.MOST_ERROR * total(usual) / max(task.facts[NONZERO], 1e-9)
    if count > tuning.YOUNG_EVENTS and 0 < most < total(errors):
        errors = errors * (most / total(errors))
    put(task.records, kind, usual + rate * (errors - usual))
