"""Learned weights, as Python callers and CSV files get them."""

import csv
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TextIO

from coolnet_common.arrays import Floats, Ints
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


def named_weights(table: WeightTable) -> Weights:
    tasks = task_labels(table.names, table.codes)
    return Weights(tasks, table.weight_names, table.counters, table.values)


def write_weights(file: TextIO, problem: Problem, table: WeightTable) -> None:
    """Write a row for each task: its names, its counter, and its weights at full precision."""
    from coolnet._tables.files import safe_cell  # loads pyarrow, which a live client has no use for

    writer = csv.writer(file, lineterminator="\n")
    keys, counter_column, weights = problem.tasks.columns, "counter", table.weight_names
    while counter_column in (*keys, *weights):
        counter_column += "_"
    writer.writerow(map(safe_cell, [*keys, counter_column, *weights]))
    names = [safe_cell(name) for name in table.names]
    for codes, counter, values in zip(table.codes, table.counters, table.values, strict=True):
        writer.writerow([*(names[code] for code in codes.tolist()), counter, *values.tolist()])
