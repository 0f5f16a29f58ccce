"""Where rotation has put the files that were read, and which others are yet to be.

Names cannot tell, as rotation shifts them, and nor can inodes, as it also copies and compresses.
So a file that was read is found by its content. Another is unread if it is named as that one now
is, but for the numbers, and was written after a time that the bookmark holds.
"""

import os
import re
import zlib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

from msgspec import Struct

from coolnet._tables.feeds import archives
from coolnet._tables.feeds.layout import Layout

PRINT_BYTES = 4096
_USUAL_COUNT = 9
_COPYING_NANOSECONDS = 60 * 10**9
_STAMP = r"[-_.]*\d[-_.:\dT]*"
_COUNTER = re.compile(r"\.(\d{1,5})\.?")
_YEAR_FIRST = re.compile(r"\D*(20\d\d\D?[01]\d.*|\d{10})")  # or the seconds since 1970


class Mark(Struct, frozen=True, array_like=True):
    """A place in a file, which is known by the CRC-32 of its first bytes and of those just before
    `offset`. Released bookmarks hold these, so a field may only be added, at the end."""

    offset: int = 0  # until the file has a row, as files are all alike before that
    line: int = 1
    head: int = 0
    tail: int = 0
    inode: int = 0
    modified: int = 0
    host: str = ""
    layout: Layout | None = None
    first_row: tuple[int, int] = (0, 0)  # where it ends, and the CRC-32 of the bytes before that
    at_end: bool = False  # of the file as it was at `modified`
    # A bookmark is the mark of the newest file, with these:
    earlier: "tuple[Mark, ...]" = ()  # of the last few files before it
    since: int | None = None  # any other file that was last written before this time is done with

    def lies_in(self, file: BinaryIO) -> bool:
        return tuple(map(zlib.crc32, prints(file, self.offset))) == (self.head, self.tail)

    def begins_as(self, file: BinaryIO) -> bool:
        """Whether a file begins with the same rows, not just the same header."""
        head = prints(file, self.offset)[0]
        return zlib.crc32(head) == self.head and head.count(b"\n") > 2

    def was_in(self, file: BinaryIO) -> bool:
        """Whether a file is the marked one or a copy, which may be compressed or end too soon."""
        end, checksum = self.first_row if self.first_row[0] else (self.offset, self.tail)
        size = min(self.offset, PRINT_BYTES)
        head = archives.bytes_before(file, size, size)
        if len(head) == size and zlib.crc32(head) != self.head:
            return False
        return zlib.crc32(archives.bytes_before(file, end, PRINT_BYTES)) == checksum


class Entry(NamedTuple):
    """A file, as it was when its folder was listed."""

    path: Path
    inode: int
    modified: int
    plain_name: str  # without what compression has added

    def open(self) -> BinaryIO:
        """Raises `FileNotFoundError` if it has moved since."""
        file = self.path.open("rb", buffering=0)
        if os.fstat(file.fileno()).st_ino != self.inode:
            file.close()
            raise FileNotFoundError(self.path)
        return file

    @property
    def packed(self) -> bool:
        return self.plain_name != self.path.name


def prints(file: BinaryIO, offset: int) -> tuple[bytes, bytes]:
    size = min(offset, PRINT_BYTES)
    return os.pread(file.fileno(), size, 0), os.pread(file.fileno(), size, offset - size)


class Folder:
    """The `live` file and its kin, beside it or one folder down, where `olddir` may put them.

    Methods raise `FileNotFoundError` if a rotation is under way; then list them again.
    """

    def __init__(self, path: Path, inodes: set[int]) -> None:
        self._path = path
        entries = _listing(path.parent, path.stem, inodes, deeper=True)
        self.live: Entry | None = None
        with suppress(FileNotFoundError):
            status = path.stat()
            self.live = Entry(path, status.st_ino, status.st_mtime_ns, path.name)
        # While a file is being compressed it is there twice, and the new one is not yet whole.
        paths = {entry.path for entry in entries}
        self._rotated = [
            entry
            for entry in entries
            if not (self.live and entry.inode == self.live.inode)
            and not (entry.packed and entry.path.with_name(entry.plain_name) in paths)
        ]
        self._rotated.sort(key=lambda entry: (entry.modified, self._turn(entry) or []))
        self._listed = entries, inodes

    def require_still(self) -> None:
        entries, inodes = self._listed
        again = _listing(self._path.parent, self._path.stem, inodes, deeper=True)
        if {entry[:2] for entry in again} != {entry[:2] for entry in entries}:
            raise FileNotFoundError(self._path)

    def horizon(self) -> int:
        """A time after all that has been rotated so far, from which to begin."""
        times = [entry.modified + 1 for entry in self._rotated if self._stamp(entry)]
        return max([*times, self.live.modified if self.live else 0])

    def homes(self, marks: Sequence[Mark], held: Sequence[int | None]) -> list[Entry | None]:
        """Where each mark's file is now. One that is `held` open keeps its inode to itself."""
        free = {entry.inode: entry for entry in [*self._rotated, self.live] if entry}
        homes = [free.pop(inode, None) if inode else None for inode in held]
        for k in reversed(range(len(marks))):
            if marks[k].offset and not homes[k]:
                newest = not any(mark.offset for mark in marks[k + 1 :])
                if home := self._find(marks[k], list(free.values()), newest):
                    homes[k] = free.pop(home.inode)
        return homes

    def _find(self, mark: Mark, entries: list[Entry], newest: bool) -> Entry | None:
        def likelier(entry: Entry) -> tuple[bool, bool, int]:
            age = entry.modified - mark.modified
            return entry.inode != mark.inode, entry != self.live, abs(age)

        for entry in sorted(entries, key=likelier):
            with suppress(PermissionError), entry.open() as file:
                if (newest and mark.lies_in(file)) if entry == self.live else mark.was_in(file):
                    return entry
        return None

    def unread(self, homes: Sequence[Entry | None], since: int) -> list[Entry]:
        """The rotated files that follow those at `homes`, the oldest first."""
        known = [home for home in homes if home and home != self.live and self._stamp(home)]
        if known:
            family = [each for each in self._rotated if self._shape(each) == self._shape(known[-1])]
        else:  # with nothing to go by, events.2.log could be another writer's
            family = [
                entry
                for entry in self._rotated
                if entry.path.parent == self._path.parent
                and re.fullmatch(re.escape(self._path.name) + _STAMP, entry.plain_name)
            ]
        # Copying a folder makes every file new, so where names tell their order, they must agree.
        oldest = min(filter(None, map(self._turn, known)), default=[])
        unread = [
            entry
            for entry in family
            if entry.modified >= since
            and entry not in homes
            and not oldest > (self._turn(entry) or oldest)
            and not self._is_being_copied(entry)
        ]
        if all(map(self._turn, unread)):
            unread.sort(key=lambda entry: self._turn(entry) or [])
        return unread

    def skips(self, before: Entry, after: Entry) -> bool:
        """Whether their numbers show that a file between two is missing."""
        older, newer = (-(self._turn(entry) or [1])[0] for entry in (before, after))
        if after == self.live:  # counting begins at 0 or 1, unless logrotate's `start` says more
            return 1 < older < _USUAL_COUNT
        return older - 1 > newer >= 0

    def _is_being_copied(self, entry: Entry) -> bool:
        """Whether it is the start of the live file, as before `copytruncate` has emptied that."""
        if not self.live or entry.modified < self.live.modified - _COPYING_NANOSECONDS:
            return False
        with suppress(PermissionError), entry.open() as copy, self.live.open() as live:
            size = 4 * PRINT_BYTES
            start = archives.bytes_before(copy, size, size)
            return start.count(b"\n") > 1 and os.pread(live.fileno(), len(start), 0) == start
        return False

    def _parts(self, entry: Entry) -> re.Match[str] | None:
        """A rotated file's name has a stamp before the extension or after it, and may add one."""
        stem, suffix = re.escape(self._path.stem), re.escape(self._path.suffix)
        return re.fullmatch(rf"({stem}(?:{suffix})?)(\D*\d(?:.*\d)?)(\D*)", entry.plain_name)

    def _stamp(self, entry: Entry) -> str:
        return parts[2] if (parts := self._parts(entry)) else ""

    def _shape(self, entry: Entry) -> tuple[Path, str] | None:
        parts = self._parts(entry)
        return parts and (entry.path.parent, parts[1] + re.sub(r"\d+", "0", parts[2]) + parts[3])

    def _turn(self, entry: Entry) -> list[int] | None:
        """Its place by name, if that tells: small numbers count down, and dates count up."""
        if counter := _COUNTER.fullmatch(stamp := self._stamp(entry)):
            return [-int(counter[1])]
        return list(map(int, re.findall(r"\d+", stamp))) if _YEAR_FIRST.fullmatch(stamp) else None


def _listing(folder: Path, stem: str, inodes: set[int], deeper: bool) -> list[Entry]:
    entries = []
    with suppress(OSError), os.scandir(folder) as listing:
        for each in listing:
            with suppress(OSError):
                if each.is_dir():
                    entries += _listing(Path(each.path), stem, inodes, False) if deeper else []
                elif (each.name.startswith(stem) or each.inode() in inodes) and each.is_file():
                    path, status = Path(each.path), each.stat()
                    name = archives.plain_name(path)
                    entries.append(Entry(path, status.st_ino, status.st_mtime_ns, name))
    return entries
