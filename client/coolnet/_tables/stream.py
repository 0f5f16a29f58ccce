"""From a file's rows to a problem's events."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal

import numpy as np

from coolnet._tables.files import Labels, Rows, RowSpec, Skips, Table
from coolnet._tables.levels import level_codes
from coolnet_common.arrays import Ints
from coolnet_common.errors import InputError
from coolnet_common.model.events import Batch, EventError, learnable
from coolnet_common.problem.schema import Problem

_CHUNKS_AHEAD = 8  # about what can be read while the kernels load


def target_kind(loss: str) -> Literal["number", "binary", "cost"]:
    return "binary" if loss == "logistic" else "cost" if loss == "posted-price" else "number"


@dataclass(frozen=True)
class Chunk:
    """Some of a file's events, where they stand in it, and how much of it has been read."""

    batch: Batch
    file: str
    lines: Ints
    fraction: float

    def after(self, skipped: int) -> "Chunk":
        rest = self.batch.part(skipped, len(self.batch))
        return Chunk(rest, self.file, self.lines[skipped:], self.fraction)

    @contextmanager
    def placing_errors(self) -> Iterator[None]:
        """Name the line of an event that is refused, not its place in a batch."""
        try:
            yield
        except EventError as error:
            line = self.lines[error.index]
            raise InputError(f"{self.file}, line {line}: {error.cause}") from None


def read_events(table: Table, problem: Problem, skips: Skips) -> Iterator[Chunk]:
    spec = RowSpec(
        keys=tuple(table.column(name) for name in problem.tasks.columns),
        target=table.column(problem.target.column),
        features=tuple(table.column(feature.name) for feature in problem.features),
        categorical=frozenset(table.column(f.name) for f in problem.features if f.levels),
        target_kind=target_kind(problem.loss.name),
    )
    for rows in table.rows(spec, skips):
        yield Chunk(_batch(problem, rows), table.name, rows.lines, rows.fraction)


@contextmanager
def reading(table: Table, problem: Problem, skips: Skips) -> Iterator[Iterator[Chunk]]:
    """`read_events` on another thread, which starts at once and stays a few chunks ahead."""
    source, reader = read_events(table, problem, skips), ThreadPoolExecutor(1)
    coming = deque(reader.submit(next, source, None) for _ in range(_CHUNKS_AHEAD))

    def take() -> Chunk | None:
        coming.append(reader.submit(next, source, None))
        return coming.popleft().result()

    try:
        yield iter(take, None)
    finally:
        reader.shutdown(cancel_futures=True)


def _batch(problem: Problem, rows: Rows) -> Batch:
    names: list[str] = []
    codes = np.empty((len(rows.targets), len(rows.keys)), np.int64)
    for k, labels in enumerate(rows.keys):
        codes[:, k] = labels.codes + len(names)
        names += labels.names
    columns = np.empty((len(problem.features), len(rows.targets)))
    for column, feature, values in zip(columns, problem.features, rows.features, strict=True):
        if isinstance(values, Labels):
            values = level_codes(feature, values.names)[values.codes]
        column[:] = values
    targets = np.array(rows.targets)
    features = learnable(problem, np.ascontiguousarray(columns.T), targets)
    return Batch(names, codes, features, targets)
