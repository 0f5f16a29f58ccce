"""All that the filter knows of the losses. Each likelihood has two functions: one turns the prior
N(μ, s²S) into a prediction, and one turns an outcome into a Gaussian `Observation`."""

import math

from coolnet_common.jit import inner_kernel
from coolnet_common.model.links import from_link, to_link
from coolnet_common.model.losses import LOGISTIC, POSTED_PRICE, SQUARED
from coolnet_common.model.rules.filter import tuning
from coolnet_common.model.rules.filter.prices import observe_answer, offer
from coolnet_common.model.rules.filter.state import (
    LOG_LEVEL_GAIN,
    OWN_NOISE,
    Constants,
    Observation,
    Task,
    predictive_variance,
    widen_intercept,
)

LOGISTIC_NOISE = 4.0  # 1 / (π (1 − π)) at an even chance π
_MOST_EXPONENT = 700.0  # beyond it, exp overflows


@inner_kernel
def point_prediction(rule: Constants, task: Task, count: float) -> tuple[float, float]:
    """Return the prediction and its standard deviation, after the time update."""
    if rule.loss.kind == LOGISTIC:
        return _predict_log_odds(rule)
    event = rule.scratch.event[0]
    deviation = event["scale"] * math.sqrt(predictive_variance(event))
    if rule.loss.kind == POSTED_PRICE:
        return offer(rule, task, event["mean"], deviation), deviation
    return _predict_target(rule, task, deviation * _own_noise_ratio(rule, task, count))


@inner_kernel
def pace(rule: Constants, mean: float) -> float:
    """ω = 4 π (1 − π). An event of a rare chance tells little, so the weights drift and the gains
    are tuned that much more slowly. Otherwise both would mostly follow noise (ours)."""
    return LOGISTIC_NOISE / _logistic_noise(mean) if rule.loss.kind == LOGISTIC else 1.0


@inner_kernel
def observe(
    rule: Constants, task: Task, prediction: float, target: float, count: float
) -> Observation:
    if rule.loss.kind == LOGISTIC:
        return _observe_class(rule, target)
    if rule.loss.kind == POSTED_PRICE:  # accepted or refused is all that the learner finds out
        return observe_answer(rule, task, prediction, prediction >= target)
    event, linked = rule.scratch.event[0], to_link(target, rule.knee)
    if rule.knee:
        task.highest_target[0] = max(task.highest_target[0], linked)
    innovation = (linked - event["mean"]) / event["scale"]
    if not rule.metric and event["own_intercept"] and count > tuning.SHIFT_AGE:
        _follow_level_shift(rule, task, innovation)
    if rule.loss.kind == SQUARED:
        return _observe_value(rule, innovation)
    return _observe_side(rule, task, innovation)


@inner_kernel
def _follow_level_shift(rule: Constants, task: Task, error: float) -> None:
    """One far error may be a wild row. But a run of them on one side is a level shift, to which the
    own intercept leaps (ours)."""
    side = math.copysign(1.0, error)
    run = max(side * task.unconfirmed[0], 0.0) + 1
    if abs(error) <= tuning.SHIFT_DEVIATIONS * math.sqrt(
        predictive_variance(rule.scratch.event[0])
    ):
        run = 0.0
    elif run >= tuning.SHIFT_RUN:
        widen_intercept(rule.scratch, tuning.LEAP_VARIANCE * min(abs(error), 1e50) ** 2)
        run = 0.0
    task.unconfirmed[0] = side * run


@inner_kernel
def _own_noise_ratio(rule: Constants, task: Task, count: float) -> float:
    """The factor that frees a reported standard deviation from the usual task's noise, as this
    task's own becomes known. Updates still use the shrunk R, lest a task of zeros outweigh all
    others (ours)."""
    event = rule.scratch.event[0]
    own = max(task.own[OWN_NOISE], tuning.LEAST_NOISE) / event["widening"]
    trust = count * count / (count * count + tuning.OWN_NOISE_EVENTS**2)
    return math.pow(own / event["noise"], trust / 2)


@inner_kernel
def _predict_target(rule: Constants, task: Task, deviation: float) -> tuple[float, float]:
    """μ itself, or under a logarithm exp(μ), with the log-normal's exp(variance / 2) for a mean.

    exp magnifies an overshoot, so a logarithm passes the highest so far only as far as the weights
    are sure of it. What is held back widens the standard deviation (ours).
    """
    event = rule.scratch.event[0]
    mean: float = event["mean"]
    if not rule.knee:
        return mean, deviation
    if rule.loss.kind == SQUARED:
        variance = event["scale"] * event["scale"] * (event["noise"] + event["process"])
        mean += min(variance, tuning.MOST_LOGNORMAL_VARIANCE) / 2
    ceiling = task.highest_target[0] + tuning.HEADROOM
    if mean > ceiling:
        unknown = event["scale"] ** 2 * (event["own"] + event["common"])
        allowed = ceiling + (mean - ceiling) / (1 + unknown / tuning.SURE_LOGARITHM**2)
        mean, deviation = allowed, math.hypot(deviation, mean - allowed)
    return from_link(mean, rule.knee), deviation


@inner_kernel
def _observe_value(rule: Constants, innovation: float) -> Observation:
    """The squared loss: Gaussian, with Huber's weight beyond a limit, and less far beyond it."""
    variance = predictive_variance(rule.scratch.event[0])
    deviations, scales = tuning.LOG_OUTLIER_LIMITS if rule.knee else tuning.OUTLIER_LIMITS
    excess = max(abs(innovation) / max(deviations * math.sqrt(variance), scales), 1.0)
    inflation = min(excess * max(excess / tuning.REDESCENT, 1.0), 1e150)
    nis = min(innovation * innovation / variance, tuning.MOST_NIS if excess > 1 else math.inf)
    return Observation(innovation, inflation, nis)


@inner_kernel
def _observe_side(rule: Constants, task: Task, error: float) -> Observation:
    """The absolute, quantile and ε-insensitive losses: a step along the loss's slope, so only the
    error's side counts, but one that stops a little short of the target, even with
    the common level's share (ours)."""
    loss, event = rule.loss, rule.scratch.event[0]
    noise, unknown = event["noise"], event["own"] + event["common"]
    slope = (loss.below if error > 0 else loss.above) / math.sqrt(loss.below * loss.above)
    distance = max(abs(error) - loss.epsilon / event["scale"], 0.0)
    shortfall = min(tuning.SHORTFALL[0] * noise, tuning.SHORTFALL[1] * unknown) / slope
    full_step = tuning.QUANTILE_GAIN * slope / math.sqrt(noise)
    level = math.exp(task.statistics[LOG_LEVEL_GAIN]) * noise * rule.has_common_level
    rate = min(full_step, distance / (unknown + level + shortfall + 1e-300))
    nis = tuning.LAPLACE_RATIO * abs(error) / math.sqrt(noise + unknown)
    innovation = math.copysign(rate * (noise + unknown), error)
    return Observation(innovation, 1.0, min(nis, tuning.MOST_QUANTILE_NIS))


@inner_kernel
def _predict_log_odds(rule: Constants) -> tuple[float, float]:
    """The extended Kalman filter of a chance π = 1 / (1 + exp(−μ)) has R = 1 / (π (1 − π))."""
    event = rule.scratch.event[0]
    event["noise"] = LOGISTIC_NOISE / event["pace"]
    return event["mean"], math.sqrt(event["own"] + event["common"])


@inner_kernel
def _logistic_noise(mean: float) -> float:
    return min(2 + 2 * math.cosh(min(abs(mean), _MOST_EXPONENT)), tuning.MOST_LOGISTIC_NOISE)


@inner_kernel
def _observe_class(rule: Constants, target: float) -> Observation:
    """And its innovation is e = (y − π) R."""
    event = rule.scratch.event[0]
    chance = 1 / (1 + math.exp(min(-event["mean"], _MOST_EXPONENT)))
    return Observation((target - chance) * event["noise"], 1.0, 1.0)
