"""A file's bytes, unpacked, and readable more than once even if they came down a pipe."""

import gzip
import io
import os
import shutil
import stat
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from coolnet._tables.files.options import FileOptions
from coolnet_common.arrays import Ints
from coolnet_common.errors import InputError
from coolnet_common.text import unreadable

HEAD_BYTES = 1 << 18
CHUNK_BYTES = 1 << 22


class Content:
    """An open file. `fraction` is how much of it the latest read had covered.

    Text that stands for something else has a `unit` other than the line. If one of those can
    span lines, `row_starts` has the line on which each starts.
    """

    def __init__(
        self, name: str, file: IO[bytes], unit: str = "line", row_starts: Ints | None = None
    ) -> None:
        self.name, self.unit = name, unit
        self._row_starts = row_starts
        self.fraction = 0.0
        self._file = file
        self._size = file.seek(0, os.SEEK_END)
        self._gzipped = _Cursor(file, self._size).read(2) == b"\x1f\x8b"
        self.head = next(self.chunks(), b"")
        if not self.head:
            raise InputError(f"{name} is empty")
        # Dropping these bytes leaves the same ASCII in every Unicode encoding.
        self.start = self.head[:4096].translate(None, b"\0\xef\xbb\xbf\xfe\xff \t\r\n")

    def places(self, lines: Ints) -> Ints:
        """Return the numbers that users know some lines by."""
        return lines if self._row_starts is None else self._row_starts.searchsorted(lines, "right")

    def chunks(self) -> Iterator[bytes]:
        """Yield the unpacked bytes from the start. Several readings may be under way at once."""
        cursor = _Cursor(self._file, self._size)
        stream = gzip.GzipFile(fileobj=cursor, mode="rb") if self._gzipped else cursor
        size = HEAD_BYTES
        try:
            while chunk := stream.read(size):
                self.fraction = cursor.position / self._size
                yield chunk
                size = CHUNK_BYTES
        except EOFError:
            raise InputError(f"{self.name} is cut short: its gzip data ends early") from None
        except (gzip.BadGzipFile, zlib.error) as error:
            raise InputError(f"{self.name} is a damaged gzip file: {error}") from None
        except OSError as error:
            raise unreadable(self.name, error) from None

    @contextmanager
    def seekable(self) -> Iterator[IO[bytes]]:
        """Give the unpacked bytes as a file with random access."""
        if not self._gzipped:
            yield self._file
            return
        with tempfile.TemporaryFile() as unpacked:
            unpacked.writelines(self.chunks())
            yield unpacked

    def format(self, options: FileOptions) -> str:
        """Return the stated format, or the one that the content shows, or the name suggests."""
        if options.format:
            return options.format
        if self.head.startswith(b"PAR1\x15"):
            return "parquet"
        if self.start.startswith((b'{"', b"{}", b"[{")):
            return "jsonl"
        named_json = self.name.lower().removesuffix(".gz").endswith((".jsonl", ".ndjson"))
        return "jsonl" if named_json and b'{"' in self.start else "csv"


@contextmanager
def open_content(path: str) -> Iterator[Content]:
    """Open a path, or standard input for "-". A pipe is copied to a file that has no name."""
    name = "standard input" if path == "-" else path
    if path == "-" and (sys.stdin is None or sys.stdin.isatty()):
        raise InputError("nothing is piped to standard input; name a file instead of -")
    with ExitStack() as stack:
        try:
            file: IO[bytes] = (
                sys.stdin.buffer if path == "-" else stack.enter_context(Path(path).open("rb"))
            )
            if path == "-" or not stat.S_ISREG(os.fstat(file.fileno()).st_mode):
                pipe, file = file, stack.enter_context(tempfile.TemporaryFile())
                shutil.copyfileobj(pipe, file)
        except OSError as error:
            raise unreadable(name, error) from None
        yield Content(name, file)


class _Cursor(io.RawIOBase):
    """A position of its own in a shared file, blind to whatever is appended after `size`."""

    def __init__(self, file: IO[bytes], size: int) -> None:
        self._file = file
        self._size = size
        self.position = 0

    def read(self, size: int = -1, /) -> bytes:
        left = self._size - self.position
        self._file.seek(self.position)
        data = self._file.read(left if size < 0 else min(size, left))
        self.position += len(data)
        return data
