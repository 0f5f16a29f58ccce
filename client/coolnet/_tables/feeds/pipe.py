"""Standard input or a named pipe, which cannot be read again and so has no bookmarks."""

import os
import select
import sys
from collections.abc import Callable

from coolnet._tables.feeds.base import POLL_SECONDS, Arrival, Feed
from coolnet._tables.feeds.lines import CHUNK_BYTES, Lines
from coolnet._tables.feeds.reader import Reader
from coolnet_common.errors import InputError
from coolnet_common.text import unreadable


class Pipe(Feed):
    """Ctrl-C kills the writer too, so once `stopping` its last line may be half of one."""

    def __init__(
        self, path: str, reader: Reader, stream: str, stopping: Callable[[], bool]
    ) -> None:
        self._name, self._stream, self._stopping = reader.name, stream, stopping
        self._lines = Lines(reader)
        if path == "-" and sys.stdin is None:
            raise InputError("nothing is piped to standard input; name a file instead of -")
        try:  # Opening a named pipe would otherwise wait for a writer, deaf to Ctrl-C.
            self._file = os.dup(0) if path == "-" else os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        except OSError as error:
            raise unreadable(self._name, error) from None

    def poll(self) -> list[Arrival]:
        data, patience = bytearray(), POLL_SECONDS
        while len(data) < CHUNK_BYTES and select.select([self._file], [], [], patience)[0]:
            try:
                chunk = os.read(self._file, CHUNK_BYTES)
            except OSError as error:
                raise unreadable(self._name, error) from None
            if not chunk:
                self.ended = True
                break
            data, patience = data + chunk, 0
        if not data and not self.ended:
            return []
        piece = self._lines.add(bytes(data), self.ended and not self._stopping())
        return [Arrival(self._stream, self._name, piece.events, piece.first, piece.end, _unmarked)]

    def rewind(self, stream: str) -> None:
        raise InputError(
            f"another process sends the stream of this --name; give {self._name} its own"
        )

    def close(self) -> None:
        os.close(self._file)


def _unmarked(line: int) -> bytes:
    return b""
