"""How sites learn what was forgotten, from a coordinator that keeps no forgotten name.

The coordinator gives each unit a serial number, which is never used again, and tells it to the
sites that use the unit. Of one that is forgotten on request, just that number is kept. A share
gives its units' numbers back, so its gain for a forgotten task is known even if a new task has
taken the name. A unit that has merely expired is missing from a site's next `Roll`.

A state that was restored from a backup must not give out the numbers that it gave before. It cannot
know that it was, so each start of a coordinator with sites goes on from a random number.
"""

import numpy as np

from coolnet_common.arrays import Bools, Ints, pack_ints, unpack_ints

UNKNOWN = -1


def pack_serials(serials: Ints) -> bytes:
    return pack_ints(serials, "<i8")


def unpack_serials(data: bytes, *shape: int) -> Ints:
    return unpack_ints(data, *shape, layout="<i8")


class Serials:
    """Units that are admitted one after another get consecutive numbers."""

    def __init__(
        self, stored: bytes = b"", offset: int = 0, erased: bytes = b"", given: bytes = b""
    ) -> None:
        self._stored = unpack_serials(stored)  # of the units that came before `offset` last moved
        self.offset, self.erased = offset, unpack_serials(erased)
        self._given = unpack_serials(given)  # for each leap, the next number before it and after it

    def of(self, units: Ints) -> Ints:
        serials, stored = units + self.offset, units < len(self._stored)
        serials[stored] = self._stored[units[stored]]
        return serials

    def keep(self, units: Bools, expired: bool) -> None:
        serials = self.of(np.arange(len(units)))
        self._stored, self.offset = serials[units], self.offset + int((~units).sum())
        if not expired:
            self.erased = np.append(self.erased, serials[~units])

    def leap(self, size: int, offset: int) -> None:
        self._given = np.append(self._given, [size + self.offset, size + offset])
        self._stored, self.offset = self.of(np.arange(size)), offset

    def have_left(self, serials: Ints, size: int) -> Bools:
        """Which numbers this state gave to units that are no longer among its `size`."""
        ends = np.sort(np.concatenate([[0], self._given, [size + self.offset]]))
        given: Bools = ends.searchsorted(serials, side="right") % 2 == 1
        return given & ~np.isin(serials, self.of(np.arange(size)))

    def save(self) -> tuple[bytes, int, bytes, bytes]:
        stored, erased, given = map(pack_serials, (self._stored, self.erased, self._given))
        return stored, self.offset, erased, given
