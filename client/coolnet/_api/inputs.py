"""From the values a Python caller passes to the arrays that coolnet works with."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coolnet._api.names import coded_tasks
from coolnet._tables.encoder import Encoder
from coolnet._tables.named import in_order
from coolnet._tables.spelling.numbers import read_class
from coolnet_common.arrays import Floats
from coolnet_common.errors import InputError
from coolnet_common.model.events import Batch, learnable, split_gradients
from coolnet_common.problem.layout import weight_names
from coolnet_common.problem.schema import Problem

Features = Mapping[str, Any] | Sequence[Any] | ArrayLike | None

_ROWS = frozenset([list, tuple, dict, np.ndarray])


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
    if problem.loss.name == "gradient" and len(getattr(values, "shape", ())) == 2:
        return gradients(problem, values)
    if problem.loss.name == "posted-price" and _has_booleans(values):
        raise InputError(
            f"{what} must be a cost, not True or False: use feedback(id, accepted=...)"
        )
    if problem.loss.name == "logistic" and _kind(values) in "OU":
        read = partial(_as_class, classes=problem.target.classes)
        values = np.frompyfunc(read, 1, 1)(np.asanyarray(values, object))
    return numbers(values, what)


def _as_class(value: object, classes: tuple[str, str] | None) -> object:
    """Text is read as a table's cell is. All else stays as it is."""
    if not isinstance(value, str):
        return value
    number, flaw = read_class(value, classes)
    if flaw and classes:
        raise InputError(f"the target is {classes[0]!r} or {classes[1]!r}, not {value[:60]!r}")
    return value if flaw else number


def gradients(problem: Problem, values: Any) -> Floats:
    """One gradient, or a row for each event. If its parts have names, they are the weights'."""
    named = None if isinstance(values, float) else in_order(values, weight_names(problem))
    return numbers(values, "the gradient") if named is None else numbers(named, "the gradient").T


def batch_of(problem: Problem, tasks: Any, targets: Floats, features: Any) -> Batch:
    names, codes = coded_tasks(problem, tasks, len(targets))
    if problem.loss.name == "gradient" and targets.ndim == 2:
        return Batch(names, codes, *split_gradients(problem, targets))
    if targets.ndim != 1:
        raise InputError(f"targets must be one number for each event, not of shape {targets.shape}")
    rows, levels = Encoder(problem).many(features, len(targets))
    return Batch(names, codes, learnable(problem, rows, targets), targets, levels)


def lone_event(
    problem: Problem, tasks: Any, targets: Any, features: Any
) -> tuple[Any, float, Any] | None:
    """The task, target and row of a call that gives one event in the plainest way."""
    if type(tasks) is type(targets) is type(features) is list:  # the usual way, told sooner
        if not len(tasks) == len(targets) == len(features) == 1:
            return None
    elif not (_is_one(tasks) and _is_one(targets) and (features is None or _is_one(features))):
        return None
    target, row = targets[0], None if features is None else features[0]
    kind = type(target)
    if kind is not float and kind is not np.float64:
        is_count = kind in (int, np.int64) and -(2**53) < target < 2**53
        if not is_count and (kind is not bool or problem.loss.name == "posted-price"):
            return None
    if features is not None and type(row) not in _ROWS:
        return None
    return tasks[0], float(target), row


def _is_one(given: Any) -> bool:
    if (kind := type(given)) is np.ndarray:
        return bool(given.shape[:1] == (1,) and given.dtype.kind in "iufU")
    return (kind is list or kind is tuple) and len(given) == 1


def _kind(values: object) -> str:
    """NumPy's letter for the type of these values, or "O" if they state none."""
    return getattr(getattr(values, "dtype", None), "kind", "O")


def _has_booleans(values: Any) -> bool:
    if isinstance(values, float) or _kind(values) in "iuf":
        return False
    return not {bool, np.bool_}.isdisjoint(map(type, np.asarray(values, object).flat))
