"""What every format gives a table: named columns of cells, a batch at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import pyarrow as pa

from coolnet_common.arrays import Ints


class Broken(NamedTuple):
    """A line that could not be split into the table's cells."""

    line: int
    reason: str
    text: str


@dataclass(frozen=True)
class Cells:
    """A batch of rows, without the wholly empty ones. With no `lines` it may have no columns."""

    texts: list[pa.Array]
    """Strings, or a dictionary of them."""
    numbers: list[pa.Array]
    """Float64 where the reader could tell that to be exact, otherwise strings."""
    lines: Ints
    broken: list[Broken]
    fraction: float


class Source(Protocol):
    """A file in one format. Columns are addressed by their position in `names`."""

    names: list[str]
    unit: str
    """What a message calls the place of a row."""
    origin: str
    """Where the names came from, for a message about one that is not there."""
    prefers_point: bool
    """Whether the format makes 1.234 a fraction unless the file shows otherwise."""

    def sample(self, column: int) -> list[str]:
        """Return a column's first cells as text."""

    def cells(
        self, texts: Sequence[int], numbers: Sequence[int], mark: Callable[[], str | None]
    ) -> Iterator[Cells]:
        """Yield the columns asked for. `mark` gives the decimal mark, once that is known."""
