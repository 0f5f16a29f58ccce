"""One file of a followed log, and the place in it."""

import os
import socket
import time
import zlib
from collections.abc import Callable
from typing import BinaryIO

from coolnet._tables.feeds import archives
from coolnet._tables.feeds.lines import CHUNK_BYTES, Lines, Piece
from coolnet._tables.feeds.reader import Reader
from coolnet._tables.feeds.rotation import PRINT_BYTES, Entry, Mark, prints
from coolnet_common.errors import CoolnetError
from coolnet_common.limits import MAX_BOOKMARK_BYTES

_GRACE_SECONDS = 300.0  # that a deleted file is kept open, and so on the disk, for a late writer


class Reading:
    """`mark` is its place. While its file is not open, there is nothing more to read."""

    def __init__(self, reader: Reader, mark: Mark) -> None:
        self.mark, self.name, self._reader = mark, "", reader
        self.lines = Lines(reader, mark.layout)
        self.seen: Entry | None = None  # the file as it was opened
        self.written = mark.modified  # or when its copy was, as last listed
        self.warned = False  # of what the rotation of this file may have lost
        self._file: BinaryIO | None = None
        self._packed = False
        self._offset, self._head, self._tail = 0, b"", b""  # its first and last bytes before that

    @property
    def inode(self) -> int | None:
        """Only while the file is open, since a deleted file's number is soon given to another."""
        return self.seen.inode if self.seen and self._file and not self._packed else None

    def open(self, entry: Entry) -> bool:
        """Go on in this file. Returns False, and stays closed, if the mark does not lie in it."""
        self.close()
        file = entry.open()
        self.name, self.seen, self._packed = os.fspath(entry.path), entry, entry.packed
        if entry.packed:
            with file:
                try:
                    file = archives.unpacked(file)
                except OSError as error:
                    raise CoolnetError(f"cannot unpack {entry.path} in TMPDIR: {error}") from None
        if not self.mark.lies_in(file):
            file.close()
            return False
        self._file, self._active, self._status = file, time.monotonic(), os.fstat(file.fileno())
        self._skip_to(self.mark, file)
        return True

    def close(self) -> None:
        if self._file:
            self._file.close()
        self._file = None

    def more(self) -> bytes | None:
        """Return the next bytes, or None if those before them have changed."""
        if not (file := self._file):
            return b""
        pending, self._status = self.lines.pending, os.fstat(file.fileno())
        data = os.pread(file.fileno(), len(pending) + CHUNK_BYTES, self._offset)
        if not data.startswith(pending) or prints(file, self._offset) != (self._head, self._tail):
            return None
        if data := data[len(pending) :]:
            self._active = time.monotonic()
        elif self._packed or (
            not self._status.st_nlink and time.monotonic() > self._active + _GRACE_SECONDS
        ):
            self.close()
        return data

    def take(self, data: bytes) -> tuple[Piece, Callable[[int], Mark]]:
        """Also return the mark of any of the piece's lines.

        Marks are made of the bytes as they were read, since the file may change at any time.
        """
        piece, seen, status = self.lines.add(data), self.seen, self._status
        assert seen
        offset, head, tail = self._offset, self._head, self._tail
        raw, body = piece.raw, self.lines.body
        modified = seen.modified if self._packed else status.st_mtime_ns
        layout = self.lines.layout or self.mark.layout
        if layout and len(layout.header.encode()) > MAX_BOOKMARK_BYTES // 2:
            layout = None

        def ends(size: int) -> tuple[bytes, bytes]:
            first = (head + raw[: min(size, PRINT_BYTES)])[:PRINT_BYTES]
            return first, (tail + raw[max(size - PRINT_BYTES, 0) : size])[-PRINT_BYTES:]

        first_row = self.mark.first_row
        if piece.first <= body < piece.end:
            size = int(piece.starts[body + 1 - piece.first])
            first_row = offset + size, zlib.crc32(ends(size)[1])

        def mark(line: int) -> Mark:
            if line <= body:
                return Mark(modified=modified, layout=layout)
            size = int(piece.starts[line - piece.first])
            first, last = map(zlib.crc32, ends(size))
            known = first, last, seen.inode, modified, socket.gethostname(), layout, first_row
            return Mark(offset + size, line, *known, at_end=offset + size == status.st_size)

        self._offset, (self._head, self._tail) = offset + len(raw), ends(len(raw))
        self.mark = mark(piece.end)
        return piece, mark

    def _skip_to(self, mark: Mark, file: BinaryIO) -> None:
        """The first rows are read again, since they say how to read the others."""
        self.lines, done = Lines(self._reader, mark.layout), 0
        while done < mark.offset and not self.lines.layout:
            self.lines.add(os.pread(file.fileno(), min(1 << 16, mark.offset - done), done))
            done += 1 << 16
        self._offset, (self._head, self._tail) = mark.offset, prints(file, mark.offset)
        self.lines.jump(mark.line, mid_line=mark.line > 1 and not self._tail.endswith(b"\n"))
