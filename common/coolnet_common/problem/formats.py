"""What each format of the problem file means. No other code asks which format it has.

A problem keeps its meaning for good, so that its state opens and a replay resumes at the right row.
"""

from typing import NamedTuple

from coolnet_common.problem.schema import Problem, RuleName

NEWEST = 3
USUAL = 2  # what a new problem has unless it needs more, so that earlier clients can read it


class Format(NamedTuple):
    rule: RuleName  # the default
    missing_features: bool  # an event may lack a number, which is then NaN, and is still learned
    late_levels: bool  # a category has room for levels that the problem does not list
    worldly_cells: bool  # money, percentages and durations are numbers; a row of totals is no event
    sized_rounds: bool  # the default schedule and gap of a hemimetric go by its size
    informed_pairs: bool  # a pair not yet seen starts from what its two ends have shown
    clocks: bool = False  # it may have [time], [feedback] and [expiry], and the series rule


FORMATS = {
    1: Format(
        rule="adaptive",
        missing_features=False,
        late_levels=False,
        worldly_cells=False,
        sized_rounds=False,
        informed_pairs=False,
    ),
    2: Format(
        rule="filter",
        missing_features=True,
        late_levels=True,
        worldly_cells=True,
        sized_rounds=True,
        informed_pairs=True,
    ),
}
FORMATS[3] = FORMATS[2]._replace(clocks=True)


def format_of(problem: Problem) -> Format:
    return FORMATS[problem.format]
