"""From an event's time and features to the regressors x, and what a task remembers of them."""

import math

from coolnet_common.arrays import Floats
from coolnet_common.jit import inner_kernel
from coolnet_common.jit.lanes import Lanes, every, get, lane, maximum, minimum, put
from coolnet_common.model.links import to_link
from coolnet_common.model.rules.series import tuning
from coolnet_common.model.rules.series.clock import slot_of, step_of, write_seasons
from coolnet_common.model.rules.series.links import by_link
from coolnet_common.model.rules.series.state import (
    CLOCK,
    EARLIER_CLOCK,
    FIRST_STEP,
    LAST_ANOMALY,
    LAST_SLOT,
    NOISE,
    SEASONS,
    Constants,
    Task,
    has_pool,
)
from coolnet_common.problem.grid import YEAR

_MOST_ANOMALY = 5.0
_LARGEST = 1e4  # of a regressor: a wild feature must not swamp the covariance's precision


@inner_kernel
def read_time(rule: Constants, task: Task, seconds: float, count: float) -> None:
    """Find the event's step, and how many have elapsed. With no date, it is the task's next."""
    event, facts = rule.scratch.event[0], task.facts
    step = facts[CLOCK] + 1 if math.isnan(seconds) else step_of(rule.clock.grid, seconds)
    event["step"], event["elapsed"] = step, step - facts[CLOCK] if count else 0.0
    # A mistyped year would make every later row a late one. So a leap longer than the whole
    # history is taken back if the next row goes on from before it.
    leap, after = facts[CLOCK] - facts[EARLIER_CLOCK], step - facts[EARLIER_CLOCK]
    if leap > max(facts[EARLIER_CLOCK] - facts[FIRST_STEP], rule.horizon) and 0 < 2 * after < leap:
        event["elapsed"] = after


@inner_kernel
def write_regressors(rule: Constants, task: Task, features: Floats) -> Lanes:
    """Write all but the first three. Return the variance that missing features add."""
    scratch, first = rule.scratch, rule.sizes.states - rule.sizes.effects
    event, unknown = scratch.event[0], every(0.0)
    write_seasons(rule.clock, event["step"], scratch.regressors, SEASONS)
    if rule.sizes.slots:
        event["slot"] = slot = slot_of(rule.clock.grid, event["step"], rule.sizes.slots)
        put(scratch.regressors, first - 1, _anomaly(rule, task, event["step"], slot))
    for k, effect in enumerate(rule.effects):
        value = features[effect["feature"]]
        if effect["level"] >= 0:
            value = math.nan if value < 0 else 1.0 if value == effect["level"] else 0.0
        scratch.values[k] = value
        if math.isnan(value):
            value = task.usual[k]
            swing = regressor(rule, task, k, value + math.sqrt(task.variances[k]))
            swing = (swing - regressor(rule, task, k, value)) * get(task.means, first + k)
            unknown = unknown + swing * swing
        put(scratch.regressors, first + k, regressor(rule, task, k, value))
    return unknown


@inner_kernel
def regressor(rule: Constants, task: Task, k: int, value: float) -> Lanes:
    """A number is measured from the task's first. With a knee it is relative to that, and under
    the logarithm its effect is then an elasticity. A category's level is 0 or 1."""
    effect, reference, knee = rule.effects[k], task.references[k], rule.effects[k]["knee"]
    if effect["level"] >= 0:
        return every(value)
    if not task.counts[k]:
        return every(0.0)
    result = every((value - reference) / effect["scale"])
    if knee:
        relative = (value - reference) / max(abs(reference), knee)
        result = by_link(rule, relative, relative, to_link(value, knee) - to_link(reference, knee))
    return maximum(minimum(result, _LARGEST), -_LARGEST)


@inner_kernel
def remember_features(rule: Constants, task: Task) -> None:
    for k, value in enumerate(rule.scratch.values):
        if math.isnan(value):
            continue
        if not task.counts[k]:
            task.references[k] = value
        task.counts[k] += 1
        rate, change = max(1 / task.counts[k], tuning.LEAST_RATE), value - task.usual[k]
        task.usual[k] += rate * change
        task.variances[k] = (1 - rate) * (task.variances[k] + rate * change * change)


@inner_kernel
def _anomaly(rule: Constants, task: Task, step: float, slot: int) -> Lanes:
    """What the task and the pool missed on this date in earlier years, unless noise explains it.

    It is a logarithm, and each link takes it as a change relative to the task's size.
    """
    own = years_seen(rule, task, step)
    pooled = tuning.POOLED_ANOMALY_YEARS if has_pool(task) else 0.0
    anomaly = (own * task.anomalies[slot] + pooled * task.pooled_anomalies[slot]) / max(
        own + pooled, 1
    )
    least = tuning.ANOMALY_DEVIATIONS**2 * lane(get(task.records, NOISE), tuning.REFERENCE)
    if anomaly * anomaly <= least:
        return every(0.0)
    anomaly = min(anomaly - least / anomaly, _MOST_ANOMALY)
    return by_link(rule, math.expm1(anomaly), math.expm1(anomaly / 2), anomaly)


@inner_kernel
def years_seen(rule: Constants, task: Task, step: float) -> float:
    """How many earlier years the task's anomalies are a mean of, at this step."""
    years = (step + 1 - task.facts[FIRST_STEP]) * rule.clock.grid.seconds / YEAR
    return (
        min(max(math.floor(years), 0.0), tuning.ANOMALY_YEARS)
        if task.facts[CLOCK] != task.facts[FIRST_STEP]
        else 0.0
    )


@inner_kernel
def remember_anomaly(rule: Constants, task: Task, error: float) -> None:
    """Keep what the seasons missed for the same date next year.

    It is entered one event later. Otherwise a round could show it to tasks that have yet to
    predict this same date, and they would learn to trust anomalies too much.
    """
    facts, event = task.facts, rule.scratch.event[0]
    slot = int(facts[LAST_SLOT])
    years = min(years_seen(rule, task, facts[CLOCK]) + 1, tuning.ANOMALY_YEARS)
    task.anomalies[slot] += (facts[LAST_ANOMALY] - task.anomalies[slot]) / years
    facts[LAST_SLOT], facts[LAST_ANOMALY] = event["slot"], error
