"""Finding the file that a bookmark lies in, wherever rotation has put it, and the next one."""

import os
import re
import zlib
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

from msgspec import Struct

from coolnet._tables.feeds.layout import Layout
from coolnet_common.logs import warn

PRINT_BYTES = 4096


class Mark(Struct, frozen=True, array_like=True):
    """A file is known by the CRC-32 of its first bytes and of those just before `offset`."""

    offset: int
    line: int
    head: int
    tail: int
    inode: int
    modified: int
    host: str
    layout: Layout | None

    def lies_in(self, file: BinaryIO) -> bool:
        return tuple(map(zlib.crc32, prints(file, self.offset))) == (self.head, self.tail)

    def begins_as(self, file: BinaryIO) -> bool:
        """Whether a file begins with the same rows, not just the same header."""
        head = prints(file, self.offset)[0]
        return zlib.crc32(head) == self.head and head.count(b"\n") > 2


class _Entry(NamedTuple):
    path: Path
    inode: int
    modified: int


def prints(file: BinaryIO, offset: int) -> tuple[bytes, bytes]:
    size = min(offset, PRINT_BYTES)
    return os.pread(file.fileno(), size, 0), os.pread(file.fileno(), size, offset - size)


def locate(path: Path, mark: Mark) -> BinaryIO | None:
    """Open the file that was read, under any name; or the one at `path`; or else a later copy."""
    beside = sorted(_beside(path, mark.inode), key=lambda entry: -entry.modified)
    same = [entry.path for entry in beside if entry.inode == mark.inode]
    copies = [entry.path for entry in beside if entry.modified >= mark.modified]
    for candidate in dict.fromkeys([*same, path, *copies]):
        with suppress(OSError):
            file = candidate.open("rb", buffering=0)
            if mark.lies_in(file):
                return file
            file.close()
    return None


def successor(path: Path, rotated: os.stat_result) -> Path:
    """The file that follows a rotated one: `path`, unless that too was rotated in the meantime.

    Small numbers count down, as from events.csv.2 to events.csv.1, and dates count up.
    """
    beside = _beside(path, rotated.st_ino)
    own = next((entry.path.name for entry in beside if entry.inode == rotated.st_ino), None)
    if own is None:
        return path
    family = re.compile(r"\d+".join(map(re.escape, re.split(r"\d+", own))) + r"(\.\w+)?")
    numbers = re.findall(r"\d+", path.name)

    def turn(name: str) -> list[int]:
        return [int(n) if len(n) > 3 else -int(n) for n in re.findall(r"\d+", name)]

    later = []
    for entry in beside:
        name, left = entry.path.name, iter(re.findall(r"\d+", entry.path.name))
        if entry.path == path or entry.modified < rotated.st_mtime_ns:
            continue
        if (match := family.fullmatch(name)) and all(number in left for number in numbers):
            if not match[1] and turn(name) > turn(own):
                later.append(entry.path)
            elif entry.modified > rotated.st_mtime_ns:
                warn(f"{entry.path} is newer than {own}, but is not read")
    return min(later, key=lambda each: turn(each.name), default=path)


def _beside(path: Path, inode: int) -> list[_Entry]:
    entries = []
    with suppress(OSError), os.scandir(path.parent) as listing:
        for entry in listing:
            with suppress(OSError):
                if (entry.name.startswith(path.stem) or entry.inode() == inode) and entry.is_file():
                    status = entry.stat()
                    entries.append(_Entry(Path(entry.path), status.st_ino, status.st_mtime_ns))
    return entries
