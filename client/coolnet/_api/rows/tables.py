"""A request's rows are read as any table in memory is, so this loads Arrow."""

from collections.abc import Iterator

import pyarrow as pa
from google.protobuf.struct_pb2 import Struct

from coolnet._api.backends.base import Backend
from coolnet._api.forecasts import as_arrow, make_forecast
from coolnet._api.rows.cells import REQUEST, Cell, Columns, RowError
from coolnet._tables.files import FileOptions, Skips, Table
from coolnet._tables.files.export import printed
from coolnet._tables.files.frames import Frame
from coolnet._tables.files.rows import joined
from coolnet._tables.files.skips import excerpt
from coolnet._tables.stream import no_events, plan, target_spec
from coolnet_common.arrays import Ints
from coolnet_common.limits import CHUNK_BYTES
from coolnet_common.model.events import Batch
from coolnet_common.problem.schema import Problem


class _Request(Frame):
    origin = "if a value is missing in every row, send null for it"


class _Refusal(Skips):
    """The first row that cannot be used gets the whole call refused."""

    def add(self, reason: str, lines: Ints, found: str | None = None, column: str = "") -> None:
        shown = f": found {excerpt(found)}" if found else ""
        place = "" if repr(column) in reason else f" in {column!r}"
        raise RowError(int(lines.min()) - 1, reason + shown + place)


def batch_of(problem: Problem, columns: Columns, learning: bool = False) -> Batch:
    table = _table(columns)
    spec, maker = plan(table, problem, problem.target.column if learning else None)
    parts = list(table.rows(spec, _Refusal()))
    return maker.of(joined(parts)) if parts else no_events(problem)


def target_of(problem: Problem, cell: Cell) -> float:
    column = problem.target.column
    (rows,) = _table({column: [cell]}).rows(target_spec(problem, column), _Refusal())
    return float(rows.targets[0])


def forecast(backend: Backend, horizon: int, future: Columns | None, level: float) -> pa.Table:
    table = None if future is None else _table(future)
    return as_arrow(backend.problem, make_forecast(backend, horizon, table, level, _Refusal()))


def in_chunks(table: pa.Table) -> Iterator[list[Struct]]:
    """The rows of a forecast, as many at a time as fit in a message."""
    chunk, size = list[Struct](), 0
    for batch in table.to_batches(1024):
        columns = [c.to_pylist() if c.type == pa.float64() else printed(c) for c in batch.columns]
        for cells in zip(*columns, strict=True):
            (row := Struct()).update(dict(zip(table.column_names, cells, strict=True)))
            chunk.append(row)
            if (size := size + row.ByteSize()) > CHUNK_BYTES:
                yield chunk
                chunk, size = [], 0
    if chunk:
        yield chunk


def _table(columns: Columns) -> Table:
    return Table(_Request(columns), FileOptions(), None, REQUEST)
