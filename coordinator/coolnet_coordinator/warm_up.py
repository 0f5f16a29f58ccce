"""Compile the coordinator's kernels ahead of the first event, on throwaway state.

Run as a program with the names of a rule and a structure, it puts their rounds in the cache.
"""

import gc
import sys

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
    rule, nothing = rule_of(problem), np.empty((0, len(problem.features)))
    _compile_rounds(problem, rule)
    rule.forecast(rule.first_row[None], np.empty(0, np.int64), nothing, np.empty((0, 2)))
    rule.confine(rule.first_row[None], np.empty(0, np.int64))


def _compile_rounds(problem: Problem, rule: Rule) -> None:
    none, rows = np.empty(0, np.int64), Rows(rule.first_row, 1)
    rule.refresh(rows.values, none)
    rule.merge(rows.values, none)
    rows.mark(none)
    Intervals(problem).see(np.empty((0, 2)), np.empty(0))
    all_finite(rows.values, none, rule.common)
    if "metric" in problem.structure.name:
        from coolnet_coordinator.structures.metric import compile_metric

        compile_metric(problem, rule.layout)


def _stand_in(rule: str, structure: str) -> Problem:
    """A kernel is compiled for types, which do not vary with a problem's size."""
    tables = {"format": NEWEST, "tasks": {"limit": 2}, "rule": {"name": rule}}
    bounded = {"weights": {"lower": 0, "upper": 1}, "structure": {"name": "shared"}}
    if "metric" in structure:
        pairs = {"tasks": {"columns": ["a", "b"], "limit": 2}, "structure": {"name": structure}}
        return build_problem(tables | bounded | pairs)
    return build_problem(tables | bounded if rule == "paper" else tables)


if __name__ == "__main__":
    gc.disable()
    problem = _stand_in(*sys.argv[1:])
    _compile_rounds(problem, rule_of(problem))
