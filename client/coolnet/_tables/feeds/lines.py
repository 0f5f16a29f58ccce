"""Cut bytes into whole rows as they arrive, and know the byte at which each line starts."""

from functools import partial
from typing import NamedTuple

import numpy as np

from coolnet._tables.feeds.base import Events, Unusable
from coolnet._tables.feeds.layout import Layout, find_layout, require_lines
from coolnet._tables.feeds.reader import Reader, decoded
from coolnet._tables.files.blocks import MAX_ROW_BYTES, Block, cut_rows, line_bounds
from coolnet_common.arrays import Ints
from coolnet_common.text import Decoder

CHUNK_BYTES = 1 << 20
_SAMPLE_LINES = 200
_HEAD_LINES = 1000
_MOST_CELL_LINES = 1000


class Piece(NamedTuple):
    """Bytes that are done with. Line `first + i` starts at `raw[starts[i]]`, up to line `end`."""

    raw: bytes
    first: int
    starts: Ints
    events: Events

    @property
    def end(self) -> int:
        return self.first + len(self.starts) - 1


class Lines:
    """The text of one pipe or file. Its pieces, end to end, are the bytes that were added."""

    def __init__(self, reader: Reader, former: Layout | None = None) -> None:
        self.layout: Layout | None = None
        self.line, self.pending = 1, b""
        self._reader, self._former = reader, former
        self._decoder: Decoder | None = None
        self.body = 1  # the line on which rows start
        self._sample: list[str] = []
        self._mid_line = False  # of one that was too long

    def jump(self, line: int, mid_line: bool) -> None:
        """What is added next starts at this line, or in the middle of the one before."""
        self.line, self.pending, self._mid_line = line, b"", mid_line

    def add(self, data: bytes, ended: bool = False) -> Piece:
        """If the text has `ended`, its last line needs no line feed."""
        raw = self.pending + data
        raw += b"\n" * (ended and not raw.endswith(b"\n"))
        skipped = self._debris(raw)
        if self.line == 1 and not self.layout:
            require_lines(self._reader.name, raw[skipped:])
        starts = skipped + line_bounds(raw[skipped:])
        block, unusable, count = self._cut(raw[skipped : starts[-1]], len(starts) - 1, ended)
        starts = starts[: count + 1]
        if not count and len(raw) - skipped > MAX_ROW_BYTES:
            reason = f"the row is longer than {MAX_ROW_BYTES >> 20} MB"
            unusable = [Unusable(reason, np.array([self.line]))]
            self._mid_line = b"\n" not in raw[skipped:]
            starts = np.append(starts, raw.find(b"\n", skipped) + 1 or len(raw))
        source = partial((self.layout or Layout()).source, self._reader, self._sample)
        events = self._reader.read(block, source)
        events.unusable.extend(unusable)
        piece = Piece(raw[: starts[-1]], self.line, starts, events)
        self.line, self.pending = piece.end, raw[starts[-1] :]
        return piece

    def _debris(self, raw: bytes) -> int:
        """The rest of a long line, or the zeros that precede a writer whose file was emptied."""
        if self._mid_line:
            self._mid_line = b"\n" not in raw
            return raw.find(b"\n") + 1 or len(raw)
        return len(raw) - len(raw.lstrip(b"\0")) if self.line == 1 else 0

    def _cut(self, raw: bytes, count: int, ended: bool) -> tuple[Block, list[Unusable], int]:
        """Return the whole rows among `count` lines, and how many of the lines they take."""
        places = self.line + np.arange(count)
        nothing = Block(b"", np.zeros(1, np.int64), places[:0], 0.0)
        if not count:
            return nothing, [], 0
        if not self._decoder:
            self._decoder = self._reader.options.decoder(self._reader.name, raw[: raw.index(b"\n")])
        data, unusable = decoded(self._decoder, raw, places)
        if not self.layout:
            if not (found := find_layout(self._reader, _head(data), self._former, ended)):
                return nothing, [], 0
            self.layout, self.body = found[0], self.line + found[1] - 1
        if (above := self.body - self.line) > 0:
            data, places = data.split(b"\n", above)[-1], places[above:]
        reason = 'a cell opens with a quote (") that is never closed'
        while True:
            text, starts, firsts, stray = cut_rows(data, self.layout.delimiter)
            if stray is None and _may_wait(text[starts[firsts[-1]] :], self.layout, ended):
                break
            # The quote is given up on, so the first line of its row is left blank.
            culprit = firsts[-1] if stray is None else firsts[firsts <= stray][-1]
            start, stop = line_bounds(data)[culprit : culprit + 2]
            unusable.append(Unusable(reason, places[[culprit]], data[start : stop - 1].decode()))
            data = data[:start] + data[stop - 1 :]
        block = Block(text, starts[firsts], places[firsts[:-1]], 0.0)
        wanted = min(_SAMPLE_LINES - len(self._sample), len(block.lines))
        self._sample += [block.row(index) + "\n" for index in range(wanted)]
        return block, unusable, count - len(places) + int(firsts[-1])


def _head(data: bytes) -> list[str]:
    return [line.decode() + "\n" for line in data.split(b"\n", _HEAD_LINES)[:-1]]


def _may_wait(rest: bytes, layout: Layout, ended: bool) -> bool:
    """A quoted cell's end is waited for, but not once a whole row has followed its first line."""
    lines = _head(rest)
    patient = not ended and len(lines) < _MOST_CELL_LINES
    return not lines or (patient and not any(map(layout.is_row, lines[1:])))
