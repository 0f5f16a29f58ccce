"""Tables in memory: pandas, Polars, whatever offers an Arrow stream, and plain Python."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from coolnet._tables.files import arrow, typed
from coolnet._tables.files.rows import CHUNK_ROWS
from coolnet._tables.files.source import Cells
from coolnet._tables.spelling.values import cell_text, number_text
from coolnet_common.errors import InputError

NAME = "the table"

_SAMPLE_ROWS = 1000
_Column: TypeAlias = pa.ChunkedArray | list[Any]  # objects are kept until their use is known


class Frame:
    """A `Source` whose rows are numbered from 1. It converts just the columns that are read."""

    unit = "row"
    origin = "a column with no name, such as an unnamed index, is ignored"
    prefers_point = True

    def __init__(self, table: object) -> None:
        named = _named_columns(table)
        self.names = [cell_text(name) for name, _ in named]
        self._given = [column for _, column in named]
        self._converted: dict[int, _Column] = {}
        for name, column in named:
            flat = getattr(column, "ndim", 1) == 1 and hasattr(column, "__len__")
            if not flat or isinstance(column, str | bytes | Mapping | set):
                raise InputError(
                    f"{NAME}: column {name!r} must be a sequence, with a value a row; "
                    "a table of one row is [row]"
                )
            if len(column) != len(self._given[0]):
                raise InputError(
                    f"{NAME}: column {name!r} has {len(column):,} values, "
                    f"but {self.names[0]!r} has {len(self._given[0]):,}"
                )
        self._rows = len(self._given[0]) if named else 0

    def sample(self, column: int) -> list[str]:
        return typed.verbatim(self._part(column, 0, _SAMPLE_ROWS, cell_text)) if self._rows else []

    def is_flat(self, column: int) -> bool:
        cells = self._column(column)
        if isinstance(cells, list):
            nested = (list, dict, set, np.ndarray)
            return not any(isinstance(cell, nested) for cell in cells[:_SAMPLE_ROWS])
        return not pa.types.is_nested(cells.type)

    def cells(
        self, texts: Sequence[int], numbers: Sequence[int], mark: Callable[[], str | None]
    ) -> Iterator[Cells]:
        for start in range(0, self._rows, CHUNK_ROWS):
            stop = min(start + CHUNK_ROWS, self._rows)
            yield Cells(
                [self._part(column, start, stop, cell_text) for column in texts],
                [self._part(column, start, stop, number_text) for column in numbers],
                np.arange(start, stop) + 1,
                [],
                stop / self._rows,
            )

    def _column(self, column: int) -> _Column:
        if column not in self._converted:
            self._converted[column] = _convert(self._given[column])
        return self._converted[column]

    def _part(self, column: int, start: int, stop: int, spell: Callable[[Any], str]) -> pa.Array:
        part = self._column(column)[start:stop]
        if isinstance(part, list):
            return arrow.strings(list(map(spell, part)))
        cells = arrow.whole(part)
        is_id = spell is cell_text and pa.types.is_floating(cells.type)
        return typed.as_text(cells, NAME) if is_id else cells


def _named_columns(table: Any) -> list[tuple[Any, Any]]:
    if hasattr(table, "iloc") and hasattr(table, "columns"):  # pandas
        levels = [name for name in table.index.names if name is not None and name not in table]
        return [(name, table.index.get_level_values(name)) for name in levels] + [*table.items()]
    if hasattr(table, "get_columns"):  # Polars, whose stream cannot carry Python's objects
        return [(column.name, column) for column in table.get_columns()]
    if isinstance(table, Mapping):
        return list(table.items())
    if hasattr(table, "__arrow_c_stream__"):
        with suppress(pa.ArrowException):  # It is one column, or one row.
            whole = pa.RecordBatchReader.from_stream(table).read_all()
            return list(zip(whole.column_names, whole.columns, strict=True))
    if isinstance(table, np.ndarray) and table.dtype.names:
        return [(name, table[name]) for name in table.dtype.names]
    if isinstance(table, list | tuple) and all(isinstance(row, Mapping) for row in table):
        names = dict.fromkeys(name for row in table for name in row)
        return [(name, [row.get(name) for row in table]) for name in names]
    hint = "; call its collect() first" * hasattr(table, "collect")
    raise InputError(
        "a table is a data frame, an Arrow table, a dict of columns, a list of dicts or a path, "
        f"not a {type(table).__name__}{hint}"
    )


def _convert(column: Any) -> _Column:
    if isinstance(column, pa.ChunkedArray):
        return column
    dtype = str(getattr(column, "dtype", "")).lower()
    inner = str(column.dtype.categories.dtype) if dtype == "category" else dtype
    if isinstance(column, np.ndarray):
        if column.dtype.kind in "iufmM" and column.itemsize <= 8:
            return pa.chunked_array([_from_numpy(column)])
    elif not inner.startswith(("period", "interval")):  # Arrow would give their inner numbers
        with suppress(pa.ArrowException, TypeError, ValueError):
            if hasattr(column, "isna"):  # pandas, whose own stream is newer than its users may be
                # Arrow would guess at mixed objects, and take True for 1.0. Text is safe.
                cells = pa.array(
                    column, pa.string() if dtype == "object" else None, from_pandas=True
                )
                return cells if isinstance(cells, pa.ChunkedArray) else pa.chunked_array([cells])
            if hasattr(column, "__arrow_c_stream__") and dtype != "object":
                return pa.chunked_array(column)
            if isinstance(column, pa.Array):
                return pa.chunked_array([column])
    values: list[Any] = column.tolist() if hasattr(column, "tolist") else list(column)
    if (kinds := set(map(type, values))) == {str}:
        starts = range(0, len(values), CHUNK_ROWS)
        return pa.chunked_array([arrow.strings(values[at : at + CHUNK_ROWS]) for at in starts])
    if kinds in ({int}, {float}):
        with suppress(OverflowError):
            return _convert(np.array(values, np.int64 if kinds == {int} else np.float64))
    return values


def _from_numpy(column: Any) -> pa.Array:
    values, absent = np.asarray(column), np.ma.getmaskarray(column)
    if values.dtype.kind in "mM":
        values = values.astype(f"{values.dtype.kind}8[us]")
        absent = absent | np.isnat(values)
    return arrow.from_numpy(values.astype(values.dtype.newbyteorder("="), copy=False), absent)
