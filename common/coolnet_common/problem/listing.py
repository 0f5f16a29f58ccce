"""A problem lists tasks by name, so one that is forgotten must leave the problem too."""

from collections.abc import Iterable

from msgspec.structs import replace

from coolnet_common.problem.checks import listed_task
from coolnet_common.problem.schema import Problem


def listing(problem: Problem, names: Iterable[str]) -> Problem:
    """The problem with just these of its names, and with the room that it had."""
    tasks, names = problem.tasks, tuple(names)
    if names == tasks.names:
        return problem
    limit = tasks.limit or len(tasks.names)
    return replace(problem, tasks=replace(tasks, names=names, limit=limit))


def listed_like(problem: Problem, stored: Problem) -> Problem:
    """A problem as a user states it, without the names that its state has forgotten."""
    limit = problem.tasks.limit or stored.tasks.limit
    tasks = replace(problem.tasks, names=stored.tasks.names, limit=limit)
    return problem if tasks == problem.tasks else replace(problem, tasks=tasks)


def abridged(problem: Problem, stored: Problem, forgotten: int) -> Problem:
    """`listed_like`, if forgetting so many names can explain how the two lists differ."""
    names, rest = stored.tasks.names, iter(problem.tasks.names)
    few = forgotten and len(problem.tasks.names) - len(names) <= forgotten
    return listed_like(problem, stored) if few and all(name in rest for name in names) else problem


def outline(problem: Problem) -> Problem:
    """All of it that names no task, and so stays as it is when one is forgotten."""
    structure = replace(problem.structure, edges=(), constraints=())
    return replace(problem, tasks=replace(problem.tasks, names=()), structure=structure)


def constrained_names(problem: Problem) -> set[str]:
    """The tasks, or items of pairs, that the structure's edges and constraints name."""
    structure, arity, names = problem.structure, len(problem.tasks.columns), {*problem.tasks.names}
    groups = [*structure.edges, *(constraint.terms for constraint in structure.constraints)]
    return {
        name for group in groups for task in group for name in listed_task(task, arity, names, "")
    }
