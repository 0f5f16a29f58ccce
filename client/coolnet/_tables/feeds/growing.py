"""A file that grows, and may be rotated or emptied."""

import os
import socket
import time
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import msgspec
import structlog

from coolnet._tables.feeds.base import POLL_SECONDS, Arrival, Feed, Recall
from coolnet._tables.feeds.lines import CHUNK_BYTES, Lines, Piece
from coolnet._tables.feeds.reader import Reader
from coolnet._tables.feeds.rotation import PRINT_BYTES, Mark, locate, prints, successor
from coolnet_common.errors import InputError
from coolnet_common.limits import MAX_BOOKMARK_BYTES
from coolnet_common.text import unreadable


class _Reading:
    """One open file. `_head` and `_tail` are its first and last bytes before `_offset`.

    Files are all alike up to their first row, so until then the mark is that of the `former` one.
    """

    def __init__(self, file: BinaryIO, reader: Reader, former: Mark | None) -> None:
        self.file, self._former = file, former
        self.lines = Lines(reader, former.layout if former else None)
        self._offset, self._head, self._tail = 0, b"", b""
        self._status = os.fstat(file.fileno())

    @property
    def mark(self) -> Mark:
        return self._marker(b"")(0, self.lines.line)

    def skip_to(self, mark: Mark) -> None:
        """The first rows are read again, since they say how to read the others."""
        done = 0
        while done < mark.offset and not self.lines.layout:
            self.lines.add(os.pread(self.file.fileno(), min(1 << 16, mark.offset - done), done))
            done += 1 << 16
        self._offset, (self._head, self._tail) = mark.offset, prints(self.file, mark.offset)
        self.lines.jump(mark.line, mid_line=mark.line > 1 and not self._tail.endswith(b"\n"))

    def more(self) -> bytes | None:
        """Return the next bytes, or None if those before them have changed."""
        pending, number = self.lines.pending, self.file.fileno()
        status = os.fstat(number)
        data = os.pread(number, len(pending) + CHUNK_BYTES, self._offset)
        if not data.startswith(pending) or prints(self.file, self._offset) != (
            self._head,
            self._tail,
        ):
            return None
        self._status = status
        return data[len(pending) :]

    def take(self, data: bytes) -> tuple[Piece, Callable[[int], Mark]]:
        piece = self.lines.add(data)
        marker = self._marker(piece.raw)
        self._offset += len(piece.raw)
        self._head += piece.raw[: PRINT_BYTES - len(self._head)]
        self._tail = (self._tail + piece.raw[-PRINT_BYTES:])[-PRINT_BYTES:]
        return piece, lambda line: marker(int(piece.starts[line - piece.first]), line)

    def _marker(self, raw: bytes) -> Callable[[int, int], Mark]:
        """Marks are made of the bytes as they were read, since the file may change at any time."""
        offset, head, tail, status = self._offset, self._head, self._tail, self._status
        layout = self.lines.layout
        if layout and len(layout.header.encode()) > MAX_BOOKMARK_BYTES // 2:
            layout = None

        def mark(size: int, line: int) -> Mark:
            if self._former and line <= self.lines.body:
                return self._former
            first = (head + raw[: min(size, PRINT_BYTES)])[:PRINT_BYTES]
            last = (tail + raw[max(size - PRINT_BYTES, 0) : size])[-PRINT_BYTES:]
            known = zlib.crc32(first), zlib.crc32(last), status.st_ino, status.st_mtime_ns
            return Mark(offset + size, line, *known, socket.gethostname(), layout)

        return mark


class Growing(Feed):
    """Unless it is `named`, the stream goes by a path, which another host may have too."""

    def __init__(
        self, path: Path, reader: Reader, stream: str, recall: Recall, named: bool
    ) -> None:
        self._path, self._reader, self._stream, self._recall = path, reader, stream, recall
        mark = self._recalled()
        foreign = mark and not named and mark.host != socket.gethostname()
        self._reading = self._resume(mark, own=not foreign)

    def poll(self) -> list[Arrival]:
        replaced = self._is_replaced()  # first, so that the old file is read to its very end
        if data := self._reading.more():
            return self._arrivals(data)
        if data is not None and not replaced:
            time.sleep(POLL_SECONDS)
            return []
        self._switch(self._resume(self._reading.mark, own=True) if data is None else self._next())
        return self._arrivals(self._reading.more())

    def rewind(self, stream: str) -> None:
        self._switch(self._resume(self._recalled(), own=False))

    def close(self) -> None:
        self._reading.file.close()

    def _arrivals(self, data: bytes | None) -> list[Arrival]:
        if not data:
            return []
        piece, mark = self._reading.take(data)

        def bookmark(line: int) -> bytes:
            return msgspec.msgpack.encode(mark(line))

        name = os.fspath(self._reading.file.name)
        return [Arrival(self._stream, name, piece.events, piece.first, piece.end, bookmark)]

    def _recalled(self) -> Mark | None:
        bookmark = self._recall(self._stream)
        return msgspec.msgpack.decode(bookmark, type=Mark) if bookmark else None

    def _switch(self, reading: _Reading) -> None:
        self.close()
        self._reading = reading

    def _resume(self, mark: Mark | None, own: bool) -> _Reading:
        """A mark that lies in no file is given up, if it is known to be this feed's `own`."""
        if not mark or not mark.offset:
            return self._start(self._path, None)
        if file := locate(self._path, mark):
            return self._at(file, mark)
        reading = self._start(self._path, mark)
        if not own or mark.begins_as(reading.file):
            reading.file.close()
            cause = (
                f"was changed above line {mark.line:,}, up to which it has been learned"
                if own
                else f"is not the file that {mark.host} has sent as this stream"
            )
            raise InputError(f"{self._path} {cause}; a new --name learns it from its start")
        structlog.get_logger().warning(
            f"{self._path} was emptied or replaced, and is read from its start; if the old one "
            f"went on after line {mark.line - 1:,}, those rows are not learned"
        )
        return reading

    def _is_replaced(self) -> bool:
        """A writer keeps to the old file until it is told, so an empty new one does not count."""
        own = os.fstat(self._reading.file.fileno())
        with suppress(FileNotFoundError):
            if (status := self._path.stat()).st_size or os.path.samestat(status, own):
                return not os.path.samestat(status, own)
        return successor(self._path, own) != self._path

    def _next(self) -> _Reading:
        mark, status = self._reading.mark, os.fstat(self._reading.file.fileno())
        reading = self._start(path := successor(self._path, status), mark)
        if not status.st_nlink and mark.inode == status.st_ino and mark.lies_in(reading.file):
            return self._at(reading.file, mark)  # saved anew, as editors and rsync do
        log = structlog.get_logger()
        if self._reading.lines.pending.strip():
            log.warning(f"the last line of the rotated {self._path} has no end; it is left out")
        log.info(f"going on with {path}, after a rotation")
        return reading

    def _start(self, path: Path, former: Mark | None) -> _Reading:
        try:
            return _Reading(path.open("rb", buffering=0), self._reader, former)
        except OSError as error:
            raise unreadable(str(path), error) from None

    def _at(self, file: BinaryIO, mark: Mark) -> _Reading:
        reading = _Reading(file, self._reader, mark)
        reading.skip_to(mark)
        return reading
