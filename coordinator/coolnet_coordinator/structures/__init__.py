"""Algorithm 2: weighted projections on the sets that say how tasks relate."""

from contextlib import nullcontext

from coolnet_common.arrays import Floats
from coolnet_common.model.rules import rule_of
from coolnet_common.model.tasks import TaskSpace
from coolnet_common.problem.layout import Layout
from coolnet_common.problem.schema import Problem
from coolnet_coordinator.structures.base import Structure, Unlocked


def build_structure(
    problem: Problem,
    layout: Layout,
    prior: Floats,
    space: TaskSpace,
    unlocked: Unlocked = nullcontext,
) -> Structure:
    """Return the problem's S*. `prior` is the least Q of each weight of a task that was seen.

    Each solver is imported only if needed, as some are slow to load.
    """
    if layout.averaged:
        return Structure()
    if problem.structure.has_triangles:
        from coolnet_coordinator.structures.metric import build_metric

        return build_metric(problem, layout, unlocked)
    if problem.structure.name == "custom":
        from coolnet_coordinator.structures.custom import Custom

        return Custom(problem, layout, space)
    from coolnet_coordinator.structures.conic import Conic

    return Conic(problem, layout, prior, space)


def check_structure(problem: Problem) -> None:
    """Raise `InputError` if S* is empty, or is a projection that cannot be loaded."""
    rule = rule_of(problem)
    build_structure(problem, rule.layout, rule.prior, TaskSpace(problem.tasks))
