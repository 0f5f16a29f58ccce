"""From a table's rows to a problem's events."""

from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from coolnet._tables.encoder import Encoder
from coolnet._tables.files import Rows, RowSpec, Skips, Table
from coolnet._tables.spelling.dates import ORDERS
from coolnet_common.arrays import Bools, Floats, Ints
from coolnet_common.errors import InputError
from coolnet_common.logs import warn
from coolnet_common.model.events import Batch, Dates, EventError, learnable
from coolnet_common.problem.features import Feature
from coolnet_common.problem.formats import format_of
from coolnet_common.problem.grid import FIRST_SECOND, LAST_SECOND
from coolnet_common.problem.schema import Problem

_CHUNKS_AHEAD = 8  # about what can be read while the kernels load


def target_kind(loss: str) -> Literal["number", "binary", "cost"]:
    return "binary" if loss == "logistic" else "cost" if loss == "posted-price" else "number"


@dataclass(frozen=True)
class Chunk:
    """Some of a table's events, where they stand in it, and how much of it has been read."""

    batch: Batch
    file: str
    lines: Ints
    fraction: float
    unit: str = "line"

    def after(self, skipped: int) -> "Chunk":
        rest = self.batch.part(skipped, len(self.batch))
        return replace(self, batch=rest, lines=self.lines[skipped:])

    @contextmanager
    def placing_errors(self) -> Iterator[None]:
        """Name the line of an event that is refused, not its place in a batch."""
        try:
            yield
        except EventError as error:
            line = self.lines[error.index]
            raise InputError(f"{self.file}, {self.unit} {line}: {error.cause}") from None


class Listing(NamedTuple):
    """Rows to score, usable or not. `batch` has the usable ones, and `cells` a list a column."""

    batch: Batch
    usable: Bools
    lines: Ints
    cells: list[list[str]]
    fraction: float


def read_events(table: Table, problem: Problem, skips: Skips) -> Iterator[Chunk]:
    spec, maker = plan(table, problem, problem.target.column)
    for rows in table.rows(spec, skips):
        yield Chunk(maker.of(rows), table.name, rows.lines, rows.fraction, table.unit)


def read_to_score(
    table: Table, problem: Problem, skips: Skips, verbatim: bool = False
) -> Iterator[Listing]:
    """Account for every row in order. If `verbatim`, give its cells too, as `table.header` has."""
    spec, maker = plan(table, problem, None)
    for lines, rows, cells, fraction in table.pages(spec, skips, verbatim):
        usable = np.zeros(len(lines), np.bool_)
        if rows is None:
            batch = no_events(problem)
        else:
            batch = maker.of(rows)
            places = slice(None) if len(rows) == len(lines) else lines.searchsorted(rows.lines)
            usable[places] = True
        yield Listing(batch, usable, lines, cells, fraction)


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


class BatchMaker:
    """Makes batches of rows that were read by `spec`, in which the features have `columns`.

    A feature that has no column is missing in every row.
    """

    def __init__(self, problem: Problem, columns: Sequence[str | None], spec: RowSpec) -> None:
        self._problem, self._learning = problem, spec.target is not None
        self._positions = [spec.features.index(each) if each else None for each in columns]
        self._encoder = Encoder(problem)

    def of(self, rows: Rows) -> Batch:
        problem = self._problem
        names: list[str] = []
        codes = np.empty((len(rows), len(rows.keys)), np.int64)
        for k, labels in enumerate(rows.keys):
            codes[:, k] = labels.codes + len(names)
            names += labels.names
        columns = [None if at is None else rows.features[at] for at in self._positions]
        features, levels = self._encoder.encode(columns, len(rows))
        if self._learning:
            features = learnable(problem, features, rows.targets)
        elif problem.time:
            note_missing(problem, features)
        return Batch(names, codes, features, np.array(rows.targets), levels, self._dates(rows))

    def _dates(self, rows: Rows) -> Dates | None:
        """Those of the first column of dates."""
        for feature, position in zip(self._problem.features, self._positions, strict=True):
            if feature.part and feature.spelling != "time" and position is not None:
                seconds = np.asarray(rows.features[position])
                seconds = seconds[(seconds >= FIRST_SECOND) & (seconds <= LAST_SECOND)]
                return (float(seconds.min()), float(seconds.max())) if len(seconds) else None
        return None


def no_events(problem: Problem) -> Batch:
    codes = np.empty((0, len(problem.tasks.columns)), np.int64)
    return Batch([], codes, np.empty((0, len(problem.features))), np.empty(0))


def note_missing(problem: Problem, features: Floats) -> None:
    """For rows to be forecast by the series rule."""
    for feature, column in zip(problem.features, features.T, strict=True):
        if feature.constant or not (column < 0 if feature.levels else np.isnan(column)).any():
            continue
        if feature.part:
            warn(f"a row with no date in {feature.source!r} is taken for its series' next")
        else:
            warn(
                f"where {feature.name!r} is not given, it stands at its series' usual value, and "
                "the interval is wider"
            )


def _spelling(feature: Feature, stated: str | None) -> str:
    """--dates overrules the problem, where that is about the order of day, month and year."""
    spelling = feature.spelling or "iso"
    return stated if stated and spelling in ("iso", *ORDERS) else spelling


def target_spec(problem: Problem, column: str | None) -> RowSpec:
    """Return how to read the target alone."""
    kind, worldly = target_kind(problem.loss.name), format_of(problem).worldly_cells
    classes = problem.target.classes
    return RowSpec((), column, target_kind=kind, classes=classes, worldly_cells=worldly)


def plan(
    table: Table, problem: Problem, target: str | None, keyed: bool = True, dated: bool = False
) -> tuple[RowSpec, BatchMaker]:
    """Return what to read of a table, and what makes batches of that.

    Unless it is `keyed`, no task is read. If it is `dated`, a series' row needs its date, as it
    does with a target.
    """
    meaning = format_of(problem)
    keys = tuple(map(table.column, problem.tasks.columns)) if keyed else ()
    # Rows to be forecast may lack any feature of a series, as an empty cell does.
    required = [
        not problem.time or (bool(target) and not each.constant) or (dated and each.part == "time")
        for each in problem.features
    ]
    columns = [
        table.column(each.source) if needed or table.has(each.source) else None
        for each, needed in zip(problem.features, required, strict=True)
    ]
    features = [(name, each) for name, each in zip(columns, problem.features, strict=True) if name]
    levels = {name: frozenset(f.levels) for name, f in features if f.levels and not f.part}
    listed = dict.fromkeys(keys, frozenset(problem.tasks.names)) | levels
    spec = replace(
        target_spec(problem, target and table.column(target)),
        keys=keys,
        features=tuple(dict.fromkeys(filter(None, columns))),
        categorical=frozenset(levels),
        dates={name: _spelling(f, table.options.dates) for name, f in features if f.part},
        zone=problem.time.zone if problem.time else None,
        required=frozenset(name for name, f in features if f.part == "time" and (target or dated)),
        crossed=problem.tasks.crossed,
        missing_features=meaning.missing_features,
        listed=listed if meaning.worldly_cells else {},
    )
    return spec, BatchMaker(problem, columns, spec)
