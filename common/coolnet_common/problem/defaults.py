"""The defaults that depend on a problem's format or size.

They are written into the problem when it is built, so a stored one never depends on them again.
"""

from msgspec.structs import replace

from coolnet_common import limits
from coolnet_common.problem.features import Feature
from coolnet_common.problem.formats import format_of
from coolnet_common.problem.schema import Problem

SPARE_LEVELS = 32


def with_defaults(problem: Problem, *, rule_is_named: bool) -> Problem:
    meaning = format_of(problem)
    if not rule_is_named:
        problem = replace(problem, rule=replace(problem.rule, name=meaning.rule))
    if meaning.late_levels:
        problem = replace(problem, features=_with_room(problem))
    return problem


def _with_room(problem: Problem) -> tuple[Feature, ...]:
    """Give each category room for new levels, as far as the limits on weights leave any."""
    unlimited = [each for each in problem.features if each.levels and each.limit is None]
    most = min(limits.MAX_TASK_WEIGHTS, limits.MAX_TOTAL_WEIGHTS // (problem.tasks.capacity or 1))
    free = most - 1 - sum(feature.span for feature in problem.features)
    share = max(free, 0) // (len(unlimited) or 1)
    return tuple(
        replace(each, limit=each.span + min(share, max(SPARE_LEVELS, each.span)))
        if each.levels and each.limit is None
        else each
        for each in problem.features
    )
