"""What the filter learns about the stream itself: its process noise, common level and noise."""

import math

from coolnet_common.jit import inner_kernel
from coolnet_common.model.losses import SQUARED
from coolnet_common.model.rules.filter import tuning
from coolnet_common.model.rules.filter.state import (
    BETWEEN_TASKS,
    COMMON_LEVEL,
    EVENTS,
    INTERCEPT,
    KINDS,
    LEVEL_MOMENTUM,
    LOG_LEVEL_GAIN,
    LOG_PROCESS_NOISE,
    MEAN_INNOVATION,
    NEWCOMERS,
    NOISE,
    OWN_NOISE,
    Constants,
    Observation,
    Task,
    add_shared,
    predictive_variance,
)


@inner_kernel
def adapt(rule: Constants, task: Task, seen: Observation, variance: float, count: float) -> None:
    """After the measurement update, whose S′ is `variance`. `count` includes this event."""
    event = rule.scratch.event[0]
    deviation = math.sqrt(predictive_variance(event))
    # The score averages zero at the right weights, however skewed the errors. A tight clip would
    # spoil that, and every gain would rise as if to follow a drift.
    score = math.sqrt(event["pace"]) * seen.innovation / (seen.inflation * deviation)
    is_log_value = rule.knee and rule.loss.kind == SQUARED  # a value near zero is an outlier there
    score = _clipped(score, tuning.CLIP if is_log_value else tuning.MOST_SCORE)
    _tune_process_noise(rule, task, score)
    if rule.has_common_level and count > 1:  # a task's first error is its own
        _move_common_level(rule, task, seen.innovation, score, variance)
    _detect_jump(rule, task, seen.innovation / (math.sqrt(seen.inflation) * deviation))
    if rule.fixed_noise:
        task.own[OWN_NOISE] = task.statistics[NOISE]
        task.statistics[EVENTS] += 1
    else:
        _estimate_variances(rule, task, seen.nis, count)


@inner_kernel
def _tune_process_noise(rule: Constants, task: Task, score: float) -> None:
    scratch = rule.scratch
    for kind in KINDS:
        if scratch.momenta[kind]:
            usual = scratch.event[0]["scale"] * math.sqrt(scratch.momentum_variances[kind])
            momentum = scratch.momenta[kind] / usual
            _hypergradient_step(rule, task, LOG_PROCESS_NOISE + kind, score, momentum, 1.0)


@inner_kernel
def _hypergradient_step(
    rule: Constants, task: Task, statistic: int, score: float, momentum: float, speed: float
) -> None:
    """Tune the logarithm of a gain, after Sutton (1992). Innovations on the side to which the state
    has lately moved say that it is too low, and those on the other side that it chases noise."""
    rate = tuning.FIRST_TUNING_RATE / math.sqrt(tuning.TUNING_DELAY + task.statistics[EVENTS])
    rate = max(rate, tuning.LEAST_TUNING_RATE)
    change = speed * rate * score * _clipped(momentum, tuning.CLIP)
    add_shared(rule, task, statistic, change, tuning.TUNING_OVERLAP * rate)


@inner_kernel
def _move_common_level(
    rule: Constants, task: Task, innovation: float, score: float, variance: float
) -> None:
    """m is an exponential smoothing of all tasks' innovations, with the gain g (ours).

    An event has less say the more its `variance` exceeds what the usual noise would give it.
    """
    event, statistics = rule.scratch.event[0], task.statistics
    gain, error = math.exp(statistics[LOG_LEVEL_GAIN]), event["scale"] * innovation
    noise = rule.fixed_noise or statistics[NOISE] / event["widening"]
    # What S′ would be for a task that is known but for one step of its intercept's process noise.
    usual = noise * (1 + math.exp(statistics[LOG_PROCESS_NOISE + INTERCEPT]))
    fraction = gain * min(usual / variance, tuning.MOST_LEVEL_WEIGHT)
    task.weights[-1] += fraction * error
    add_shared(rule, task, COMMON_LEVEL, fraction * error, fraction)
    # A mean of scores with the rate g has a standard deviation in proportion to √g.
    momentum = statistics[LEVEL_MOMENTUM] / math.sqrt(gain)
    _hypergradient_step(rule, task, LOG_LEVEL_GAIN, score, momentum, tuning.LEVEL_TUNING)
    fading = gain * event["pace"]
    change = gain * score - fading * statistics[LEVEL_MOMENTUM]
    add_shared(rule, task, LEVEL_MOMENTUM, change, fading)


@inner_kernel
def _detect_jump(rule: Constants, task: Task, standardised: float) -> None:
    """Innovations that stay on one side mean that this task alone has moved, so the variance of
    its own intercept is inflated (ours)."""
    task.own[MEAN_INNOVATION] += tuning.MEAN_INNOVATION_RATE * (
        _clipped(standardised, tuning.CLIP) - task.own[MEAN_INNOVATION]
    )
    excess = abs(task.own[MEAN_INNOVATION]) - tuning.JUMP
    if excess > 0 and task.precisions[-1]:
        added = excess * excess * rule.scratch.event[0]["noise"]
        task.precisions[-1] = 1 / (1 / task.precisions[-1] + added)


@inner_kernel
def _estimate_variances(rule: Constants, task: Task, nis: float, count: float) -> None:
    """Covariance matching: the NIS should average 1, so each variance is scaled towards it, as far
    as it is responsible for S. A task's first event also speaks for the between-task variance."""
    event, statistics = rule.scratch.event[0], task.statistics
    variance, noise = predictive_variance(event), event["noise"] * event["widening"]
    responsibility = (event["noise"] + event["process"]) / variance
    before = task.own[OWN_NOISE] if count > 1 else noise
    witnessed = before + responsibility * (noise * min(nis, tuning.MOST_OWN_NIS) - before)
    task.own[OWN_NOISE] += (witnessed - task.own[OWN_NOISE]) / min(count, tuning.NOISE_MEMORY)

    rate = tuning.NOISE_SPEED / (tuning.NOISE_DELAY + statistics[EVENTS])
    rate = responsibility * max(rate, tuning.LEAST_RATE)
    noise /= event["length"]
    witnessed = min(noise * nis, tuning.MOST_NOISE_RATIO * max(noise, statistics[NOISE]))
    add_shared(rule, task, NOISE, rate * (witnessed - statistics[NOISE]), rate)
    add_shared(rule, task, EVENTS, responsibility, 0.0)
    if count == 1:
        responsibility = event["own_intercept"] / variance
        rate = 1 / (tuning.BETWEEN_TASK_DELAY + statistics[NEWCOMERS])
        rate = responsibility * max(rate, tuning.LEAST_RATE)
        change = rate * statistics[BETWEEN_TASKS] * (min(nis, tuning.MOST_NIS) - 1)
        add_shared(rule, task, BETWEEN_TASKS, change, rate)
        add_shared(rule, task, NEWCOMERS, responsibility, 0.0)


@inner_kernel
def _clipped(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)
