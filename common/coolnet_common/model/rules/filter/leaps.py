"""Trips that are truly long. A step is bounded, so it would take many events to reach them.

A pair leaps to its first cost, however high, unless pairs already seen have strayed about as far.
It is then in doubt: it gives way to the triangles, and leaps again to its next cost. A young pair
also leaps down, as it may have started from another's wild cost.
"""

import math
from typing import Any

from coolnet_common.arrays import Floats
from coolnet_common.jit import inner_kernel
from coolnet_common.model.rules.filter.state import HIGHEST, Task

FAR = 4.0  # spreads
YOUNG = 10  # events
DOUBTED = 0.1  # a precision that is little beside a seen pair's, and much beside an unseen one's


@inner_kernel
def leap(task: Task, event: Any, variances: Floats, cost: float, count: float) -> bool:
    """Widen the base cost's variance if it is to leap. Return whether that leaves it in doubt."""
    excess = min(max((cost - event["mean"]) / event["size"], -1e50), 1e50)
    doubted, record = task.precisions[-1] == DOUBTED, task.statistics[HIGHEST]
    far = FAR * math.sqrt(event["noise"] + event["common"] + event["own"] * (not doubted))
    surprising: bool = (count == 1 and excess > max(far, 2 * record)) or (
        count <= YOUNG and excess < -far
    )
    if surprising or doubted:
        width = 100 * excess * excess
        variances[-1] += width
        event["own"] += width
        event["level"] += width
    elif count > 1:
        task.statistics[HIGHEST] = max(record, excess)
    return surprising and not doubted
