"""What every format gives a table: named columns of cells, a batch at a time."""

import csv
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import pyarrow as pa

from coolnet_common.arrays import Ints


class Broken(NamedTuple):
    """A line that could not be split into the table's cells."""

    line: int
    reason: str
    text: str
    delimiter: str | None = None

    def cells(self, width: int) -> list[str]:
        """Return it as `width` cells, of which the last holds any that are too many."""
        cells = [self.text]
        if self.delimiter:
            with suppress(csv.Error):
                cells = next(csv.reader([self.text], delimiter=self.delimiter))
            cells[width - 1 :] = [self.delimiter.join(cells[width - 1 :])]
        return cells + [""] * (width - len(cells))


@dataclass(frozen=True)
class Cells:
    """A batch of rows, without the wholly empty ones. With no `lines` it may have no columns."""

    texts: list[pa.Array]
    """Strings, a dictionary of them, or whatever type the table itself gives a column."""
    numbers: list[pa.Array]
    """Float64 where the reader could tell that to be exact, otherwise as `texts`."""
    lines: Ints
    broken: list[Broken]
    fraction: float


class Source(Protocol):
    """A table in one format. Columns are addressed by their position in `names`."""

    names: list[str]
    unit: str
    """What a message calls the place of a row."""
    origin: str
    """Where the names came from, for a message about one that is not there."""
    prefers_point: bool
    """Whether the format makes 1.234 a fraction unless the file shows otherwise."""

    def sample(self, column: int) -> list[str]:
        """Return a column's first cells as text."""

    def is_flat(self, column: int) -> bool:
        """Say whether a column holds single values."""

    def cells(
        self, texts: Sequence[int], numbers: Sequence[int], mark: Callable[[], str | None]
    ) -> Iterator[Cells]:
        """Yield the columns asked for. `mark` gives the decimal mark, once that is known."""
