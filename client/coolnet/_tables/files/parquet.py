"""Parquet."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from coolnet._tables.files import typed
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
            self._file = pyarrow.parquet.ParquetFile(
                file, buffer_size=1 << 20, pre_buffer=False, page_checksum_verification=True
            )
            self._fields = list(self._file.schema_arrow)
        # A data frame's unnamed index is stored under such a name. It is not data.
        self.names: list[str] = [
            "" if field.name.startswith("__index_level_") else field.name for field in self._fields
        ]

    def sample(self, column: int) -> list[str]:
        with self._explained():
            for batch in self._batches([column], 1000):
                return typed.verbatim(batch[self._fields[column].name])
        return []

    def is_flat(self, column: int) -> bool:
        return not pa.types.is_nested(self._fields[column].type)

    def cells(
        self, texts: Sequence[int], numbers: Sequence[int], mark: Callable[[], str | None]
    ) -> Iterator[Cells]:
        done = 0
        with self._explained():
            for batch in self._batches([*texts, *numbers], 1 << 16):
                lines = done + 1 + np.arange(batch.num_rows)
                done += batch.num_rows
                yield Cells(
                    [batch[self._fields[column].name] for column in texts],
                    [batch[self._fields[column].name] for column in numbers],
                    lines,
                    [],
                    done / max(1, self._file.metadata.num_rows),
                )

    def _batches(self, columns: list[int], size: int) -> Iterator[pa.RecordBatch]:
        names = list(dict.fromkeys(self._fields[column].name for column in columns))
        # Arrow holds on to what it has read until an iteration ends, so each covers one group.
        for group in range(self._file.num_row_groups):
            yield from self._file.iter_batches(size, [group], names, use_threads=False)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{self._name} is not a whole Parquet file: {error}") from None
