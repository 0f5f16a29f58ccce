"""Crossed tasks borrow from their parts: each store and each item has an effect on the intercept.

A task's `lineage` is the sum of its parts' effects and that sum's precision, which it steps as it
does any common weight; then the two as they were handed out; then the numbers of its parts. The
coordinator's `effects` hold a mean and a variance for each part so far.
"""

from coolnet_common.arrays import Floats, Ints
from coolnet_common.jit import inner_kernel, lean_brief_kernel
from coolnet_common.model.rules.filter.state import task_in

SUM, PRECISION, GIVEN_SUM, GIVEN_PRECISION, PARTS = 0, 1, 2, 3, 4
PRIOR = 0.5  # the variance of a part's effect


@inner_kernel
def inherit(lineage: Floats, effects: Floats) -> float:
    """Take the effects as they stand, and return by how much their sum has risen."""
    total = variance = 0.0
    for part in lineage[PARTS:]:
        known = 0 <= 2 * part < len(effects)
        total += effects[2 * int(part)] if known else 0.0
        variance += effects[2 * int(part) + 1] if known else PRIOR
    lift: float = total - lineage[SUM]
    lineage[SUM] = lineage[GIVEN_SUM] = total
    lineage[PRECISION] = lineage[GIVEN_PRECISION] = 1 / variance
    return lift


@lean_brief_kernel
def merge_effects(cuts: Ints, rows: Floats, changed: Ints, effects: Floats) -> None:
    """What a task has gained is one observation of its sum. The parts take them in turn."""
    for place in changed:
        lineage = task_in(cuts, rows[place]).lineage
        gained = lineage[PRECISION] - lineage[GIVEN_PRECISION]
        if gained <= 1e-9 * lineage[PRECISION] or lineage[PARTS] < 0:
            continue
        moved = lineage[SUM] - lineage[GIVEN_SUM]
        error, variance = lineage[GIVEN_SUM] + moved * lineage[PRECISION] / gained, 1 / gained
        for part in lineage[PARTS:]:
            error -= effects[2 * int(part)]
            variance += effects[2 * int(part) + 1]
        for part in lineage[PARTS:]:
            share = effects[2 * int(part) + 1] / variance
            effects[2 * int(part)] += share * error
            effects[2 * int(part) + 1] *= 1 - share
