"""The defaults that depend on a problem's format or size.

They are written into the problem when it is built, so a stored one never depends on them again.
"""

import math

from msgspec.structs import replace

from coolnet_common import limits
from coolnet_common.problem.features import Feature, width_of
from coolnet_common.problem.formats import Format, format_of
from coolnet_common.problem.schema import Problem, RuleName

LEAST_SPARE_LEVELS = 16
SPARE_SERIES_LEVELS = 2  # each costs a row and a column of every covariance
MOST_DENSE = 32
COVARIANCE_CELLS = 100_000_000  # what the default `rule.dense` allows all tasks together


def with_defaults(problem: Problem, *, rule_is_named: bool, beta_is_named: bool) -> Problem:
    meaning = format_of(problem)
    if not rule_is_named:
        name = "series" if problem.time else default_rule(meaning, problem.loss.name)
        problem = replace(problem, rule=replace(problem.rule, name=name))
    if problem.rule.name == "filter" and problem.rule.dense is None:
        dense = dense_for(problem.tasks.capacity)
        problem = replace(problem, rule=replace(problem.rule, dense=dense))
    if not beta_is_named:
        plan = replace(problem.coordination, beta=default_beta(problem))
        problem = replace(problem, coordination=plan)
    if (time := problem.time) and all(each.part != "time" for each in problem.features):
        clock = Feature(time.column, date=time.column, part="time")
        problem = replace(problem, features=(clock, *problem.features))
    if meaning.late_levels:
        problem = replace(problem, features=_with_room(problem))
    return problem


def default_rule(meaning: Format, loss: str) -> RuleName:
    """The filter needs targets, which the gradient loss does not give."""
    return "adaptive" if loss == "gradient" else meaning.rule


def dense_for(tasks: int) -> int:
    """The most weights for which this many tasks can afford a full covariance."""
    return max(min(math.isqrt(COVARIANCE_CELLS // (tasks or 1)), MOST_DENSE), 1)


def has_sized_rounds(problem: Problem) -> bool:
    """Whether the default schedule and gap go by the number of pairs."""
    sized = format_of(problem).sized_rounds and problem.rule.name != "paper"
    return sized and problem.structure.has_triangles


def default_beta(problem: Problem) -> float | None:
    return None if has_sized_rounds(problem) else 1.0


def spare_levels(listed: int, rule: str) -> int:
    """The room for new levels that a category gets if it states no limit."""
    return SPARE_SERIES_LEVELS if rule == "series" else max(listed, LEAST_SPARE_LEVELS)


def _with_room(problem: Problem) -> tuple[Feature, ...]:
    """Give each category room for new levels, as far as the limits on weights leave any."""
    unlimited = [each for each in problem.features if each.levels and each.limit is None]
    most = min(limits.MAX_TASK_WEIGHTS, limits.MAX_TOTAL_WEIGHTS // (problem.tasks.capacity or 1))
    free = most - width_of(problem.features)
    share = max(free, 0) // (len(unlimited) or 1)
    return tuple(
        replace(each, limit=each.span + min(share, spare_levels(each.span, problem.rule.name)))
        if each.levels and each.limit is None
        else each
        for each in problem.features
    )
