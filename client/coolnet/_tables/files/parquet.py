"""Parquet."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from coolnet._tables.files.source import Cells
from coolnet_common.errors import InputError


class Parquet:
    """A `Source` whose rows are numbered from 1."""

    unit = "row"
    origin = "the columns are those of its Parquet schema"
    prefers_point = True

    def __init__(self, name: str, file: IO[bytes]) -> None:
        self._name = name
        with self._explained():
            self._file = pyarrow.parquet.ParquetFile(file, buffer_size=1 << 20, pre_buffer=False)
            self._fields = list(self._file.schema_arrow)
        # A data frame's unnamed index is stored under such a name. It is not data.
        self.names: list[str] = [
            "" if field.name.startswith("__index_level_") else field.name for field in self._fields
        ]

    def sample(self, column: int) -> list[str]:
        with self._explained():
            for batch in self._batches([column], 1000):
                return [cell or "" for cell in self._text(batch, column).to_pylist()]
        return []

    def cells(
        self, texts: Sequence[int], numbers: Sequence[int], mark: Callable[[], str | None]
    ) -> Iterator[Cells]:
        done = 0
        with self._explained():
            for batch in self._batches([*texts, *numbers], 1 << 16):
                lines = done + 1 + np.arange(batch.num_rows)
                done += batch.num_rows
                yield Cells(
                    [self._text(batch, column) for column in texts],
                    [self._numbers(batch, column) for column in numbers],
                    lines,
                    [],
                    done / max(1, self._file.metadata.num_rows),
                )

    def _batches(self, columns: list[int], size: int) -> Iterator[pa.RecordBatch]:
        names = list(dict.fromkeys(self._fields[column].name for column in columns))
        # Arrow holds on to what it has read until an iteration ends, so each covers one group.
        for group in range(self._file.num_row_groups):
            yield from self._file.iter_batches(size, [group], names, use_threads=False)

    def _text(self, batch: pa.RecordBatch, column: int) -> pa.Array:
        field = self._fields[column]
        cells = batch[field.name]
        try:
            if pa.types.is_duration(cells.type):  # Its digits would depend on a hidden unit.
                raise pa.ArrowNotImplementedError
            text = cells.cast(pa.string())
        except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
            raise InputError(
                f"{self._name}: column {field.name!r} holds {field.type}, not text or numbers"
            ) from None
        if pa.types.is_floating(cells.type):  # Data frames store a missing id as NaN.
            absent = pc.is_nan(cells.cast(pa.float64()))
            return pc.if_else(absent, pa.nulls(len(text), pa.string()), text)
        return text

    def _numbers(self, batch: pa.RecordBatch, column: int) -> pa.Array:
        cells = batch[self._fields[column].name]
        if pa.types.is_dictionary(cells.type):
            cells = cells.dictionary_decode()
        if pa.types.is_decimal(cells.type):  # By way of text, the nearest float is found.
            return cells.cast(pa.string()).cast(pa.float64())
        if pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type):
            return cells.cast(pa.float64(), safe=False)
        return self._text(batch, column)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{self._name} is not a whole Parquet file: {error}") from None
