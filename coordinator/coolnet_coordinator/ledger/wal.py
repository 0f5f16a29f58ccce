"""Telling damage in SQLite's write-ahead log from the unfinished write that a crash leaves.

SQLite reads the log up to its first bad frame and drops the rest without a word. A crash can tear
only the last transaction, so if it dropped two commits or more, acknowledged events would be lost.
The layouts read here are those of SQLite's documents on its file format and its WAL index.
"""

import struct
from pathlib import Path

from coolnet_coordinator.ledger.records import DamageError

PAGE_BYTES = 16384

_BYTE_ORDERS = {b"\x37\x7f\x06\x82": "<", b"\x37\x7f\x06\x83": ">"}  # by the magic number
_HEADER_BYTES = 32
_FRAME = struct.Struct(">4xI8s8x")  # nonzero for a commit, and the salt of the log's current lap
_ACCEPTED = struct.Struct("=16xI")  # in the index: how many frames SQLite found valid


def check_log(database: Path) -> None:
    """Call this after a read-only connection has rebuilt the index, with no connection open."""
    log, index = Path(f"{database}-wal"), Path(f"{database}-shm")
    if not log.exists() or not index.exists() or (size := log.stat().st_size) <= _HEADER_BYTES:
        return
    with log.open("rb") as file:
        header, frames = file.read(_HEADER_BYTES), []
        for start in range(_HEADER_BYTES, size - _FRAME.size, _FRAME.size + PAGE_BYTES):
            file.seek(start)
            frames.append(_FRAME.unpack(file.read(_FRAME.size)))
    (accepted,) = _ACCEPTED.unpack_from(index.read_bytes())
    salt = header[16:24]
    dropped = sum(bool(commit) and own == salt for commit, own in frames[accepted:])
    if dropped > 1 or not _is_whole(header):
        raise DamageError(f"{log.name} is unreadable after frame {accepted}")


def _is_whole(header: bytes) -> bool:
    if header[:4] not in _BYTE_ORDERS:
        return False
    first = second = 0
    for one, other in struct.iter_unpack(_BYTE_ORDERS[header[:4]] + "2I", header[:24]):
        first = (first + one + second) % 2**32
        second = (second + other + first) % 2**32
    return struct.pack(">2I", first, second) == header[24:]
