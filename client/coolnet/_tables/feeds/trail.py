"""Telling whether a partition still holds the messages that were learned, and if not, up to where.

An offset alone cannot tell. A topic that is made anew uses the same ones again, and so does a new
leader that lacked the last messages. So a bookmark has a trail: the CRC-32 of each of the last
messages, and of ever fewer further back, down to the first.
"""

import bisect
import zlib
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from coolnet_common.arrays import Ints, pack_ints, unpack_ints

DENSE = 1024  # the last offsets, of which the trail has every message
_SPARSE_BITS = 4  # before those it has 16 for each doubling of the distance

Look = Callable[[int, int], tuple[dict[int, int], bool]]
"""Gives the CRC-32 of each message in a range of offsets, and whether the log reaches its end."""


class Mark(Struct, frozen=True, array_like=True):
    """Where to go on. Released bookmarks hold these, so a field may only be added, at the end."""

    offset: int = 0
    previous: int | None = None  # the CRC-32 of the message before, for releases without a trail
    steps: list[int] = []  # from each offset of the trail to the next, beginning at 0
    checksums: bytes = b""
    topic_id: str = ""  # if the brokers tell it

    @property
    def trail(self) -> tuple[Ints, Ints]:
        if not self.steps and self.previous is not None:
            return np.array([self.offset - 1]), np.array([self.previous])
        return np.cumsum(self.steps, dtype=np.int64), unpack_ints(self.checksums, layout="<u4")

    def after(self, offsets: Ints, values: Sequence[bytes]) -> "Mark":
        """The mark once these further messages are learned."""
        if not len(offsets):
            return self
        (old, checksums), end = self.trail, int(offsets[-1]) + 1
        every = np.append(old, offsets)
        distances = end - every
        shifts = np.where(distances > DENSE, np.log2(distances).astype(int) - _SPARSE_BITS, 0)
        kept = np.append(True, every[1:] >> shifts[1:] != every[:-1] >> shifts[1:])
        new = [zlib.crc32(values[k]) for k in np.flatnonzero(kept[len(old) :]).tolist()]
        return self._with(end, every[kept], np.append(checksums[kept[: len(old)]], new))

    def at(self, offset: int) -> "Mark":
        """The mark at another offset, with the trail up to there."""
        offsets, checksums = self.trail
        return self._with(offset, offsets[offsets < offset], checksums[offsets < offset])

    def _with(self, offset: int, offsets: Ints, checksums: Ints) -> "Mark":
        previous = int(checksums[-1]) if len(offsets) and offsets[-1] == offset - 1 else None
        steps, packed = np.diff(offsets, prepend=0).tolist(), pack_ints(checksums, "<u4")
        return replace(self, offset=offset, previous=previous, steps=steps, checksums=packed)


class Comparison(NamedTuple):
    """Of a trail with a partition. Messages that retention or compaction took tell nothing."""

    agrees: int | None = None  # the last offset that is known to hold the same, before `differs`
    differs: int | None = None  # the first that is known to hold another message
    short: bool = False  # the partition ends before the mark


def compare(mark: Mark, low: int, look: Look) -> Comparison:
    """`low` is the oldest offset that the partition has."""
    offsets, checksums = mark.trail
    known = dict(zip(offsets.tolist(), checksums.tolist(), strict=True))
    if not (places := [offset for offset in known if offset >= low]):
        return Comparison()
    found: dict[int, int] = {}

    def parted_by(offset: int) -> bool:
        messages, reached = look(offset, offset + 1)
        found.update(messages)
        return not reached or found.get(offset, known[offset]) != known[offset]

    recent = min(bisect.bisect_left(places, mark.offset - DENSE), len(places) - 1)
    if recent and (parted_by(places[0]) or parted_by(places[recent])):
        bisect.bisect_left(places, True, hi=recent, key=parted_by)
    messages, reached = look(places[recent], places[-1] + 1)
    found.update(messages)
    differs = min((o for o in places if found.get(o, known[o]) != known[o]), default=None)
    same = [o for o in places if o in found and (differs is None or o < differs)]
    return Comparison(max(same, default=None), differs, not reached)
