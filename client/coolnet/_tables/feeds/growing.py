"""A file that grows, and may be rotated or emptied.

The last few rotated files are still watched, since a writer keeps to its file until it is told.
"""

import socket
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import msgspec
import structlog
from msgspec.structs import replace

from coolnet._tables.feeds import archives
from coolnet._tables.feeds.base import POLL_SECONDS, Arrival, Feed, Recall
from coolnet._tables.feeds.reader import Reader
from coolnet._tables.feeds.reading import Reading
from coolnet._tables.feeds.rotation import Entry, Folder, Mark
from coolnet_common.errors import InputError
from coolnet_common.text import unreadable

_WATCHED = 8  # files; more while they were all written within one tick of the clock
_MOST_WATCHED = 80  # that a bookmark has room for
_ATTEMPTS = 100  # to list a folder that holds still


class Growing(Feed):
    """Unless it is `named`, the stream goes by a path, which another host may have too."""

    def __init__(
        self, path: Path, reader: Reader, stream: str, recall: Recall, named: bool
    ) -> None:
        self._path, self._reader, self._stream, self._recall = path, reader, stream, recall
        self._readings: list[Reading] = []  # the oldest first
        self._live: Reading | None = None  # that of the file which was last seen at the path
        self._looked: tuple[int, ...] = ()  # at the last survey that found nothing new
        self._resume(lambda host: named or host == socket.gethostname())

    def poll(self) -> list[Arrival]:
        while True:
            for reading in self._readings:
                if (data := reading.more()) is None:
                    reading.close()
                    reading.seen = self._live = None
                    break
                # Before a new file's first rows, look again for any that were copied out of it.
                fresh = data and not reading.mark.offset and reading.inode == self._look()[0]
                if fresh and self._survey():
                    break
                if data:
                    return [self._arrival(reading, data)]
            else:
                if self._is_settled() or not self._survey():
                    time.sleep(POLL_SECONDS)
                    return []
                continue
            if data is None:
                self._survey()

    def rewind(self, stream: str) -> None:
        self._resume(lambda host: False)

    def close(self) -> None:
        for reading in self._readings:
            reading.close()

    def _arrival(self, reading: Reading, data: bytes) -> Arrival:
        piece, mark = reading.take(data)
        marks, since = [each.mark for each in self._readings], self._since
        place = self._readings.index(reading)

        def bookmark(line: int) -> bytes:
            now = [*marks[:place], mark(line), *marks[place + 1 :]]
            *earlier, last = [each for each in now if each.offset] or now[-1:]
            earlier = [replace(each, host="", layout=None) for each in earlier]
            return msgspec.msgpack.encode(replace(last, earlier=tuple(earlier), since=since))

        return Arrival(self._stream, reading.name, piece.events, piece.first, piece.end, bookmark)

    def _resume(self, is_own: Callable[[str], bool]) -> None:
        """A bookmark that lies in no file is given up only if its host shows it to be our own."""
        self.close()
        self._readings, self._live, self._stranger = [], None, None
        if bookmark := self._recall(self._stream):
            last = msgspec.msgpack.decode(bookmark, type=Mark)
            marks = [replace(each, layout=last.layout) for each in last.earlier]
            marks.append(replace(last, earlier=(), since=None))
            self._readings = [Reading(self._reader, mark) for mark in marks]
            self._since = last.modified if last.since is None else last.since
            if not is_own(last.host):
                self._stranger = last.host
        else:
            try:
                self._path.open("rb").close()
                self._since = Folder(self._path, set()).horizon()
            except OSError as error:
                raise unreadable(str(self._path), error) from None
        self._survey()
        self._stranger = None

    def _look(self) -> tuple[int, ...]:
        """What changes at every rotation."""
        with suppress(OSError):
            folder = self._path.parent.stat().st_mtime_ns
            with suppress(OSError):
                return (status := self._path.stat()).st_ino, status.st_mtime_ns, folder
            return 0, folder
        return (0,)

    def _is_settled(self) -> bool:
        look, live = self._look(), self._live
        return bool(live and live.mark.offset and live.inode == look[0]) or look == self._looked

    def _survey(self) -> bool:
        """Find the files that were read, and open the next. Returns whether any was opened."""
        for _ in range(_ATTEMPTS):
            look, self._looked = self._look(), ()
            try:
                if opened := self._catch_up():
                    self._retire()
                else:
                    self._looked = look
                return opened
            except FileNotFoundError:
                time.sleep(POLL_SECONDS / 10)
            except OSError as error:
                raise unreadable(error.filename or str(self._path), error) from None
        raise InputError(
            f"the files beside {self._path} do not hold still for long enough to be read"
        )

    def _catch_up(self) -> bool:
        readings = self._readings
        folder = Folder(self._path, {each.inode or each.mark.inode for each in readings})
        homes = folder.homes([each.mark for each in readings], [each.inode for each in readings])
        folder.require_still()
        opened, self._live = False, None
        for reading, home in zip(readings, homes, strict=True):
            if home and self._has_more(reading, home, folder):
                opened |= reading.open(home)
            if home:
                reading.written = home.modified
                self._live = reading if home == folder.live else self._live
            elif not reading.mark.offset and reading.more():
                reading.close()  # with no mark to claim its copy by, that will be read instead
        done = [each.seen for each in readings if not each.mark.offset and not each.inode]
        unread = folder.unread(homes + done, self._since)
        if opened or not (following := unread[0] if unread else not self._live and folder.live):
            return opened
        self._report(folder, homes, following)
        layout = readings[-1].mark.layout if readings else None
        reading = Reading(self._reader, Mark(modified=following.modified, layout=layout))
        self._open(reading, following)
        readings.insert(readings.index(self._live) if self._live else len(readings), reading)
        self._live = reading if following == folder.live else self._live
        if any(each.mark.offset for each in readings):
            structlog.get_logger().info(f"going on with {following.path}, after a rotation")
        return True

    @staticmethod
    def _has_more(reading: Reading, home: Entry, folder: Folder) -> bool:
        """Whether a file has to be opened, as it may hold what the one in hand does not."""
        if reading.inode == home.inode or (reading.seen and reading.seen[1:3] == home[1:3]):
            return False
        if home == folder.live:  # saved anew, as editors and rsync do, unless this is the start
            return True
        mark = reading.mark
        return not reading.seen and not (
            home.packed and mark.at_end and mark.modified == home.modified
        )

    def _open(self, reading: Reading, entry: Entry) -> None:
        """A rotated file that cannot be read must not hold up those after it."""
        try:
            if entry.packed:
                with entry.open() as file:
                    if not archives.can_unpack(file):
                        raise PermissionError(0, "it is not gzip, bzip2, xz, zstd or lz4")
            reading.open(entry)
        except PermissionError as error:
            if entry.path == self._path:
                raise
            reading.seen = entry
            structlog.get_logger().warning(f"{entry.path} is not learned: {error.strerror}")

    def _report(self, folder: Folder, homes: list[Entry | None], following: Entry) -> None:
        """Say what may be lost between the newest file that had rows and the one `following`."""
        filled = [pair for pair in zip(self._readings, homes, strict=True) if pair[0].mark.offset]
        if not filled or filled[-1][0].warned:
            return
        (reading, home), log = filled[-1], structlog.get_logger()
        mark = reading.mark
        if not home:
            if self._stranger is not None:
                raise self._refusal(
                    f"is not the file that {self._stranger} has sent as this stream"
                )
            if following == folder.live:
                with following.open() as file:
                    if mark.begins_as(file):
                        raise self._refusal(
                            f"was changed above line {mark.line:,}, up to which it has been learned"
                        )
            log.warning(
                f"{self._path} was emptied or replaced, and the old file is not to be found beside "
                f"it or one folder down; if that went on after line {mark.line - 1:,}, or others "
                "have followed it there, those rows are not learned"
            )
        elif folder.skips(home, following):
            log.warning(
                f"a file between {home.path} and {following.path} seems gone, with its rows"
            )
        if reading.lines.pending.strip():
            log.warning(
                f"the last line of the rotated {self._path} is left out, until it has an end"
            )
        reading.warned = True

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"{self._path} {cause}; a new --name learns it from its start")

    def _retire(self) -> None:
        """Forget the files that were written longest ago, and from then on all that are as old."""
        readings = self._readings
        while len(readings) > _WATCHED:
            filled = [each for each in readings if each.mark.offset]
            kept = [self._live, readings[-1], *filled[-1:]]
            oldest = min((r for r in readings if r not in kept), key=lambda r: r.written)
            newest = max(each.written for each in filled or readings)
            if oldest.written >= newest and len(readings) <= _MOST_WATCHED:
                return
            oldest.close()
            readings.remove(oldest)
            self._since = max(self._since, min(oldest.written + 1, newest))
