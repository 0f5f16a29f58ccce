"""What a problem must satisfy beyond the types of its keys."""

from collections import Counter
from collections.abc import Collection, Iterable
from typing import Any

import msgspec
import numpy as np

from coolnet_common import limits
from coolnet_common.errors import InputError, suggest
from coolnet_common.problem.defaults import COVARIANCE_CELLS, dense_for
from coolnet_common.problem.features import width_of
from coolnet_common.problem.formats import format_of
from coolnet_common.problem.grid import grid_of, zone_of
from coolnet_common.problem.layout import Layout, weight_names
from coolnet_common.problem.schema import Problem
from coolnet_common.problem.sections import Section

# For each choice in a table: the keys it needs, then the keys it may also have.
_LOSS_KEYS = {
    "quantile": (["quantile"], []),
    "epsilon-insensitive": (["epsilon"], []),
    "posted-price": ([], ["utility", "delta"]),
}
_STRUCTURE_KEYS = {
    "shared": ([], ["shared"]),
    "hemimetric": ([], ["start_from_reverse"]),
    "neighbours": (["edges", "distance"], []),
    "linear": (["constraints"], []),
    "custom": (["projection"], []),
}
_RULE_KEYS: dict[str, tuple[list[str], list[str]]] = {
    "paper": ([], ["eta"]),
    "filter": ([], ["noise", "drift", "level_drift", "own_intercept", "own_slopes", "dense"]),
}
SERIES_LOSSES, SERIES_STRUCTURES = ("squared", "absolute", "quantile"), ("pooled", "independent")
SCHEDULE_KEYS = ("taper", "alpha", "c_alpha", "period", "steps")


def check_problem(problem: Problem) -> None:
    """Raise `InputError`, naming the key, if the problem cannot be learned as it stands."""
    _check_sizes(problem)
    _check_choice("loss", problem.loss, problem.loss.name, _LOSS_KEYS)
    _check_choice("structure", problem.structure, problem.structure.name, _STRUCTURE_KEYS)
    _check_choice("rule", problem.rule, problem.rule.name, _RULE_KEYS)
    _check_learning(problem)
    _check_feedback(problem)
    _check_expiry(problem)
    _check_series(problem)
    _check_filter(problem)
    _check_structure(problem)
    layout = Layout(problem)
    if problem.rule.name == "paper" and not np.isfinite(layout.diameter):
        raise InputError(
            "the paper's rule needs bounded weights: set weights.lower and weights.upper, "
            "or weights.radius"
        )
    _check_references(problem, layout)
    _check_centers(problem, layout)


def _require(holds: object, otherwise: str) -> None:
    if not holds:
        raise InputError(otherwise)


def _require_distinct(names: Iterable[str], place: str) -> None:
    for name, count in Counter(names).most_common(1):
        _require(count == 1, f"{name!r} appears {count} times in {place}")


def _given(section: Section) -> dict[str, Any]:
    given: dict[str, Any] = msgspec.to_builtins(section)
    return {key: value for key, value in given.items() if key != "name" and value != ()}


def _check_choice(
    table: str, section: Section, choice: str, keys: dict[str, tuple[list[str], list[str]]]
) -> None:
    needed, optional = keys.get(choice, ([], []))
    given = _given(section)
    for key in needed:
        _require(key in given, f"the {choice} {table} needs {table}.{key}")
    for key in given:
        _require(key in needed + optional, f"{table}.{key} does not go with the {choice} {table}")


def _check_sizes(problem: Problem) -> None:
    tasks = problem.tasks
    if tasks.crossed:
        _require(len(tasks.columns) > 1, "crossed tasks need two tasks.columns or more")
        _require(tasks.limit and not tasks.names, "crossed tasks take tasks.limit, not tasks.names")
    else:
        _require(
            len(tasks.columns) in (1, 2),
            "tasks.columns must name one column, or two for pairs; for a task for each "
            "combination of more, set tasks.crossed",
        )
    size = tasks.limit or len(tasks.names)
    kind, most = ("items", limits.MAX_ITEMS) if tasks.pairs else ("tasks", limits.MAX_TASKS)
    _require(size > tasks.pairs, f"list the {kind} in tasks.names, or set tasks.limit")
    _require(size >= len(tasks.names), "tasks.limit is less than the number of tasks.names")
    _require(size <= most, f"{size:,} {kind} are past the limit of {most:,}")
    width = width_of(problem.features)
    most = limits.MAX_TASK_WEIGHTS
    _require(width <= most, f"{width:,} weights a task are past the limit of {most:,}")
    total, most = width * tasks.capacity, limits.MAX_TOTAL_WEIGHTS
    _require(total <= most, f"{total:,} weights in all are past the limit of {most:,}")
    _require_distinct(tasks.names, "tasks.names")
    _require_distinct(weight_names(problem), "the names and levels of features")
    columns = [*tasks.columns, problem.target.column, *(each.name for each in problem.features)]
    _require_distinct(columns, "the columns for tasks, target and features")


def _check_learning(problem: Problem) -> None:
    loss, coordination = problem.loss, problem.coordination
    _require(loss.utility or not loss.delta, "loss.delta needs loss.utility")
    _require(
        loss.name != "gradient" or not any(feature.levels for feature in problem.features),
        "the gradient loss takes numeric features only",
    )
    for feature in problem.features:
        _require(
            not feature.limit or (feature.levels and format_of(problem).late_levels),
            f"feature {feature.name!r} has a limit, which needs levels and format = 2",
        )
    schedules = [key for key in SCHEDULE_KEYS if getattr(coordination, key) is not None]
    _require(len(schedules) < 2, f"coordination takes one of {' and '.join(schedules)}, not both")
    _require(
        (coordination.c_alpha is None) == (coordination.horizon is None),
        "coordination.c_alpha and coordination.horizon go together",
    )
    _require(
        (coordination.c_alpha or 0) ** 2 <= (coordination.horizon or 0),
        "coordination.c_alpha must be at most the square root of coordination.horizon",
    )
    _require(
        coordination.weighted or problem.rule.name == "paper",
        "coordination.weighted = false is an ablation of the paper's rule: set rule.name = 'paper'",
    )


def _check_feedback(problem: Problem) -> None:
    if feedback := problem.feedback:
        loss = problem.loss.name
        _require(format_of(problem).clocks, "the [feedback] table needs format = 3")
        _require(
            feedback.wait_seconds or feedback.wait_predictions,
            "the [feedback] table needs wait_seconds or wait_predictions",
        )
        suits = {
            "unknown": True,
            "no": loss != "gradient",
            "yes": loss in ("logistic", "posted-price"),
        }
        _require(
            suits[feedback.silence],
            f"feedback.silence = {feedback.silence!r} does not go with the {loss} loss",
        )


def _check_expiry(problem: Problem) -> None:
    if expiry := problem.expiry:
        _require(format_of(problem).clocks, "the [expiry] table needs format = 3")
        _require(
            bool(expiry.idle_events) != bool(expiry.idle_steps),
            "the [expiry] table takes one of idle_events and idle_steps",
        )
        _require(problem.tasks.limit, "[expiry] needs tasks.limit, as listed tasks never expire")
        _require(
            problem.time or not expiry.idle_steps,
            "expiry.idle_steps needs the series rule's [time]; other rules take expiry.idle_events",
        )


def _check_series(problem: Problem) -> None:
    time, features = problem.time, problem.features
    clocks = [feature for feature in features if feature.part == "time"]
    if problem.rule.name != "series":
        needing = time or clocks or any(feature.constant for feature in features)
        _require(
            not needing,
            "[time], and a feature that is a time or constant, need rule.name = 'series'",
        )
        return
    _require(format_of(problem).clocks, "the series rule and its [time] table need format = 3")
    if time is None:
        raise InputError("the series rule needs a [time] table, with a column and a step")
    _require(
        [clock.date for clock in clocks] == [time.column],
        f"just one feature must be the time, and its date must be time.column, {time.column!r}",
    )
    grid_of(time)
    zone_of(time.zone)
    if cause := _beyond_series(problem):
        raise InputError(f"the series rule cannot serve {cause}; the filter can (--rule filter)")


def _beyond_series(problem: Problem) -> str | None:
    """What a problem asks for, if anything, that the series rule does not have."""
    weights, most = problem.weights, limits.MAX_SERIES_EFFECTS
    effects = sum(each.span for each in problem.features if not each.constant) - 1
    asked = {
        f"the {problem.loss.name} loss": problem.loss.name not in SERIES_LOSSES,
        f"the {problem.structure.name} structure": problem.structure.name not in SERIES_STRUCTURES,
        "pairs": problem.tasks.pairs,
        "bounds on weights": (weights.lower, weights.upper, weights.radius) != (None, None, None),
        "target.log_above": problem.target.log_above,
        f"{effects:,} numbers and levels of categories, as its limit is {most}": effects > most,
    }
    return next((cause for cause, is_asked in asked.items() if is_asked), None)


def _check_filter(problem: Problem) -> None:
    rule, loss, logs = problem.rule, problem.loss.name, problem.target.log_above
    filtered = rule.name == "filter"
    _require(not filtered or format_of(problem).rule == "filter", "the filter needs format = 2")
    _require(not filtered or loss != "gradient", "the filter needs targets, not the gradient loss")
    _require(
        filtered or not (logs or (any(f.log_above for f in problem.features) and not problem.time)),
        "log_above goes with rule.name = 'filter' only",
    )
    _require(
        not logs or loss in ("squared", "absolute", "quantile"),
        f"target.log_above does not go with the {loss} loss",
    )
    _require(
        not logs or not problem.structure.has_triangles,
        "target.log_above does not go with triangles, which hold for the costs themselves",
    )
    dense = min(rule.dense or 0, width_of(problem.features))
    _require(
        dense**2 * problem.tasks.capacity <= 4 * COVARIANCE_CELLS,
        f"rule.dense is too high for so many tasks; {dense_for(problem.tasks.capacity)} would do",
    )


def _check_structure(problem: Problem) -> None:
    name, weights = problem.structure.name, problem.weights
    bounded = weights.lower is not None or weights.upper is not None
    _require(not (bounded and weights.radius), "weights takes bounds or a radius, not both")
    if name == "pooled":
        _require(
            not bounded and not weights.radius and problem.rule.name != "paper",
            "the pooled structure takes no bounds, no radius and not the paper's rule: remove "
            "those, or choose another structure.name, such as 'shared'",
        )
    if problem.structure.has_triangles:
        _require(problem.tasks.pairs, f"the {name} structure needs pair tasks")
        _require(
            not problem.features or problem.rule.name == "filter",
            f"the {name} structure takes features only under format 2's rule, the filter",
        )
        _require(
            isinstance(weights.upper, float) and weights.upper > 0,
            f"the {name} structure needs a positive number as weights.upper",
        )
        _require(not weights.lower, f"the {name} structure has 0 as weights.lower")


def _check_references(problem: Problem, layout: Layout) -> None:
    structure = problem.structure
    if not structure.edges and not structure.constraints:
        return
    _require(
        not problem.tasks.crossed,
        f"the {structure.name} structure needs listed tasks, and crossed tasks cannot be listed",
    )
    arity, names = len(problem.tasks.columns), dict.fromkeys(problem.tasks.names)
    for position, edge in enumerate(structure.edges):
        for task in edge:
            listed_task(task, arity, names, f"structure.edges[{position}]")
    for position, constraint in enumerate(structure.constraints):
        place = f"structure.constraints[{position}]"
        _require(constraint.terms, f"{place} has no terms")
        _require((constraint.lower, constraint.upper) != (None, None), f"{place} has no bound")
        for task, coefficients in constraint.terms.items():
            listed_task(task, arity, names, place)
            layout.by_column(coefficients, place)


def listed_task(task: str, arity: int, names: Collection[str], place: str) -> list[str]:
    """Return the names in a task as the problem file writes it: "a", or "a -> b" for a pair."""
    parts = task.split(" -> ", arity - 1)
    if len(set(parts)) != arity:
        raise InputError(f"{place}: write a pair of two items as 'a -> b', not {task!r}")
    for part in parts:
        if part not in names:
            raise InputError(f"{place}: {part!r} is not in tasks.names; {suggest(part, names)}")
    return parts


def _check_centers(problem: Problem, layout: Layout) -> None:
    """Centres move the intercept, so they must not meet a constraint on it."""
    centered = [feature.name for feature in problem.features if feature.center]
    if centered and constrains_intercept(problem, layout):
        raise InputError(
            f"feature {centered[0]!r} has a center, which would shift the intercept that the "
            "bounds or the structure constrain: remove the features' center keys"
        )


def constrains_intercept(problem: Problem, layout: Layout) -> bool:
    """Whether S* would be another set if the features were measured from another origin."""
    last = layout.width - 1
    return not layout.metric and bool(
        problem.structure.name in ("neighbours", "linear", "custom")
        or problem.weights.radius
        or np.isfinite([layout.lower[last], layout.upper[last]]).any()
        or (layout.shared[last] and not layout.shared[:last].all())
    )
