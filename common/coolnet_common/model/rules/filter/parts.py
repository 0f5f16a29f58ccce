"""Crossed tasks borrow from their parts: each store and each item has an effect on the intercept.

A task's `parts` hold the sum of its parts' effects and that sum's precision, which it steps as it
does any common weight; then the two as they were handed out; then the numbers of its parts. The
coordinator's `effects` hold a mean and a variance for each part so far.
"""

from coolnet_common.arrays import Floats, Ints
from coolnet_common.jit import inner_kernel, lean_brief_kernel
from coolnet_common.model.rules.filter import tuning
from coolnet_common.model.rules.filter.state import task_in

SUM, PRECISION, GIVEN_SUM, GIVEN_PRECISION, PARTS = 0, 1, 2, 3, 4


@inner_kernel
def inherit(parts: Floats, effects: Floats) -> float:
    """Take the effects as they stand, and return by how much their sum has risen."""
    total = variance = 0.0
    for part in parts[PARTS:]:
        known = 0 <= 2 * part < len(effects)
        total += effects[2 * int(part)] if known else 0.0
        variance += effects[2 * int(part) + 1] if known else tuning.PART_PRIOR
    lift: float = total - parts[SUM]
    parts[SUM] = parts[GIVEN_SUM] = total
    parts[PRECISION] = parts[GIVEN_PRECISION] = 1 / variance
    return lift


@lean_brief_kernel
def merge_effects(cuts: Ints, rows: Floats, changed: Ints, effects: Floats) -> None:
    """What a task has gained is one observation of its sum. The parts take them in turn."""
    for place in changed:
        parts = task_in(cuts, rows[place]).parts
        gained = parts[PRECISION] - parts[GIVEN_PRECISION]
        if gained <= 1e-9 * parts[PRECISION] or parts[PARTS] < 0:
            continue
        moved = parts[SUM] - parts[GIVEN_SUM]
        error, variance = parts[GIVEN_SUM] + moved * parts[PRECISION] / gained, 1 / gained
        for part in parts[PARTS:]:
            error -= effects[2 * int(part)]
            variance += effects[2 * int(part) + 1]
        for part in parts[PARTS:]:
            gain = effects[2 * int(part) + 1] / variance
            effects[2 * int(part)] += gain * error
            effects[2 * int(part) + 1] *= 1 - gain
