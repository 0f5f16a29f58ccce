"""From a block of rows to events, through the readers and the encoder that a file passes."""

import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain

import numpy as np

from coolnet._tables.feeds.base import Events, Unusable
from coolnet._tables.files import FileOptions, Skips, Table
from coolnet._tables.files.blocks import Block, Text
from coolnet._tables.files.json_lines import JsonLines
from coolnet._tables.files.rows import Rows, joined
from coolnet._tables.files.source import Source
from coolnet._tables.stream import no_events, plan
from coolnet_common.arrays import Ints
from coolnet_common.errors import InputError
from coolnet_common.logs import warn
from coolnet_common.problem.schema import Problem
from coolnet_common.text import Decoder, column_key

_SAMPLE_OBJECTS = 50


class Window(Text):
    """Text of which just some first lines and one block are at hand."""

    def __init__(self, name: str, unit: str, head: list[str], block: Block | None = None) -> None:
        self.name, self.unit, self._head, self._block = name, unit, head, block

    def head(self, first_line: int = 1) -> list[str]:
        return self._head[first_line - 1 :]

    def blocks(self, first_line: int = 1, delimiter: str | None = None) -> Iterator[Block]:
        return iter([self._block] if self._block else [])


class Reader:
    """Reads the blocks of one feed. No row can stop it: what is not an event is `Unusable`."""

    def __init__(self, problem: Problem, options: FileOptions, name: str, unit: str) -> None:
        self.options, self.name, self.unit, self._problem = options, name, unit, problem
        self.target = problem.target.column
        features = [feature.source for feature in problem.features]
        self.columns = list(
            dict.fromkeys([*problem.tasks.columns, problem.target.column, *features])
        )
        self._keys: dict[str, str] = {}  # how objects last spelt each column

    def table(self, source: Source) -> Table:
        return Table(source, self.options, None, self.name)

    def objects(self, block: Block) -> Source:
        """A block of JSON objects. Any of them may lack a key, so the problem names the columns."""
        head = [block.row(index) for index in range(min(len(block.lines), _SAMPLE_OBJECTS))]
        keys = dict.fromkeys(chain.from_iterable(map(_keys, head)))
        spellings = {column_key(key): key for key in keys}
        for column in self.columns:
            if key := column if column in keys else spellings.get(column_key(column)):
                self._keys[column] = key
            elif keys and column not in self._keys:
                warn(f"the first objects of {self.name} have no key {column!r}")
        names = list(dict.fromkeys(self._keys.get(column, column) for column in self.columns))
        return JsonLines(Window(self.name, self.unit, head, block), names)

    def read(self, block: Block, source: Callable[[Block], Source]) -> Events:
        unusable: list[Unusable] = []
        parts = self._rows(block, source, unusable) if len(block.lines) else []
        if not parts:
            return Events(no_events(self._problem), np.empty(0, np.int64), unusable)
        rows = joined(parts)
        return Events(self._maker.of(rows), rows.lines, unusable)

    def _rows(
        self, block: Block, source: Callable[[Block], Source], unusable: list[Unusable]
    ) -> list[Rows]:
        """Where a file would be refused, halve the block until the row to blame stands alone."""
        table, skips = self.table(source(block)), _Listing()
        spec, self._maker = plan(table, self._problem, self._problem.target.column)
        try:
            parts = list(table.rows(spec, skips))
        except InputError as error:
            if len(block.lines) > 1:
                return [
                    rows for half in _halves(block) for rows in self._rows(half, source, unusable)
                ]
            place = f"{self.name}, {self.unit} {block.lines[0]}"
            unusable.append(Unusable(str(error).removeprefix(place).lstrip(",: "), block.lines))
            return []
        unusable += skips.unusable
        return parts


class _Listing(Skips):
    def __init__(self) -> None:
        super().__init__()
        self.unusable: list[Unusable] = []

    def add(self, reason: str, lines: Ints, found: str | None = None, column: str = "") -> None:
        self.unusable.append(Unusable(reason, lines, found))


def decoded(decoder: Decoder, data: bytes, places: Ints) -> tuple[bytes, list[Unusable]]:
    """Return whole lines as UTF-8, one for each. Those that are not text are left blank."""
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\t")
    with suppress(InputError):
        return b"".join(decoder.to_utf8([data])), []
    lines, failed = data.splitlines(keepends=True), []
    for index, line in enumerate(lines):
        try:
            lines[index] = b"".join(decoder.to_utf8([line]))
        except InputError:
            lines[index] = b"\n"
            failed.append(index)
    return b"".join(lines), [Unusable("it is not text in the stated encoding", places[failed])]


def _halves(block: Block) -> Iterator[Block]:
    count = len(block.lines)
    for start, stop in ((0, count // 2), (count // 2, count)):
        bounds = block.bounds[start : stop + 1]
        data = block.data[bounds[0] : bounds[-1]]
        yield replace(block, data=data, bounds=bounds - bounds[0], lines=block.lines[start:stop])


def _keys(line: str) -> list[str]:
    with suppress(ValueError, RecursionError):
        if isinstance(value := json.loads(line), dict):
            return list(value)
    return []
