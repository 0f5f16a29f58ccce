"""All that the filter knows of the losses. Each likelihood has two functions: one turns the prior
N(μ, s²S) into a prediction, and one turns an outcome into a Gaussian `Observation`."""

import math

from coolnet_common.jit import inner_kernel
from coolnet_common.model.links import from_link, to_link
from coolnet_common.model.losses import LOGISTIC, POSTED_PRICE, SQUARED
from coolnet_common.model.rules.filter import tuning
from coolnet_common.model.rules.filter.prices import observe_answer, offer
from coolnet_common.model.rules.filter.state import (
    Constants,
    Observation,
    Task,
    predictive_variance,
)

LOGISTIC_NOISE = 4.0  # 1 / (π (1 − π)) at an even chance π
_MOST_EXPONENT = 700.0  # beyond it, exp overflows


@inner_kernel
def point_prediction(rule: Constants, task: Task) -> tuple[float, float]:
    """Return the prediction and its standard deviation, after the time update."""
    if rule.loss.kind == LOGISTIC:
        return _predict_log_odds(rule)
    event = rule.scratch.event[0]
    deviation = event["scale"] * math.sqrt(predictive_variance(event))
    if rule.loss.kind == POSTED_PRICE:
        return offer(rule, task, event["mean"], deviation), deviation
    return _predict_target(rule, task), deviation


@inner_kernel
def observe(rule: Constants, task: Task, prediction: float, target: float) -> Observation:
    if rule.loss.kind == LOGISTIC:
        return _observe_class(rule, target)
    if rule.loss.kind == POSTED_PRICE:  # accepted or refused is all that the learner finds out
        return observe_answer(rule, task, prediction, prediction >= target)
    event, linked = rule.scratch.event[0], to_link(target, rule.knee)
    if rule.knee:
        task.highest_target[0] = max(task.highest_target[0], linked)
    innovation = (linked - event["mean"]) / event["scale"]
    if rule.loss.kind == SQUARED:
        return _observe_value(rule, innovation)
    return _observe_side(rule, innovation)


@inner_kernel
def _predict_target(rule: Constants, task: Task) -> float:
    """μ itself, or under a logarithm exp(μ), with the log-normal's exp(variance / 2) for a mean."""
    event = rule.scratch.event[0]
    mean: float = event["mean"]
    if not rule.knee:
        return mean
    if rule.loss.kind == SQUARED:
        variance = event["scale"] * event["scale"] * (event["noise"] + event["process"])
        mean += min(variance, tuning.MOST_LOGNORMAL_VARIANCE) / 2
    return from_link(min(mean, task.highest_target[0] + tuning.HEADROOM), rule.knee)


@inner_kernel
def _observe_value(rule: Constants, innovation: float) -> Observation:
    """The squared loss: Gaussian, with Huber's weight beyond a limit, and less far beyond it."""
    variance = predictive_variance(rule.scratch.event[0])
    deviations, scales = tuning.LOG_OUTLIER_LIMITS if rule.knee else tuning.OUTLIER_LIMITS
    excess = max(abs(innovation) / max(deviations * math.sqrt(variance), scales), 1.0)
    inflation = min(excess * max(excess / tuning.REDESCENT, 1.0), 1e150)
    nis = min(innovation * innovation / variance, tuning.MOST_NIS)
    return Observation(innovation, inflation, nis)


@inner_kernel
def _observe_side(rule: Constants, error: float) -> Observation:
    """The absolute, quantile and ε-insensitive losses: a step along the loss's slope, so only the
    error's side counts, but one that stops a little short of the target (ours)."""
    loss, event = rule.loss, rule.scratch.event[0]
    noise, unknown = event["noise"], event["own"] + event["common"]
    slope = (loss.below if error > 0 else loss.above) / math.sqrt(loss.below * loss.above)
    distance = max(abs(error) - loss.epsilon / event["scale"], 0.0)
    shortfall = min(tuning.SHORTFALL[0] * noise, tuning.SHORTFALL[1] * unknown) / slope
    full_step = tuning.QUANTILE_GAIN * slope / math.sqrt(noise)
    rate = min(full_step, distance / (unknown + shortfall + 1e-300))
    nis = tuning.LAPLACE_RATIO * abs(error) / math.sqrt(noise + unknown)
    innovation = math.copysign(rate * (noise + unknown), error)
    return Observation(innovation, 1.0, min(nis, tuning.MOST_QUANTILE_NIS))


@inner_kernel
def _predict_log_odds(rule: Constants) -> tuple[float, float]:
    """The extended Kalman filter of a chance π = 1 / (1 + exp(−μ)) has R = 1 / (π (1 − π))."""
    event = rule.scratch.event[0]
    size = min(abs(event["mean"]), _MOST_EXPONENT)
    event["noise"] = min(2 + 2 * math.cosh(size), tuning.MOST_LOGISTIC_NOISE)
    return event["mean"], math.sqrt(event["own"] + event["common"])


@inner_kernel
def _observe_class(rule: Constants, target: float) -> Observation:
    """And its innovation is e = (y − π) R."""
    event = rule.scratch.event[0]
    chance = 1 / (1 + math.exp(min(-event["mean"], _MOST_EXPONENT)))
    return Observation((target - chance) * event["noise"], 1.0, 1.0)
