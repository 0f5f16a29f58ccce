"""Compile the coordinator's kernels ahead of the first event, on throwaway state."""

import numpy as np

from coolnet_common.model.rules import rule_of
from coolnet_common.problem.schema import Problem
from coolnet_coordinator.intervals import Intervals
from coolnet_coordinator.rows import Rows, not_finite


def compile_coordinator(problem: Problem) -> None:
    """Call each kernel that this problem's rounds and predictions need."""
    rule, none = rule_of(problem), np.empty(0, np.int64)
    rows = Rows(rule.first_row, 1)
    rows.mark(none)
    not_finite(rows.values, none)
    rule.refresh(rows.values, none, none)
    rule.merge(rows.values, none)
    rule.confine(rows.values, none)
    forecasts = rule.forecast(rows.values, none, np.empty((0, len(problem.features))))
    Intervals(problem).see(forecasts, np.empty(0))
    if "metric" in problem.structure.name:
        from coolnet_coordinator.structures.metric import compile_metric

        compile_metric(problem, rule.layout)
