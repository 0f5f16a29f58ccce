"""Learned weights, as Python callers and CSV files get them."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from typing import Any, TextIO

from coolnet_common.arrays import Floats, Ints
from coolnet_common.errors import CoolnetError
from coolnet_common.model.results import WeightTable
from coolnet_common.model.tasks import Task, task_labels
from coolnet_common.problem.schema import Problem


@dataclass(frozen=True, eq=False)
class Weights:
    """Task `tasks[i]` has seen `counters[i]` events, and its weight `names[k]` is `values[i, k]`.

    `weights[task]` is one task's weights by name, and iterating gives the tasks.
    """

    tasks: list[Task]
    names: list[str]
    counters: Ints
    values: Floats
    task_columns: tuple[str, ...] = ("task",)

    def to_pandas(self) -> Any:
        """Return a pandas data frame with the columns of `cool weights`."""
        return self._frame("pandas")

    def to_polars(self) -> Any:
        """Return a Polars data frame with the columns of `cool weights`."""
        return self._frame("polars")

    def _frame(self, library: str) -> Any:
        try:
            frames = import_module(library)
        except ImportError:
            raise CoolnetError(f"to_{library} needs {library}, which is not installed") from None
        arity = len(self.task_columns)
        keys = [self.tasks] if arity == 1 else [[t[k] for t in self.tasks] for k in range(arity)]
        columns = [*keys, self.counters.copy(), *self.values.T.copy()]
        header = _header(self.task_columns, self.names)
        return frames.DataFrame(dict(zip(header, columns, strict=True)))

    def __getitem__(self, task: str | int | tuple[str | int, ...]) -> dict[str, float]:
        return dict(zip(self.names, self.values[self._rows[_as_text(task)]].tolist(), strict=True))

    def __contains__(self, task: object) -> bool:
        return _as_text(task) in self._rows

    def __iter__(self) -> Iterator[Task]:
        return iter(self.tasks)

    def __len__(self) -> int:
        return len(self.tasks)

    @cached_property
    def _rows(self) -> dict[object, int]:
        return {task: row for row, task in enumerate(self.tasks)}


def _as_text(task: object) -> object:
    return tuple(map(str, task)) if isinstance(task, tuple) else str(task)


def named_weights(problem: Problem, table: WeightTable) -> Weights:
    tasks = task_labels(table.names, table.codes)
    return Weights(tasks, table.weight_names, table.counters, table.values, problem.tasks.columns)


def unused_name(name: str, taken: Collection[str]) -> str:
    while name in taken:
        name += "_"
    return name


def _header(keys: tuple[str, ...], weights: list[str]) -> list[str]:
    """No two are alike, though a task's column may be called `weight` or `counter`."""
    header = dict.fromkeys(keys)
    for name in (unused_name("counter", (*keys, *weights)), *weights):
        header[unused_name(name, header)] = None
    return list(header)


def write_weights(file: TextIO, problem: Problem, table: WeightTable) -> None:
    """Write a row for each task: its names, its counter, and its weights at full precision."""
    from coolnet._tables.files import csv_cells  # loads pyarrow, which a live client has no use for

    file.write(",".join(csv_cells(_header(problem.tasks.columns, table.weight_names))) + "\n")
    names = csv_cells(table.names)
    for codes, counter, values in zip(table.codes, table.counters, table.values, strict=True):
        cells = [*(names[code] for code in codes.tolist()), counter, *values.tolist()]
        file.write(",".join(map(str, cells)) + "\n")
