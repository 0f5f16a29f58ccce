"""A stream of rows with named columns, in any of the formats."""

import hashlib
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import chain, filterfalse, islice

import pyarrow as pa

from coolnet._tables.files.blocks import Text
from coolnet._tables.files.content import Content, open_content
from coolnet._tables.files.delimited import Delimited
from coolnet._tables.files.numbers import Notation
from coolnet._tables.files.options import FileOptions
from coolnet._tables.files.rows import ANSWERS, Rows, RowSpec, usable_rows
from coolnet._tables.files.skips import Skips
from coolnet._tables.files.source import Source
from coolnet._tables.files.spelling import is_absent, possible_marks
from coolnet_common.errors import InputError, suggest
from coolnet_common.text import clean_name


class Table:
    """An open file of rows. `columns` leaves out those that have no name."""

    def __init__(self, content: Content, source: Source, options: FileOptions) -> None:
        self._content = content
        self._source = source
        self._decimal = options.decimal
        self._names = [clean_name(name) for name in source.names]
        self.name = content.name
        self.columns = [name for name in self._names if name]

    def column(self, name: str) -> str:
        """Return the file's spelling of `name`, whose case, spaces and underscores may differ."""
        matches = [column for column in self.columns if column == name] or [
            column for column in self.columns if _folded(column) == _folded(name)
        ]
        if not matches:
            raise InputError(
                f"{self.name} has no column {name!r}; {suggest(name, self.columns)} "
                f"({self._source.origin})"
            )
        if len(matches) > 1:
            raise InputError(
                f"{self.name}: column {name!r} is ambiguous, as the file has "
                f"{' and '.join(map(repr, matches))}; rename all but one"
            )
        return matches[0]

    def digest(self) -> str:
        """Return the SHA-256 of the unpacked content."""
        digest = hashlib.sha256()
        for chunk in self._content.chunks():
            digest.update(chunk)
        return digest.hexdigest()

    def is_numeric(self, column: str) -> bool:
        """Say whether most of the first cells that hold a value hold a number."""
        return self._mostly(column, possible_marks)

    def is_yes_or_no(self, column: str) -> bool:
        """Say the same of words such as yes and false."""
        return self._mostly(column, lambda cell: clean_name(cell).lower() in ANSWERS)

    def is_sparse(self, column: str) -> bool:
        """Say whether most of the first cells hold no value."""
        cells = self._source.sample(self._position(column))
        return 2 * sum(map(is_absent, cells)) > len(cells)

    def rows(self, spec: RowSpec, skips: Skips) -> Iterator[Rows]:
        """Yield the usable rows from the start of the file, and count the others in `skips`."""
        source = self._source
        texts = [self._position(column) for column in spec.texts]
        numbers = [self._position(column) for column in spec.numbers]
        notation = Notation(
            self._decimal,
            chain.from_iterable(zip(*map(source.sample, numbers), strict=True)),
            lambda: self._survey(numbers),
            prefers_point=source.prefers_point,
        )
        skips.locate(self.name, source.unit)
        any_usable = False
        for cells in source.cells(texts, numbers, lambda: notation.mark):
            for rows in usable_rows(cells, spec, notation, skips, f"{self.name}, {source.unit}"):
                any_usable = True
                yield rows
        if not any_usable:
            reasons = "; ".join(skips.describe()[:5]) or "it has column names and nothing else"
            raise InputError(f"{self.name} has no usable row: {reasons}")

    def _mostly(self, column: str, holds: Callable[[str], object]) -> bool:
        position = self._position(column)
        for cells in chain([self._source.sample(position)], self._survey([position])):
            if present := list(islice(filterfalse(is_absent, cells), 200)):
                return 2 * sum(bool(holds(cell)) for cell in present) > len(present)
        return False

    def _position(self, name: str) -> int:
        return self._names.index(self.column(name))

    def _survey(self, columns: Sequence[int]) -> Iterator[list[str]]:
        """Yield the different cells of some columns, a batch at a time."""
        for cells in self._source.cells(columns, [], lambda: None):
            distinct = (column.cast(pa.string()).unique().drop_null() for column in cells.texts)
            yield [cell for column in distinct for cell in column.to_pylist()]


@contextmanager
def open_table(path: str, options: FileOptions) -> Iterator[Table]:
    """Open a file of rows, or standard input for "-"."""
    with open_content(path) as content, ExitStack() as stack:
        source: Source
        match content.format(options):
            case "parquet":
                from coolnet._tables.files.parquet import Parquet

                source = Parquet(content.name, stack.enter_context(content.seekable()))
            case "jsonl":
                from coolnet._tables.files.json_lines import JsonLines

                source = JsonLines(Text(content, options))
            case _:
                source = Delimited(Text(content, options), options)
        yield Table(content, source, options)


def _folded(name: str) -> str:
    return re.sub(r"[\s_]", "", clean_name(name)).casefold()
