"""A stream of rows with named columns, in any of the formats."""

import hashlib
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import chain, filterfalse, islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from coolnet._tables.files import typed
from coolnet._tables.files.blocks import Text
from coolnet._tables.files.content import Content
from coolnet._tables.files.convert import Converter
from coolnet._tables.files.dates import column_spelling
from coolnet._tables.files.delimited import Delimited
from coolnet._tables.files.frames import NAME, Frame
from coolnet._tables.files.numbers import Notation
from coolnet._tables.files.options import FileOptions
from coolnet._tables.files.rows import Rows, RowSpec, joined
from coolnet._tables.files.skips import Skips
from coolnet._tables.files.source import Cells, Source
from coolnet._tables.files.unpack import open_file
from coolnet._tables.spelling.amounts import is_amount
from coolnet._tables.spelling.numbers import is_absent
from coolnet_common.arrays import Ints
from coolnet_common.errors import InputError, suggest
from coolnet_common.text import clean_name, column_key

_TELLING_CELLS = 200


class Page(NamedTuple):
    """Rows that follow each other: the lines of all, those that are usable, and any cells."""

    lines: Ints
    usable: Rows | None
    cells: list[list[str]]
    fraction: float


class Table:
    """An open table. `header` names every column, and `columns` those that have a name."""

    def __init__(
        self, source: Source, options: FileOptions, content: Content | None, name: str = NAME
    ) -> None:
        self._source, self._content, self.options = source, content, options
        self._names = list(map(clean_name, source.names))
        self.name = content.name if content else name
        self.unit, self.is_file = source.unit, content is not None
        self.header = source.names
        self.columns = [name for name in self._names if name]

    def has(self, name: str) -> bool:
        return column_key(name) in map(column_key, self.columns)

    def column(self, name: str) -> str:
        """Return the file's spelling of `name`, whose case, spaces and underscores may differ."""
        matches = [column for column in self.columns if column == name] or [
            column for column in self.columns if column_key(column) == column_key(name)
        ]
        if not matches:
            raise InputError(
                f"{self.name} has no column {name!r}; {suggest(name, self.columns)} "
                f"({self._source.origin})"
            )
        if len(matches) > 1:
            raise InputError(
                f"{self.name}: column {name!r} is ambiguous, as there are "
                f"{' and '.join(map(repr, matches))}; rename all but one"
            )
        return matches[0]

    def digest(self) -> str:
        """Return the SHA-256 of a file's unpacked content, and of the column it is sorted by."""
        assert self._content
        digest = hashlib.sha256((self.options.sort_by or "").encode())
        for chunk in self._content.chunks():
            digest.update(chunk)
        return digest.hexdigest()

    def first_values(self, column: str) -> list[str]:
        """Return the first cells that hold a value, however far down they are."""
        position = self._position(column)
        for cells in chain([self._source.sample(position)], self._survey([position])):
            if present := list(islice(filterfalse(is_absent, cells), _TELLING_CELLS)):
                return present
        return []

    def distinct(self, column: str) -> Iterator[list[str]]:
        """Yield the different cells of a column, a batch of rows at a time."""
        return self._survey([self._position(column)])

    def is_flat(self, column: str) -> bool:
        """Say whether a column holds single values, not lists or records."""
        return self._source.is_flat(self._position(column))

    def is_numeric(self, column: str) -> bool:
        """Say whether most of the first values are numbers or amounts."""
        cells = self.first_values(column)
        return 2 * sum(map(is_amount, cells)) > len(cells)

    def date_spelling(self, column: str) -> str | None:
        """Return how a column's dates or times of day are spelt, or None if it holds neither."""
        first, stated = self.first_values(column), self.options.dates
        return column_spelling(self.name, column, first, self.distinct(column), stated)

    def zone(self, column: str) -> str | None:
        """Return the time zone that a typed column of times states."""
        first = next(self._source.cells([self._position(column)], [], lambda: None), None)
        return getattr(first.texts[0].type, "tz", None) if first and first.texts else None

    def rows(self, spec: RowSpec, skips: Skips) -> Iterator[Rows]:
        """Yield the usable rows in the order to learn them, and count the others in `skips`."""
        parts = self._in_file_order(spec, skips)
        if self.options.sort_by:
            parts = self._sorted(parts, self.column(self.options.sort_by), spec)
        if (first := next(parts, None)) is None:
            if self._content:
                raise skips.none_usable()
            return
        yield first
        yield from parts

    def pages(self, spec: RowSpec, skips: Skips, verbatim: bool) -> Iterator[Page]:
        """Yield every row in file order; if `verbatim`, with all of its cells as they stand."""
        width = len(self.header) * verbatim
        for cells, usable in self._batches(spec, skips, range(width)):
            parts = list(usable)
            lines = np.append(cells.lines, [broken.line for broken in cells.broken]).astype(
                np.int64
            )
            order = np.argsort(lines, kind="stable")
            columns = [typed.verbatim(column) for column in cells.texts[len(spec.texts) :]]
            if verbatim and cells.broken:
                rows = [*zip(*columns, strict=True), *(row.cells(width) for row in cells.broken)]
                columns = [[rows[row][k] for row in order.tolist()] for k in range(width)]
            if len(lines):
                yield Page(lines[order], joined(parts) if parts else None, columns, cells.fraction)

    def _in_file_order(self, spec: RowSpec, skips: Skips) -> Iterator[Rows]:
        return chain.from_iterable(usable for _, usable in self._batches(spec, skips))

    def _batches(
        self, spec: RowSpec, skips: Skips, more: Sequence[int] = ()
    ) -> Iterator[tuple[Cells, Iterator[Rows]]]:
        source = self._source
        texts = [*map(self._position, spec.texts), *more]
        numbers = [self._position(column) for column in spec.numbers]
        notation = Notation(
            self.options.decimal,
            chain.from_iterable(zip(*map(source.sample, numbers), strict=True)),
            lambda: self._survey(numbers),
            prefers_point=source.prefers_point,
            worldly=spec.worldly_cells,
        )
        converter = Converter(spec, notation, self.name, source.unit)
        skips.locate(self.name, source.unit)
        for cells in source.cells(texts, numbers, lambda: notation.mark):
            yield cells, converter.usable_rows(cells, skips)

    def _sorted(self, parts: Iterator[Rows], column: str, spec: RowSpec) -> Iterator[Rows]:
        """Equal rows keep their order, and those with nothing to sort by come last."""
        spelling = spec.dates.get(column) or self.date_spelling(column)
        if not spelling and not self.is_numeric(column):
            raise InputError(f"--sort-by needs dates or numbers, and {column!r} holds neither")
        by = RowSpec((), None, (column,), worldly_cells=True, zone="+00:00")
        by = replace(by, dates={column: spelling} if spelling else {})
        if not (unsorted := list(parts)):
            return
        rows = joined(unsorted)
        del unsorted
        keys = np.full(rows.lines[-1] + 1, np.inf)
        for part in self._in_file_order(by, Skips()):
            inside = part.lines < len(keys)
            keys[part.lines[inside]] = np.asarray(part.features[0])[inside]
        done = 0
        for part in rows.chunks(np.argsort(keys[rows.lines], kind="stable")):
            done += len(part)
            yield replace(part, fraction=done / len(rows))

    def _position(self, name: str) -> int:
        return self._names.index(self.column(name))

    def _survey(self, columns: Sequence[int]) -> Iterator[list[str]]:
        """Yield the different cells of some columns, a batch at a time."""
        for cells in self._source.cells(columns, [], lambda: None):
            found = []
            for position, column in zip(columns, cells.texts, strict=False):
                text = typed.as_text(column, f"{self.name}: column {self._names[position]!r}")
                found += text.cast(pa.string()).unique().drop_null().to_pylist()
            yield found


@contextmanager
def open_table(table: object, options: FileOptions | None = None) -> Iterator[Table]:
    """Open a table in memory, a file of rows, or standard input for "-"."""
    options = options or FileOptions()
    if not isinstance(table, str | os.PathLike):
        yield Table(Frame(table), options, None)
        return
    with open_file(os.fspath(table), options) as (content, options), ExitStack() as stack:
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
        yield Table(source, options, content)
