"""The filter's round: what the tasks have learned about their common part becomes everyone's."""

from coolnet_common.arrays import Floats, Ints
from coolnet_common.jit import inner_kernel, lean_brief_kernel
from coolnet_common.model.rules.filter.packed import add_product, invert
from coolnet_common.model.rules.filter.parts import inherit
from coolnet_common.model.rules.filter.prices import BIASES, add_bias_noise
from coolnet_common.model.rules.filter.state import (
    COMMON_LEVEL,
    EVENTS,
    INTERCEPT,
    STATISTICS,
    Constants,
    Sizes,
    Task,
    task_in,
)


def room_for(sizes: Sizes) -> int:
    """The cells that a merge works in."""
    return 3 * STATISTICS + 3 * sizes.common + sizes.dense**2


@lean_brief_kernel
def merge(rule: Constants, rows: Floats, changed: Ints, common: Floats, room: Floats) -> None:
    """`common` begins with a row, whose `information` is the whole precision matrix Λ."""
    pooled = task_in(rule.cuts, common)
    before = pooled.statistics[EVENTS]
    _merge_statistics(rule, rows, changed, pooled, room)
    _merge_dense(rule, rows, changed, pooled, room)
    _merge_others(rule, rows, changed, pooled, room)
    if rule.pricing.earning:
        add_bias_noise(pooled.common_precisions[-BIASES:], pooled.statistics[EVENTS] - before)
    if rule.bounds.any:
        for column, entry in enumerate(rule.columns):
            place = entry["common"]
            if place >= 0 and not entry["own_prior"]:
                limits, weight = rule.bounds.limits[column], entry["start"] + pooled.common[place]
                pooled.common[place] = min(max(weight, limits["lower"]), limits["upper"])
                pooled.common[place] -= entry["start"]


@inner_kernel
def _merge_statistics(
    rule: Constants, rows: Floats, changed: Ints, pooled: Task, room: Floats
) -> None:
    """Add up the tasks' changes, less what they overlap.

    Tasks that each replaced a fraction ρ of a running mean have together replaced 1 − Π(1 − ρ),
    which is less than Σρ. Scaled by that ratio, the result lies between the old value and what
    their events showed (ours).
    """
    moved, replaced, kept = room, room[STATISTICS:], room[2 * STATISTICS :]
    for k in range(STATISTICS):
        moved[k], replaced[k], kept[k] = 0.0, 0.0, 1.0
    for place in changed:
        task = task_in(rule.cuts, rows[place])
        _raise_to(task.highest_target, pooled.highest_target)
        _raise_to(task.largest_error, pooled.largest_error)
        for k in range(STATISTICS):
            moved[k] += task.statistics[k] - pooled.statistics[k]
            replaced[k] += task.replaced[k]
            kept[k] *= 1 - task.replaced[k]
    for k in range(STATISTICS):
        overlap = (1 - kept[k]) / replaced[k] if replaced[k] > 1e-9 else 1.0
        value = pooled.statistics[k] + overlap * moved[k]
        pooled.statistics[k] = min(max(value, rule.least[k]), rule.most[k])


@inner_kernel
def _merge_dense(rule: Constants, rows: Floats, changed: Ints, pooled: Task, room: Floats) -> None:
    """The product of the tasks' posteriors, in which their common prior counts once (Tresp 2000):

    Λ′ = Λ + Σ ΔΛ_z and β′ = β + Λ′⁻¹ Σ (Λ + ΔΛ_z)(β_z − β).
    """
    dense = rule.sizes.dense
    apart, all_apart, weighted = room[:dense], room[dense : 2 * dense], room[2 * dense : 3 * dense]
    gained = room[3 * dense : 3 * dense + len(pooled.information)]
    _clear(room)
    for place in changed:
        task = task_in(rule.cuts, rows[place])
        for j in range(dense):
            apart[j] = task.common[j] - pooled.common[j]
            all_apart[j] += apart[j]
        add_product(task.information, apart, weighted)
        for cell in range(len(gained)):
            gained[cell] += task.information[cell]
    add_product(pooled.information, all_apart, weighted)
    for cell in range(len(gained)):
        pooled.information[cell] += gained[cell]
    invert(pooled.information, pooled.covariance, apart)
    add_product(pooled.covariance, weighted, pooled.common[:dense])


@inner_kernel
def _merge_others(rule: Constants, rows: Floats, changed: Ints, pooled: Task, room: Floats) -> None:
    """The same product, weight by weight."""
    dense, count = rule.sizes.dense, len(pooled.common_precisions)
    weighted, gained = room, room[count:]
    _clear(room)
    for place in changed:
        task = task_in(rule.cuts, rows[place])
        for j in range(count):
            weighted[j] += task.common_precisions[j] * (
                task.common[dense + j] - pooled.common[dense + j]
            )
            gained[j] += task.common_precisions[j] - pooled.common_precisions[j]
    # With no covariance, tasks that stepped apart may all have corrected the same error through
    # each feature. `overlap` bounds by how much, and scales their sum back, at most to their
    # average.
    overlap, features = 0.0, rule.terms.features
    for k in range(len(features)):
        most = 0.0
        stop = features[k + 1]["column"] if k + 1 < len(features) else len(rule.columns) - 1
        for entry in rule.columns[features[k]["column"] : stop]:
            j = entry["common"] - dense
            if j >= 0:
                most = max(most, gained[j] / (pooled.common_precisions[j] + gained[j]))
        overlap += most
    for j in range(count):
        before = pooled.common_precisions[j]
        if gained[j] or weighted[j]:
            divisor = min(
                (before + gained[j]) * max(overlap, 1.0), len(changed) * before + gained[j]
            )
            pooled.common[dense + j] += weighted[j] / divisor
            pooled.common_precisions[j] = before + gained[j]


@lean_brief_kernel
def refresh(rule: Constants, common: Floats, rows: Floats, places: Ints) -> None:
    """Give these rows the common part, and move their weights by as much as it has moved."""
    pooled, last = task_in(rule.cuts, common), len(rule.columns) - 1
    for place in places:
        task = task_in(rule.cuts, rows[place])
        task.weights[last] += pooled.statistics[COMMON_LEVEL] - task.statistics[COMMON_LEVEL]
        for j in range(rule.sizes.dense if rule.compensates else 0):
            task.weights[last] -= task.sensitivity[j] * (pooled.common[j] - task.common[j])
        if len(task.parts):
            lift = inherit(task.parts, common[rows.shape[1] :])
            task.weights[last] += (1 - task.sensitivity[0]) * lift
        for column, entry in enumerate(rule.columns):
            j = entry["common"]
            if j < 0:
                continue
            if entry["own_prior"]:
                task.weights[column] += pooled.common[j] - task.common[j]
            else:  # the same in every task, to the bit
                level = pooled.statistics[COMMON_LEVEL] if entry["kind"] == INTERCEPT else 0.0
                task.weights[column] = entry["start"] + pooled.common[j] + level
        if rule.compensates and rule.bounds.any:
            limits = rule.bounds.limits[last]
            task.weights[last] = min(max(task.weights[last], limits["lower"]), limits["upper"])
        _copy(pooled.statistics, task.statistics)
        _copy(pooled.highest_target, task.highest_target)
        _copy(pooled.largest_error, task.largest_error)
        _copy(pooled.common, task.common)
        _copy(pooled.common_precisions, task.common_precisions)
        _copy(pooled.covariance, task.covariance)
        _clear(task.replaced)
        _clear(task.information)


@inner_kernel
def _copy(source: Floats, destination: Floats) -> None:
    for cell in range(len(source)):
        destination[cell] = source[cell]


@inner_kernel
def _raise_to(source: Floats, destination: Floats) -> None:
    for cell in range(len(source)):
        destination[cell] = max(destination[cell], source[cell])


@inner_kernel
def _clear(cells: Floats) -> None:
    for cell in range(len(cells)):
        cells[cell] = 0.0
