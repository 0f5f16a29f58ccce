"""Learned weights, as Python callers and CSV files get them."""

import csv
from dataclasses import dataclass
from functools import cached_property
from typing import TextIO

from coolnet_common.arrays import Floats, Ints
from coolnet_common.layout import weight_names
from coolnet_common.problem import Problem
from coolnet_common.results import WeightTable
from coolnet_common.tasks import Task, task_labels


@dataclass(frozen=True, eq=False)
class Weights:
    """Task `tasks[i]` has seen `counters[i]` events, and its weight `names[k]` is `values[i, k]`.

    `weights[task]` is one task's weights by name.
    """

    tasks: list[Task]
    names: list[str]
    counters: Ints
    values: Floats

    def __getitem__(self, task: str | int | tuple[str | int, str | int]) -> dict[str, float]:
        row = self._rows[(str(task[0]), str(task[1])) if isinstance(task, tuple) else str(task)]
        return dict(zip(self.names, self.values[row].tolist(), strict=True))

    @cached_property
    def _rows(self) -> dict[Task, int]:
        return {task: row for row, task in enumerate(self.tasks)}


def named_weights(problem: Problem, table: WeightTable) -> Weights:
    tasks = task_labels(table.names, table.codes)
    return Weights(tasks, weight_names(problem), table.counters, table.values)


def write_weights(file: TextIO, problem: Problem, table: WeightTable) -> None:
    """Write a row for each task: its names, its counter, and its weights at full precision."""
    from coolnet._files import safe_cell  # loads pyarrow, which a live client has no use for

    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(safe_cell, [*problem.tasks.columns, "counter", *weight_names(problem)]))
    names = [safe_cell(name) for name in table.names]
    for codes, counter, values in zip(table.codes, table.counters, table.values, strict=True):
        writer.writerow([*(names[code] for code in codes.tolist()), counter, *values.tolist()])
