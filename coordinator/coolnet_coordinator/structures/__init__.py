"""Algorithm 2: weighted projections on the sets that say how tasks relate."""

from coolnet_common.model.rules.base import Rule, rule_of
from coolnet_common.model.tasks import TaskSpace
from coolnet_common.problem.layout import Layout
from coolnet_common.problem.schema import Problem
from coolnet_coordinator.structures.base import Structure


def build_structure(problem: Problem, layout: Layout, rule: Rule, space: TaskSpace) -> Structure:
    """Return the problem's S*. Each solver is imported only if needed, as some are slow to load."""
    name = problem.structure.name
    if name in ("hemimetric", "metric"):
        from coolnet_coordinator.structures.metric import Metric

        return Metric(problem, layout)
    if name == "custom":
        from coolnet_coordinator.structures.custom import Custom

        return Custom(problem, layout, space)
    if name in ("neighbours", "linear") or (name == "shared" and problem.weights.radius):
        from coolnet_coordinator.structures.conic import Conic

        return Conic(problem, layout, rule, space)
    from coolnet_coordinator.structures.averaging import Averaging

    return Averaging(problem, layout, rule)


def check_structure(problem: Problem) -> None:
    """Raise `InputError` if S* is empty, or is a projection that cannot be loaded."""
    layout = Layout(problem)
    build_structure(problem, layout, rule_of(problem, layout), TaskSpace(problem.tasks))
