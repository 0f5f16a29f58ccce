"""From the values a Python caller passes to the arrays that coolnet works with."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coolnet._tables.levels import level_codes
from coolnet_common.arrays import Floats
from coolnet_common.errors import InputError, suggest
from coolnet_common.model.events import Batch, EventError, learnable, split_gradients
from coolnet_common.problem.schema import Problem

TaskName = str | int | Sequence[str | int]
Features = Mapping[str, Any] | Sequence[Any] | ArrayLike | None


def task_names(problem: Problem, task: TaskName) -> list[str]:
    parts = list(task) if isinstance(task, tuple | list | np.ndarray) else [task]
    if len(parts) != len(problem.tasks.columns):
        wanted = "a pair of names" if problem.tasks.pairs else "one name"
        if problem.tasks.crossed:
            wanted = f"a name for each of {', '.join(problem.tasks.columns)}"
        raise InputError(f"a task of this problem is {wanted}, not {task!r}")
    if not all(isinstance(part, str | int | np.integer) for part in parts):
        raise InputError(f"a name is a string or an integer, not {task!r}")
    names = [str(part) for part in parts]
    try:
        "".join(names).encode()
    except UnicodeEncodeError:
        raise InputError(f"the name {task!r} is not valid Unicode") from None
    return names


def numbers(values: object, what: str) -> Floats:
    """Times are refused and masked values become NaN; NumPy would take both at face value."""
    try:
        if (given := np.asanyarray(values)).dtype.kind in "mMc":
            raise TypeError(f"convert {given.dtype} to a unit of your choice")
        array: Floats = np.array(given, np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{what} must be numbers: {error}") from None
    if hasattr(given, "mask"):
        array[given.mask] = np.nan
    return array


def outcomes(problem: Problem, values: object, what: str) -> Floats:
    """Under a posted price, False would read as a cost of 0: the opposite of a refusal."""
    array = numbers(values, what)
    if problem.loss.name == "posted-price" and np.asarray(values).dtype == np.bool_:
        raise InputError(
            f"{what} must be a cost, not True or False: use feedback(id, accepted=...)"
        )
    return array


def one_row(problem: Problem, features: Features) -> Floats:
    """One event's features: a mapping from their names, or a sequence in the problem's order."""
    row: Floats = feature_rows(problem, None if features is None else [features], 1)[0]
    return row


def feature_rows(problem: Problem, features: Any, count: int) -> Floats:
    """Many events' features: a mapping of columns, such as a data frame, or a row for each."""
    rows = np.empty((count, len(problem.features)))
    for k, values in enumerate(_columns(problem, features)):
        feature = problem.features[k]
        what = f"the values of feature {feature.name!r}"
        column = level_codes(feature, values) if feature.levels else numbers(values, what)
        if column.shape != (count,):
            raise InputError(f"{what} have shape {column.shape}, but there are {count} events")
        rows[:, k] = column
    return rows


def batch_of(problem: Problem, tasks: Any, targets: Floats, features: Any) -> Batch:
    if hasattr(tasks, "columns"):  # a data frame, which would iterate over its columns' names
        tasks = np.asarray(tasks, object)
    tasks = list(tasks) if isinstance(tasks, Iterable) and not isinstance(tasks, str) else None
    codes: dict[str, int] = {}
    coded = np.empty((len(targets), len(problem.tasks.columns)), np.int64)
    if tasks is None or len(tasks) != len(targets):
        raise InputError(f"there must be a task for each of the {len(targets)} targets")
    for event, task in enumerate(tasks):
        try:
            names = task_names(problem, task)
        except InputError as error:
            raise EventError(event, str(error)) from None
        coded[event] = [codes.setdefault(name, len(codes)) for name in names]
    if problem.loss.name == "gradient" and targets.ndim == 2:
        return Batch(list(codes), coded, *split_gradients(problem, targets))
    if targets.ndim != 1:
        raise InputError(f"targets must be one number for each event, not of shape {targets.shape}")
    rows = feature_rows(problem, features, len(targets))
    return Batch(list(codes), coded, learnable(problem, rows, targets), targets)


def _columns(problem: Problem, features: Any) -> list[Any]:
    names = [feature.name for feature in problem.features]
    if hasattr(features, "keys"):
        return _by_name(names, features)
    if features is None:
        if names:
            raise InputError(f"this problem needs the features {', '.join(map(repr, names))}")
        return []
    try:
        if isinstance(features, np.ndarray):
            columns = list(features.T) if features.ndim == 2 else None
        else:
            rows = [_by_name(names, row) if hasattr(row, "keys") else row for row in features]
            columns = list(zip(*rows, strict=True)) if rows else [()] * len(names)
    except InputError:
        raise
    except (TypeError, ValueError):
        columns = None
    if columns is None or len(columns) != len(names):
        raise InputError(f"each event must have a value for each of the {len(names)} features")
    return columns


def _by_name(names: list[str], given: Any) -> list[Any]:
    for name in names:
        if name not in given:
            others = [str(key) for key in given if key not in names]
            hint = f"; {suggest(name, others)}" if others else ""
            raise InputError(f"the feature {name!r} is missing{hint}")
    return [given[name] for name in names]
