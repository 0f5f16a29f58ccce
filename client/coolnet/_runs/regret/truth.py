"""A competitor that the user gives: a file with a row of weights for each task."""

import numpy as np

from coolnet._runs.regret.design import convex_losses, design_matrix
from coolnet._tables.files import FileOptions, RowSpec, Skips, open_table, original_cell
from coolnet_common.errors import InputError
from coolnet_common.model.events import Batch
from coolnet_common.model.tasks import Task, task_labels
from coolnet_common.problem.layout import weight_names
from coolnet_common.problem.schema import Problem


class Truth:
    """The file is laid out as `--weights` writes it. A lone weight may have the target's name."""

    def __init__(self, problem: Problem, path: str) -> None:
        self._problem, self._path, self._loss = problem, path, 0.0
        self._rows: dict[Task, int] = {}
        parts = []
        with open_table(path, FileOptions()) as table:
            spelt = {original_cell(column): column for column in table.columns}
            names = weight_names(problem)
            if not problem.features and names[0] not in map(str.casefold, spelt):
                names = [problem.target.column]
            *slopes, intercept = (table.column(spelt.get(name, name)) for name in names)
            keys = tuple(table.column(spelt.get(name, name)) for name in problem.tasks.columns)
            for rows in table.rows(RowSpec(keys, intercept, tuple(slopes)), skips := Skips()):
                parts.append(np.column_stack([*map(np.asarray, rows.features), rows.targets]))
                named = [
                    [original_cell(key.names[code]) for code in key.codes] for key in rows.keys
                ]
                for line, *task in zip(rows.lines, *named, strict=True):
                    self._add(task[0] if len(task) == 1 else tuple(task), line)
        if skips.total:
            raise InputError(f"{path} has rows that cannot be used: {'; '.join(skips.describe())}")
        self._weights = np.concatenate(parts)

    def see(self, batch: Batch) -> None:
        try:
            rows = [self._rows[task] for task in task_labels(batch.names, batch.codes)]
        except KeyError as error:
            raise InputError(f"{self._path} has no weights for the task {error}") from None
        matrix = design_matrix(
            self._problem, np.array(rows, np.int64), batch.features, len(self._weights)
        )
        predictions = matrix @ self._weights.ravel()
        self._loss += float(convex_losses(self._problem.loss, predictions, batch.targets).sum())

    def total_loss(self) -> float:
        return self._loss

    def _add(self, task: Task, line: int) -> None:
        if task in self._rows:
            raise InputError(f"{self._path}, line {line}: the task {task!r} appears twice")
        self._rows[task] = len(self._rows)
