"""Structural zeros: a shop that is shut on Sundays, or whenever a flag says so (ours).

A linear model only comes near 0 on such days. So for each phase of the shortest cycles, and for
each feature at 0 and at 1, a task keeps how unlikely its latest unbroken run of zeros there is,
as −Σ log(1 − the fraction of targets that are not 0). Where that is high, it is taken to be closed.
"""

import math

from coolnet_common.jit import inner_kernel
from coolnet_common.model.rules.series import tuning
from coolnet_common.model.rules.series.state import NONZERO, Constants, Task


@inner_kernel
def _run_of(rule: Constants, condition: int) -> int:
    """The place in `zero_runs` of the event's phase (condition −1) or of an effect's value; or
    −1."""
    phases = rule.sizes.phases
    if condition < 0:
        return int(rule.scratch.event[0]["step"] % phases) if phases else -1
    value = rule.scratch.values[condition]
    return phases + 2 * condition + int(value) if value * (1 - value) == 0 else -1


@inner_kernel
def is_closed(rule: Constants, task: Task) -> bool:
    for condition in range(-1, rule.sizes.effects):
        run = _run_of(rule, condition)
        if run >= 0 and task.zero_runs[run] > tuning.CLOSED:
            return True
    return False


@inner_kernel
def remember_zeros(rule: Constants, task: Task, target: float) -> None:
    evidence = -math.log(1 - min(task.facts[NONZERO], tuning.MOST_NONZERO))
    for condition in range(-1, rule.sizes.effects):
        run = _run_of(rule, condition)
        if run >= 0:
            task.zero_runs[run] = 0.0 if target else task.zero_runs[run] + evidence
