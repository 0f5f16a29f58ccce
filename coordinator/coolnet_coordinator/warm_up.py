"""Compile the coordinator's kernels ahead of the first event, on throwaway state."""

import numpy as np

from coolnet_common.model.rules import rule_of
from coolnet_common.model.rules.base import Rule
from coolnet_common.problem.file import build_problem
from coolnet_common.problem.formats import NEWEST
from coolnet_common.problem.schema import Problem
from coolnet_coordinator.intervals import Intervals
from coolnet_coordinator.rows import Rows, all_finite


def compile_coordinator(problem: Problem) -> None:
    """Call each kernel that this problem's rounds and predictions need."""
    rule = rule_of(problem)
    _compile_rounds(problem, rule)
    nothing = np.empty((0, len(problem.features)))
    rule.forecast(rule.first_row[None], np.empty(0, np.int64), nothing, np.empty((0, 2)))
    if "metric" in problem.structure.name:
        from coolnet_coordinator.structures.metric import compile_metric

        compile_metric(problem, rule.layout)


def compile_rounds_of(rule: str) -> None:
    """The kernels of a round that every problem with this rule needs."""
    tables = {"format": NEWEST, "tasks": {"limit": 1}, "rule": {"name": rule}}
    bounded = {"structure": {"name": "shared"}, "weights": {"lower": 0, "upper": 1}}
    problem = build_problem(tables | bounded if rule == "paper" else tables)
    _compile_rounds(problem, rule_of(problem))


def _compile_rounds(problem: Problem, rule: Rule) -> None:
    none = np.empty(0, np.int64)
    rows = Rows(rule.first_row, 1)
    rows.mark(none)
    all_finite(rows.values, none, rule.common)
    rule.refresh(rows.values, none)
    rule.merge(rows.values, none)
    rule.confine(rows.values, none)
    Intervals(problem).see(np.empty((0, 2)), np.empty(0))
