"""The filter's round: what the tasks have learned about their common part becomes everyone's."""

from coolnet_common.arrays import Floats, Ints
from coolnet_common.jit import inner_kernel, lean_brief_kernel
from coolnet_common.model.rules.filter.packed import add_product, invert
from coolnet_common.model.rules.filter.parts import inherit
from coolnet_common.model.rules.filter.prices import BIASES, loosen
from coolnet_common.model.rules.filter.state import (
    EVENTS,
    HIGHEST,
    INTERCEPT,
    LEAST,
    MOST,
    STATISTICS,
    TIDE,
    Sizes,
    Task,
    task_in,
)
from coolnet_common.model.rules.filter.step import Constants


def room_for(sizes: Sizes) -> int:
    """The cells that a merge works in."""
    return 3 * STATISTICS + 3 * sizes.common + sizes.dense**2


@lean_brief_kernel
def merge(rule: Constants, rows: Floats, changed: Ints, common: Floats, room: Floats) -> None:
    """`common` begins with a row, whose `gained` is the dense parts' whole precision matrix."""
    pooled = task_in(rule.cuts, common)
    before = pooled.statistics[EVENTS]
    _merge_statistics(rule, rows, changed, pooled, room)
    _merge_dense(rule, rows, changed, pooled, room)
    _merge_others(rule, rows, changed, pooled, room)
    if rule.pricing.earning:
        loosen(pooled.firmness[-BIASES:], pooled.statistics[EVENTS] - before)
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

    Tasks that each renewed a share of a running mean have together renewed less than the sum of
    those shares. Scaled so, the result lies between the old value and what their events showed.
    """
    moved, renewed, kept = room, room[STATISTICS:], room[2 * STATISTICS :]
    for k in range(STATISTICS):
        moved[k], renewed[k], kept[k] = 0.0, 0.0, 1.0
    highest = pooled.statistics[HIGHEST]
    for place in changed:
        task = task_in(rule.cuts, rows[place])
        highest = max(highest, task.statistics[HIGHEST])
        for k in range(STATISTICS):
            moved[k] += task.statistics[k] - pooled.statistics[k]
            renewed[k] += task.renewed[k]
            kept[k] *= 1 - task.renewed[k]
    for k in range(STATISTICS):
        overlap = (1 - kept[k]) / renewed[k] if renewed[k] > 1e-9 else 1.0
        value = pooled.statistics[k] + overlap * moved[k]
        pooled.statistics[k] = min(max(value, LEAST[k]), MOST[k])
    pooled.statistics[HIGHEST] = highest


@inner_kernel
def _merge_dense(rule: Constants, rows: Floats, changed: Ints, pooled: Task, room: Floats) -> None:
    """The average of the tasks' copies in the metric of their Q, a full matrix.

    Each Q is the common one plus what the task gained, and the common one counts once.
    """
    dense = rule.sizes.dense
    apart, all_apart, pull = room[:dense], room[dense : 2 * dense], room[2 * dense : 3 * dense]
    gained = room[3 * dense : 3 * dense + len(pooled.gained)]
    _clear(room)
    for place in changed:
        task = task_in(rule.cuts, rows[place])
        for j in range(dense):
            apart[j] = task.common[j] - pooled.common[j]
            all_apart[j] += apart[j]
        add_product(task.gained, apart, pull)
        for cell in range(len(gained)):
            gained[cell] += task.gained[cell]
    add_product(pooled.gained, all_apart, pull)
    for cell in range(len(gained)):
        pooled.gained[cell] += gained[cell]
    invert(pooled.gained, pooled.covariance, apart)
    add_product(pooled.covariance, pull, pooled.common[:dense])


@inner_kernel
def _merge_others(rule: Constants, rows: Floats, changed: Ints, pooled: Task, room: Floats) -> None:
    """The same average, weight by weight."""
    dense, count = rule.sizes.dense, len(pooled.firmness)
    pull, gained = room, room[count:]
    _clear(room)
    for place in changed:
        task = task_in(rule.cuts, rows[place])
        for j in range(count):
            pull[j] += task.firmness[j] * (task.common[dense + j] - pooled.common[dense + j])
            gained[j] += task.firmness[j] - pooled.firmness[j]
    # With no covariance, tasks that stepped apart may all have corrected the same error through
    # each feature. `load` bounds by how much, and scales their sum back, at most to their average.
    load, features = 0.0, rule.terms.features
    for k in range(len(features)):
        most = 0.0
        stop = features[k + 1]["column"] if k + 1 < len(features) else len(rule.columns) - 1
        for entry in rule.columns[features[k]["column"] : stop]:
            j = entry["common"] - dense
            if j >= 0:
                most = max(most, gained[j] / (pooled.firmness[j] + gained[j]))
        load += most
    for j in range(count):
        before = pooled.firmness[j]
        if gained[j] or pull[j]:
            resistance = min(
                (before + gained[j]) * max(load, 1.0), len(changed) * before + gained[j]
            )
            pooled.common[dense + j] += pull[j] / resistance
            pooled.firmness[j] = before + gained[j]


@lean_brief_kernel
def refresh(rule: Constants, common: Floats, rows: Floats, places: Ints) -> None:
    """Give these rows the common part, and move their weights by as much as it has moved."""
    pooled, last = task_in(rule.cuts, common), len(rule.columns) - 1
    for place in places:
        task = task_in(rule.cuts, rows[place])
        task.weights[last] += pooled.statistics[TIDE] - task.statistics[TIDE]
        for j in range(rule.sizes.dense if rule.anchored else 0):
            task.weights[last] -= task.anchor[j] * (pooled.common[j] - task.common[j])
        if len(task.lineage):
            lift = inherit(task.lineage, common[rows.shape[1] :])
            task.weights[last] += (1 - task.anchor[0]) * lift
        for column, entry in enumerate(rule.columns):
            j = entry["common"]
            if j < 0:
                continue
            if entry["own_prior"]:
                task.weights[column] += pooled.common[j] - task.common[j]
            else:  # the same in every task, to the bit
                tide = pooled.statistics[TIDE] if entry["kind"] == INTERCEPT else 0.0
                task.weights[column] = entry["start"] + pooled.common[j] + tide
        if rule.anchored and rule.bounds.any:
            limits = rule.bounds.limits[last]
            task.weights[last] = min(max(task.weights[last], limits["lower"]), limits["upper"])
        _copy(pooled.statistics, task.statistics)
        _copy(pooled.common, task.common)
        _copy(pooled.firmness, task.firmness)
        _copy(pooled.covariance, task.covariance)
        _clear(task.renewed)
        _clear(task.gained)


@inner_kernel
def _copy(source: Floats, destination: Floats) -> None:
    for cell in range(len(source)):
        destination[cell] = source[cell]


@inner_kernel
def _clear(cells: Floats) -> None:
    for cell in range(len(cells)):
        cells[cell] = 0.0
