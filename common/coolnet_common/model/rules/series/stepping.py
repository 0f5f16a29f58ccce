"""The prediction and the step for one task, in the order of the equations in docs/series.md."""

import math

from coolnet_common.arrays import Floats
from coolnet_common.jit import inner_kernel
from coolnet_common.jit.lanes import (
    Lanes,
    add,
    every,
    get,
    lane,
    maximum,
    minimum,
    put,
    sqrt,
    where,
)
from coolnet_common.model.losses import SQUARED
from coolnet_common.model.rules.series import tuning
from coolnet_common.model.rules.series.closures import is_closed, remember_zeros
from coolnet_common.model.rules.series.kalman import measurement_update, time_update
from coolnet_common.model.rules.series.links import by_link, curvature, linked, unit_of
from coolnet_common.model.rules.series.mixture import judge_models, mix, quantile, whole
from coolnet_common.model.rules.series.pooling import noise_of
from coolnet_common.model.rules.series.regressors import (
    read_time,
    remember_anomaly,
    remember_features,
    write_regressors,
)
from coolnet_common.model.rules.series.state import (
    AGE,
    CLOCK,
    CORRECTION,
    DEPTH,
    EARLIER_CLOCK,
    FIRST_SALE,
    FIRST_STEP,
    FRACTIONALS,
    LARGEST,
    LEVEL,
    MISSING_VARIANCE,
    NEGATIVES,
    NOISE,
    NONZERO,
    OFFSET,
    OWN_MEAN,
    OWN_VARIANCE,
    SHOCK,
    SIZE,
    Constants,
    Task,
    task_in,
)

_MOST_DEPTH = 2.0  # of a quantile's correction, which a run of equal targets would push for ever


@inner_kernel
def predict(rule: Constants, row: Floats, features: Floats, constant: float) -> tuple[float, float]:
    task, event = task_in(rule.cuts, row), rule.scratch.event[0]
    count = task.facts[AGE]
    noise = noise_of(rule, task, max(count, 1.0))
    read_time(rule, task, features[rule.time], count)
    unknown = write_regressors(rule, task, features)
    put(rule.scratch.prior, MISSING_VARIANCE, minimum(unknown / noise, tuning.LEVEL_PRIOR))
    time_update(rule, task, event["elapsed"])
    if count:
        mix(rule, task, noise, count)
    else:
        event["mean"], event["deviation"] = task.newcomer[0], task.newcomer[1]
    if is_closed(rule, task) or (count and not task.facts[OFFSET]):  # or it has had only zeros
        event["mean"] = event["deviation"] = 0.0
    return _point(rule, task), event["deviation"]


@inner_kernel
def _point(rule: Constants, task: Task) -> float:
    mean: float = rule.scratch.event[0]["mean"]
    return (
        mean if rule.loss.kind == SQUARED else quantile(rule, task, rule.depth + task.facts[DEPTH])
    )


@inner_kernel
def interval(rule: Constants, row: Floats, depth: float) -> tuple[float, float]:
    """The upper end is at least a Gaussian's: a gamma's falls to 0 with its mean, however
    unsure. A gamma is never 0, so where zeros would fill the lower tail, the lower end is at most a
    Gaussian's, which reaches 0."""
    task, event = task_in(rule.cuts, row), rule.scratch.event[0]
    point, gaussian = _point(rule, task), whole(task, event["mean"] + depth * event["deviation"])
    upper = max(quantile(rule, task, depth), gaussian, point)
    lower = min(quantile(rule, task, -depth), point)
    if 0 < task.facts[NONZERO] < (1 + math.erf(depth / math.sqrt(2))) / 2:
        lower = min(lower, max(whole(task, event["mean"] - depth * event["deviation"]), 0.0))
    return lower, upper


@inner_kernel
def step(rule: Constants, row: Floats, prediction: float, target: float) -> None:
    task, event = task_in(rule.cuts, row), rule.scratch.event[0]
    facts = task.facts
    if target and facts[AGE] == facts[FIRST_SALE] > tuning.LAUNCH_ZEROS:
        _launch(rule, task)
    facts[AGE] = count = facts[AGE] + 1
    if target and not facts[OFFSET]:  # so far each link gave 0, whatever c is
        facts[OFFSET], facts[FIRST_SALE] = max(tuning.OFFSET * abs(target), 1e-100), count
    innovation, variance = every(0.0), get(rule.scratch.prior, OWN_VARIANCE)
    value = linked(rule, task, target)
    if count == 1:
        facts[FIRST_STEP] = facts[CLOCK] = facts[EARLIER_CLOCK] = event["step"]
        _begin(rule, task, target, value)
    elif not target and is_closed(rule, task):
        variance = every(math.inf)  # time passes, but nothing is seen
    else:
        judge_models(rule, task, target, value, count)
        _track_quantile(rule, task, target)
        innovation = _learn_from_error(rule, task, value - get(rule.scratch.prior, OWN_MEAN), count)
    measurement_update(rule, task, event["elapsed"], innovation, variance)
    remember_zeros(rule, task, target)
    remember_features(rule, task)
    _remember_target(task, target, count)
    if event["elapsed"] > 0:
        facts[EARLIER_CLOCK], facts[CLOCK] = event["step"] - event["elapsed"], event["step"]


@inner_kernel
def _begin(rule: Constants, task: Task, target: float, value: Lanes) -> None:
    """Set the state so that it explains the first target, whose link is `value`."""
    put(task.means, LEVEL, value)
    if rule.sizes.slots:
        state = rule.sizes.states - rule.sizes.effects - 1
        weight = tuning.ANOMALY_WEIGHT * by_link(rule, abs(target), math.sqrt(abs(target)), 1.0)
        put(task.means, state, weight)
        add(task.means, LEVEL, 0 - weight * get(rule.scratch.regressors, state))


@inner_kernel
def _launch(rule: Constants, task: Task) -> None:
    """Two sales in a row, after nothing but zeros, mean that the series had not begun (ours)."""
    for cell in range(len(task.covariance)):
        task.covariance[cell] = rule.first_covariance[cell]
    for cells in (task.means, task.records, task.facts, task.anomalies, task.zero_runs):
        for cell in range(len(cells)):
            cells[cell] = 0.0
    rule.scratch.event[0]["elapsed"] = 0.0
    put(rule.scratch.prior, MISSING_VARIANCE, 0.0)
    time_update(rule, task, 0.0)


@inner_kernel
def _learn_from_error(rule: Constants, task: Task, error: Lanes, count: float) -> Lanes:
    """Update σ², κ and the anomalies. Return the innovation: the error, with outliers clipped.

    The clip goes by the noise of the targets that are not 0, so that a rare sale is no outlier.
    """
    noise, variance = get(task.records, NOISE), get(rule.scratch.prior, OWN_VARIANCE)
    deviation = sqrt(noise * variance / max(task.facts[NONZERO], 1e-9))
    deviation = maximum(deviation, tuning.LEAST_DEVIATION * unit_of(rule, task))
    deviation = where(noise, deviation, 1e150) if count > tuning.YOUNG_EVENTS else every(1e150)
    wide = _clipped(error, tuning.NOISE_CLIP * deviation)
    add(
        task.records,
        NOISE,
        max(1 / (count - 1), tuning.LEAST_RATE) * (wide * wide / variance - noise),
    )

    # An error that comes of ignorance, as at a first sale day, says nothing of the target's skew.
    settled = 1.5 + 2 * (get(rule.process_noise, LEVEL) + get(rule.process_noise, SHOCK))
    skew = curvature(rule, wide * sqrt(minimum(settled / variance, 1.0)))
    rate = max(1 / (count - 1), tuning.CORRECTION_RATE)
    add(task.records, CORRECTION, rate * (skew - get(task.records, CORRECTION)))

    if rule.sizes.slots:
        state = rule.sizes.states - rule.sizes.effects - 1
        missed = error + get(rule.scratch.regressors, state) * get(task.means, state)
        remember_anomaly(
            rule, task, lane(missed, tuning.REFERENCE) if count > tuning.YOUNG_EVENTS else 0.0
        )
    return _clipped(error, tuning.CLIP * deviation)


@inner_kernel
def _clipped(value: Lanes, limit: Lanes) -> Lanes:
    return maximum(minimum(value, limit), 0 - limit)


@inner_kernel
def _track_quantile(rule: Constants, task: Task, target: float) -> None:
    """Shift the quantile until the right fraction of targets lies below it, whatever their
    shape."""
    point = _point(rule, task)
    if rule.loss.kind != SQUARED and target != point:
        depth = task.facts[DEPTH] + tuning.QUANTILE_RATE * (rule.quantile - (target < point))
        task.facts[DEPTH] = min(max(depth, -_MOST_DEPTH), _MOST_DEPTH)


@inner_kernel
def _remember_target(task: Task, target: float, count: float) -> None:
    facts, rate, size = task.facts, max(1 / count, tuning.LEAST_RATE), abs(target)
    facts[LARGEST] = max(facts[LARGEST], size)
    if facts[SIZE] and count > tuning.YOUNG_EVENTS:
        size = min(size, tuning.MOST_GROWTH * facts[SIZE] / facts[NONZERO])
    facts[SIZE] += rate * (size - facts[SIZE])
    facts[NONZERO] += rate * ((1.0 if target else 0.0) - facts[NONZERO])
    facts[NEGATIVES] += target < 0
    facts[FRACTIONALS] += target % 1 != 0


@inner_kernel
def keep_in_bounds(rule: Constants, row: Floats) -> None:
    """A series has no bounds."""
