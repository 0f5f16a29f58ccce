"""Cut text into blocks of whole rows, and know the line on which each row starts.

Arrow's streaming reader uses one core, numbers no rows and gives up at its first bad cell.
Blocks can be read side by side, and a block that holds a bad cell can be read again as text.
"""

import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from coolnet._tables.files.content import Content
from coolnet._tables.files.options import FileOptions
from coolnet_common.arrays import Bools, Ints
from coolnet_common.errors import InputError
from coolnet_common.logs import warn

MAX_ROW_BYTES = 1 << 25
_THREADS = 2
_NEWLINE, _QUOTE = b'\n"'

T = TypeVar("T")


@dataclass(frozen=True)
class Block:
    """Rows of UTF-8 text. Row i is `data[bounds[i]:bounds[i + 1]]` and ends in a line feed."""

    data: bytes
    bounds: Ints
    lines: Ints
    fraction: float

    def row(self, index: int) -> str:
        """Return a row's text."""
        return self.data[self.bounds[index] : self.bounds[index + 1] - 1].decode()

    def made_of(self, filler: str) -> Bools:
        """Say which rows hold only white space and the characters of `filler`."""
        filler += " \t\n\r\v\f\0\x1a\xa0\u3000\ufeff"
        data = np.frombuffer(self.data, np.uint8)
        is_filler = np.zeros(256, np.bool_)
        is_filler[list(filler.encode())] = True
        starts, ends = self.bounds[:-1], self.bounds[1:] - 1
        found = np.ones(len(starts), np.bool_)
        for probe in (starts, np.minimum(starts + 1, ends), (starts + ends) // 2):
            found &= is_filler[data[probe]]
        found[found] = [
            not self.row(index).strip(filler) for index in np.flatnonzero(found).tolist()
        ]
        return found


class Text:
    """A text file."""

    def __init__(self, content: Content, options: FileOptions) -> None:
        self.name, self.unit = content.name, content.unit
        self._content, self._growing, self._warned = content, options.growing, False
        self._decoder = options.decoder(content.name, content.head)

    def head(self, first_line: int = 1) -> list[str]:
        """Return the first lines from `first_line` on: hundreds, or a few if they are long."""
        lines: list[str] = []
        for block in self.blocks(first_line):
            rows = range(min(len(block.lines), 1000))
            lines += [block.row(index) + "\n" for index in rows]
            if sum(not line.isspace() for line in lines) >= 6:
                break
        return lines

    def blocks(self, first_line: int = 1, delimiter: str | None = None) -> Iterator[Block]:
        """Yield the rows from `first_line` on. With a `delimiter`, quoted cells may span lines."""
        line, pending = 1, b""
        chunks = self._decoder.to_utf8(self._content.chunks())
        for chunk in chunks if self._growing else _terminated(chunks):
            data = pending + chunk
            if line < first_line:
                *skipped, data = data.split(b"\n", min(first_line - line, len(data)))
                line += len(skipped)
            data, starts, firsts, stray = cut_rows(data, delimiter)
            if stray is not None:
                raise self._open_quote(line + stray)
            lines, bounds = line + firsts, starts[firsts]
            line, pending = int(lines[-1]), data[bounds[-1] :]
            if len(lines) > 1:
                yield Block(data, bounds, self._content.places(lines[:-1]), self._content.fraction)
            if len(pending) > MAX_ROW_BYTES:
                break
        if b"\n" in pending:
            raise self._open_quote(line)
        if len(pending) > MAX_ROW_BYTES:
            raise InputError(f"{self.name}, line {line} is longer than {MAX_ROW_BYTES >> 20} MB")
        if pending and not self._warned:
            self._warned = True
            warn(f"line {line} is left for later, as it has no end yet")

    def _open_quote(self, line: int) -> InputError:
        return InputError(
            f'{self.name}, line {line}: a cell opens with a quote (") that is never closed, '
            "which would swallow the lines below; close or remove it"
        )


def read_ahead(read: Callable[[Block], T], blocks: Iterable[Block]) -> Iterator[T]:
    """Yield `read(block)` in order while threads work on the next few blocks."""
    started: deque[Future[T]] = deque()
    with ThreadPoolExecutor(_THREADS, thread_name_prefix="coolnet-read") as pool:
        try:
            for block in blocks:
                started.append(pool.submit(read, block))
                if len(started) > _THREADS:
                    yield started.popleft().result()
        except InputError:  # The rows above a damaged place come first, and so do their errors.
            yield from (future.result() for future in started)
            raise
        yield from (future.result() for future in started)


def _terminated(chunks: Iterable[bytes]) -> Iterator[bytes]:
    last = b"\n"
    for chunk in filter(None, chunks):
        yield (last := chunk)
    if not last.endswith(b"\n"):
        yield b"\n"


def line_bounds(data: bytes) -> Ints:
    """Where each whole line starts, and where the last one ends."""
    return np.append(0, np.flatnonzero(np.frombuffer(data, np.uint8) == _NEWLINE) + 1)


def cut_rows(data: bytes, delimiter: str | None) -> tuple[bytes, Ints, Ints, int | None]:
    """Find the whole rows of a file's or a feed's text. With a `delimiter`, cells may span lines.

    Returns the text without its padding, its `line_bounds`, the index of each row's first line and
    of the line after the last row, and the index of the first line that has a stray quote.
    """
    data = _unpad(data, delimiter) if delimiter else data
    starts = line_bounds(data)
    if not delimiter or b'"' not in data:
        return data, starts, np.arange(len(starts)), None
    inside, stray = _quoted_ends(data, starts[1:] - 1, delimiter)
    firsts = np.append(0, np.flatnonzero(~inside) + 1)
    return data, starts, firsts, None if stray is None else data.count(b"\n", 0, stray)


def _unpad(data: bytes, delimiter: str) -> bytes:
    """Drop the spaces that align columns, or that would hide a cell's opening quote from Arrow."""
    quoted = rb'("[^"]*+(?:""[^"]*+)*+(?:"|\Z))'
    if delimiter == " ":
        if not any(padding in data for padding in (b"  ", b" \n", b"\n ")) and data[:1] != b" ":
            return data
        return re.sub(rb"(?<![^ \n])(?:" + quoted + rb"| +)| +(?=\n)", rb"\1", data)
    if b'"' not in data or b' "' not in data:
        return data
    return re.sub(rb"(?<![^\n" + re.escape(delimiter.encode()) + rb"]) *" + quoted, rb"\1", data)


def _quoted_ends(data: bytes, ends: Ints, delimiter: str) -> tuple[Bools, int | None]:
    """Say which line ends lie inside quotes, and where the first stray opening quote is.

    An even run of quotes changes nothing. An odd run at the start of a cell opens a quotation or
    closes the open one; anywhere else it closes one or is plain text. A quote is stray if its
    quotation spans lines and then stops in the middle of a cell.
    """
    text = np.frombuffer(data, np.uint8)
    quotes = np.flatnonzero(text == _QUOTE)
    firsts = np.flatnonzero(np.diff(quotes, prepend=-2) > 1)
    lengths = np.diff(firsts, append=len(quotes))
    odd = lengths & 1 == 1
    runs, lengths = quotes[firsts[odd]], lengths[odd]
    before = text[runs - 1]
    toggles = (runs == 0) | (before == _NEWLINE) | (before == ord(delimiter))
    count = np.cumsum(toggles)
    open_after = (count - np.maximum.accumulate(np.where(toggles, 0, count))) & 1 == 1
    next_runs = np.searchsorted(runs, ends)
    inside: Bools = np.append(False, open_after)[next_runs]

    closers = next_runs[inside & (next_runs < len(runs))]
    after = text[np.minimum(runs[closers] + lengths[closers], len(text) - 1)]
    strays = closers[~np.isin(after, list(f'{delimiter}\n "'.encode()))]
    return inside, int(runs[strays[0] - 1]) if len(strays) else None
