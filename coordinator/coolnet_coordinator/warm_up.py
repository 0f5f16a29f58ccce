"""Compile the coordinator's kernels ahead of the first event, on throwaway state."""

import numpy as np

from coolnet_common.model.rules import rule_of
from coolnet_common.problem.schema import Problem
from coolnet_coordinator.intervals import Intervals
from coolnet_coordinator.rows import Rows, all_finite


def compile_coordinator(problem: Problem) -> None:
    """Call each kernel that this problem's rounds and predictions need."""
    rule, none = rule_of(problem), np.empty(0, np.int64)
    rows = Rows(rule.first_row, 1)
    rule.forecast(rows.values, none, np.empty((0, len(problem.features))), np.empty((0, 2)))
    rule.confine(rows.values, none)
    rule.refresh(rows.values, none)
    rule.merge(rows.values, none)
    rows.mark(none)
    Intervals(problem).see(np.empty((0, 2)), np.empty(0))
    all_finite(rows.values, none, rule.common)
    if "metric" in problem.structure.name:
        from coolnet_coordinator.structures.metric import compile_metric

        compile_metric(problem, rule.layout)
