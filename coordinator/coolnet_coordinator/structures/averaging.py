"""Shared weights, for which the projection is a weighted average.

Tasks that have not stepped since the last round all hold its average, so the new one is

    old + Σ Q_z (w̃_z − old) / total, summed over the tasks that have,

and a round takes time in proportion to those. Under the paper's rule, `total` is Σ Q_z over all
tasks. Under the adaptive rule the precisions are pooled too: every task leaves a round with the
experience of all, and so takes the small steps that suit it. `total` then counts that common
experience once. This is the same average as if each task had stepped by its own part of Q.
"""

import numpy as np

from coolnet_common.arrays import Floats, Ints
from coolnet_common.jit import brief_kernel
from coolnet_common.model.rules.adaptive import restrain
from coolnet_common.model.rules.base import Rule, confine, confine_all, first_row
from coolnet_common.problem.layout import Layout
from coolnet_common.problem.schema import Problem
from coolnet_coordinator.structures.base import Structure


class Averaging(Structure):
    def __init__(self, problem: Problem, layout: Layout, rule: Rule) -> None:
        self._rule, self._weighted = rule, problem.coordination.weighted
        self._columns = np.flatnonzero(layout.shared)
        self._common = first_row(rule, layout)  # holds the averages, and their totals as Q
        self._counted = np.zeros(0)  # the paper's rule: each task's part of those totals
        self._copied, self._shared = self._columns, len(self._columns)
        if not rule.paper:
            self._columns = np.append(self._columns, np.r_[layout.statistics])
            self._copied = np.append(self._columns, self._columns + layout.precisions.start)

    def project(self, rows: Floats, changed: Ints, gap: float) -> float:
        if self._rule.paper:
            if (missing := len(rows) - len(self._counted)) > 0:
                self._counted = np.pad(self._counted, (0, max(missing, len(self._counted))))
            _average(rows, changed, self._columns, self._common, self._counted, self._weighted)
        else:
            _pool(rows, changed, self._columns, self._shared, self._common)
            restrain(self._rule, self._common)
        if self._rule.bounded:
            confine(self._rule, self._common)
            confine_all(self._rule, rows, changed)
        return 0.0

    def refresh(self, rows: Floats, tasks: Ints) -> None:
        _copy(self._common, self._copied, rows, tasks)

    def save(self) -> Floats:
        return np.concatenate([self._common, self._counted])

    def restore(self, saved: Floats) -> None:
        self._common, self._counted = np.split(saved, [len(self._common)])


@brief_kernel
def _average(
    rows: Floats, changed: Ints, columns: Ints, common: Floats, counted: Floats, weighted: bool
) -> None:
    first = len(common) // 2  # of the precisions, which are all √τ
    for task in changed:
        common[first] += rows[task, first] - counted[task]
        counted[task] = rows[task, first]
    for column in columns:
        pull = 0.0
        for task in changed:
            pull += (counted[task] if weighted else 1.0) * (rows[task, column] - common[column])
        common[column] += pull / (common[first] if weighted else len(rows))


@brief_kernel
def _pool(rows: Floats, changed: Ints, columns: Ints, shared: int, common: Floats) -> None:
    """The first `shared` of the columns are weights, and the rest the rule's statistics."""
    first = len(common) // 2
    pull, gained = np.zeros(len(columns)), np.zeros(len(columns))
    for task in changed:
        for k, column in enumerate(columns):
            precision = rows[task, first + column]
            pull[k] += precision * (rows[task, column] - common[column])
            gained[k] += precision - common[first + column]
    # Tasks that stepped apart may all have corrected the same error. `load` bounds by how much
    # their sum can overshoot, and scales it back, at most to the plain average of those tasks.
    load = 0.0
    for k, column in enumerate(columns[:shared]):
        load += gained[k] / (common[first + column] + gained[k])
    for k, column in enumerate(columns):
        before = common[first + column]
        total = before + gained[k]
        common[column] += pull[k] / min(total * max(load, 1.0), len(changed) * before + gained[k])
        common[first + column] = total


@brief_kernel
def _copy(common: Floats, columns: Ints, rows: Floats, tasks: Ints) -> None:
    for task in tasks:
        for column in columns:
            rows[task, column] = common[column]
