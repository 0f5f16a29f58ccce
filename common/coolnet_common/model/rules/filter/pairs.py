"""What the filter does for the costs of pairs alone (ours). On other problems it does nothing.

A step is bounded, so a truly long trip would take many events to reach. So a pair leaps to its
first cost, however high, unless pairs already seen have strayed about as far. That cost is then
held loosely: it gives way to a detour of seen pairs, and the pair leaps again to its next cost. A
young pair also leaps down, as it may have started from another's wild cost.
"""

import math

from coolnet_common.jit import inner_kernel
from coolnet_common.model.rules.filter import tuning
from coolnet_common.model.rules.filter.state import Constants, Task, widen_intercept


@inner_kernel
def trip_length(rule: Constants, task: Task, cost: float) -> float:
    """The factor on the noise's variance: a cost over the usual one, as a longer trip varies more.

    A measured base cost beyond the range of that ratio may well be wild. There the standard
    deviation grows in proportion, so that in a round it gives way to a detour of ordinary trips.
    """
    usual: float = rule.columns[-1]["start"]
    if not rule.metric or usual <= 0:
        return 1.0
    shortest, longest = tuning.TRIP_LENGTHS
    measured = task.weights[-1] if task.precisions[-1] else 0.0
    beyond = min(max(measured / (longest * usual), 1.0), tuning.MOST_BEYOND)
    return min(max(cost / usual, shortest), longest) * beyond * beyond


@inner_kernel
def allow_leap(rule: Constants, task: Task, cost: float, count: float) -> int:
    """Add to the base cost's prior variance if it is to leap. Return the run of outliers that is
    then unconfirmed: 1 after a leap up to one cost, −1 after a leap down, and otherwise 0."""
    if not rule.leaps:
        return 0
    event = rule.scratch.event[0]
    innovation = min(max((cost - event["mean"]) / event["scale"], -1e50), 1e50)
    held_loosely = task.unconfirmed[0] != 0
    far = tuning.LEAP_DEVIATIONS * math.sqrt(event["noise"] + event["common"] + event["own"])
    # A start far above the usual cost may be the triangles' echo of another pair's cost. The test
    # is by ratio, since wild costs inflate the noise, and `far` with it.
    raised = task.weights[-1] > tuning.LEAP_RATIO * rule.columns[-1]["start"] > 0
    outlying = innovation > max(far, tuning.LEAP_OVER_RECORD * task.largest_error[0])
    up = count == 1 and (outlying or (raised and innovation > 0))
    far_below = innovation < -far or (raised and event["mean"] > tuning.LEAP_RATIO * cost)
    down = count <= tuning.LEAP_EVENTS and far_below
    if up or down or held_loosely:
        widen_intercept(rule.scratch, tuning.LEAP_VARIANCE * innovation * innovation)
    elif count > 1:
        task.largest_error[0] = max(task.largest_error[0], innovation)
    if held_loosely or not (up or down):
        return 0
    return 1 if up else -1


@inner_kernel
def hold_loosely(rule: Constants, task: Task, unconfirmed: int) -> None:
    if rule.leaps:
        task.unconfirmed[0] = unconfirmed
    if unconfirmed:
        task.precisions[-1] = tuning.VAGUE_PRECISION
