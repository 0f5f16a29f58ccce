"""From the tasks that a Python caller gives to the names of a batch."""

import datetime as dt
import itertools
import numbers
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from coolnet._tables.named import in_order
from coolnet._tables.spelling.values import cell_text
from coolnet_common.arrays import Ints
from coolnet_common.errors import InputError
from coolnet_common.model.events import EventError
from coolnet_common.model.selection import ANY
from coolnet_common.problem.formats import format_of
from coolnet_common.problem.schema import Problem
from coolnet_common.text import clean_name

TaskName = str | int | Sequence[str | int] | Mapping[str, str | int]

_PRINTED = (str, int, np.integer, np.bool_)
_CELLS = (*_PRINTED, numbers.Number, np.datetime64, dt.date, dt.time, uuid.UUID)


def task_names(problem: Problem, task: TaskName) -> list[str]:
    """One task's names, in the order of the problem's columns."""
    as_cells = format_of(problem).worldly_cells
    return [_name(part, as_cells) for part in _parts(problem, task)]


def pattern_of(problem: Problem, task: Any) -> list[str]:
    """What a caller wants forgotten, as a `Selection` takes it."""
    items = task if isinstance(task, tuple | list) else [task]
    parts = items if problem.tasks.pairs else _parts(problem, task)
    as_cells = format_of(problem).worldly_cells
    return [ANY if isinstance(part, str) and not part else _name(part, as_cells) for part in parts]


def coded_tasks(problem: Problem, tasks: Any, count: int) -> tuple[list[str], Ints]:
    """The `names` and `codes` of a batch, from a task for each event or a frame of their names."""
    columns, as_cells = _columns(problem, tasks), format_of(problem).worldly_cells
    if columns is None or any(len(column) != count for column in columns):
        raise InputError(f"there must be a task for each of the {count} targets")
    cells = columns[0] if len(columns) == 1 else list(itertools.chain(*zip(*columns, strict=True)))
    try:
        # Across types, values that are equal may be spelt apart: 1 and True.
        if set(map(type, cells)) not in ({str}, {int}):
            cells = [_name(cell, as_cells) for cell in cells]
        places = dict(zip(dict.fromkeys(cells), itertools.count()))
        names = [_name(cell, as_cells) for cell in places]
    except InputError:
        for place, cell in enumerate(cells):
            with _at(place // len(columns)):
                _name(cell, as_cells)
        raise
    codes = np.fromiter(map(places.__getitem__, cells), np.int64, len(cells))
    return names, codes.reshape(count, len(columns))


def _columns(problem: Problem, tasks: Any) -> Sequence[Sequence[Any]] | None:
    wanted = problem.tasks.columns
    is_series = hasattr(tasks, "keys") and getattr(tasks, "ndim", 0) == 1  # its keys are events'
    if not is_series and (columns := in_order(tasks, wanted)) is not None:
        return list(map(_values, columns)) if all(map(_is_sequence, columns)) else None
    if not _is_sequence(tasks):
        return None
    tasks = _values(tasks)
    kinds = set(map(type, tasks))
    if len(wanted) == 1 and kinds <= {str, int}:
        return [tasks]
    if not kinds <= {tuple, list} or set(map(len, tasks)) != {len(wanted)}:
        for event, task in enumerate(tasks):
            with _at(event):
                tasks[event] = _parts(problem, task)
    return list(zip(*tasks, strict=True)) or [()] * len(wanted)


def _is_sequence(values: object) -> bool:
    return isinstance(values, Iterable) and not isinstance(values, str | bytes)


def _values(column: Any) -> list[Any]:
    """A new list, of Python's own values where that loses nothing."""
    if isinstance(column, np.ndarray):
        return list(column) if column.dtype.kind in "mM" else list(column.tolist())
    return list(column.to_pylist() if hasattr(column, "to_pylist") else column)


def _parts(problem: Problem, task: Any) -> Sequence[Any]:
    tasks = problem.tasks
    parts: Sequence[Any]
    if type(task) is str:
        parts = (task,)
    elif type(task) is tuple:
        parts = task
    else:
        is_row = isinstance(task, tuple | list | np.ndarray)
        parts = in_order(task, tasks.columns) or (list(task) if is_row else [task])
    if len(parts) != len(tasks.columns):
        wanted = "a pair of names" if tasks.pairs else "one name"
        if tasks.crossed:
            wanted = f"a name for each of {', '.join(tasks.columns)}"
        raise InputError(f"a task of this problem is {wanted}, not {task!r}")
    return parts


def _name(value: object, as_cell: bool) -> str:
    """If `as_cell`, even a string is read as a table's cell is, without its padding."""
    if not as_cell and isinstance(value, _PRINTED):
        name = str(value)
    elif not (name := clean_name(cell_text(value))):
        raise InputError(f"the task's name is missing: found {value!r}")
    elif not isinstance(value, _CELLS):
        raise InputError(f"a name is a string or an integer, not {value!r}")
    if not name.isascii():
        try:
            name.encode()
        except UnicodeEncodeError:
            raise InputError(f"the name {value!r} is not valid Unicode") from None
    return name


@contextmanager
def _at(event: int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise EventError(event, str(error)) from None
