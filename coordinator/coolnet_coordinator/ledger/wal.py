"""Telling damage in SQLite's write-ahead log from the unfinished write that a crash leaves.

SQLite reads the log up to its first bad frame and drops the rest without a word. Two things show
that it would drop acknowledged events. The log's index learns of a commit only once that is on
disk, so it may lag behind the log but never lead it. And a crash can tear only one transaction.
The layouts read here are those of SQLite's documents on its file format and its WAL index.
"""

import functools
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from coolnet_coordinator.ledger.records import DamageError

PAGE_BYTES = 16384

_BYTE_ORDERS = {b"\x37\x7f\x06\x82": "<", b"\x37\x7f\x06\x83": ">"}  # by the magic number
_HEADER = struct.Struct(">4s12x8s8s")  # the magic number, the salt of this lap, and a checksum
_FRAME = struct.Struct(">4xI8s8s")  # nonzero for a commit, the salt, and the checksum so far
_INDEX = struct.Struct("=16xI12x8s8x")  # frames committed, and the salt; it is written twice


def check_log(database: Path) -> int:
    """Call this while nobody writes, and before SQLite opens the file and rebuilds the index.

    Returns how many frames are committed.
    """
    log = Path(f"{database}-wal")
    if not log.exists() or log.stat().st_size <= _HEADER.size:
        return 0
    with log.open("rb") as file:
        header = file.read(_HEADER.size)
        magic, salt, checksum = _HEADER.unpack(header)
        order = _BYTE_ORDERS.get(magic)
        if not order or _checksum(bytes(8), header[:-8], order) != checksum:
            raise DamageError(f"the header of {log.name} is unreadable")
        kept = dropped = 0
        for number, sound in _commits(file, salt, checksum, order):
            kept, dropped = (number, 0) if sound else (kept, dropped + 1)
    if dropped > 1 or kept < _committed_frames(Path(f"{database}-shm"), salt):
        raise DamageError(f"{log.name} is unreadable after frame {kept}")
    return kept


def _commits(log: BinaryIO, salt: bytes, checksum: bytes, order: str) -> Iterator[tuple[int, bool]]:
    """The frames that end a transaction, and whether the log is sound up to each."""
    size, sound = _FRAME.size + PAGE_BYTES, True
    for number, frame in enumerate(iter(lambda: log.read(size), b""), 1):
        if len(frame) < size:
            return
        commit, own_salt, stated = _FRAME.unpack_from(frame)
        if sound:
            checksum = _checksum(checksum, frame[:8] + frame[_FRAME.size :], order)
            sound = (own_salt, stated) == (salt, checksum)
        if commit and own_salt == salt:
            yield number, sound


def _committed_frames(index: Path, salt: bytes) -> int:
    """As far as the index knows. One that is missing, torn or of another lap knows nothing."""
    if not index.exists():
        return 0
    with index.open("rb") as file:
        first, second = file.read(_INDEX.size), file.read(_INDEX.size)
    if first != second or len(first) < _INDEX.size:
        return 0
    frames, own_salt = _INDEX.unpack(first)
    return int(frames) if own_salt == salt else 0


def _checksum(before: bytes, data: bytes, order: str) -> bytes:
    """SQLite's pair of sums: a += x + b, then b += y + a, for each two words x and y in turn."""
    a, b = struct.unpack(">2I", before)
    words = np.frombuffer(data, order + "u4").astype(np.uint32)
    words[:2] += np.array([(a + b) % 2**32, b], np.uint32)
    weights = _fibonacci(len(words))
    return struct.pack(">2I", words @ weights[1:], words @ weights[:-1])


@functools.cache
def _fibonacci(count: int) -> NDArray[np.uint32]:
    """F(count) down to F(0): how often each word ends up in the sums."""
    numbers = [0, 1]
    while len(numbers) <= count:
        numbers.append((numbers[-1] + numbers[-2]) % 2**32)
    return np.array(numbers[::-1], np.uint32)
