"""How sites learn what was forgotten, from a coordinator that keeps no forgotten name.

The coordinator gives each unit a serial number, which is never used again, and tells it to the
sites that use the unit. Of one that is forgotten on request, just that number is kept. A share
gives its units' numbers back, so its gain for a forgotten task is known even if a new task has
taken the name. A unit that has merely expired is missing from a site's next `Roll`.
"""

import numpy as np

from coolnet_common.arrays import Bools, Ints, pack_ints, unpack_ints

UNKNOWN = -1


def pack_serials(serials: Ints) -> bytes:
    return pack_ints(serials, "<i8")


def unpack_serials(data: bytes, *shape: int) -> Ints:
    return unpack_ints(data, *shape, layout="<i8")


class Serials:
    """A unit's number is how many were admitted before it."""

    def __init__(self, stored: bytes = b"", removed: int = 0, erased: bytes = b"") -> None:
        self._stored = unpack_serials(stored)  # of the units that were there at the last removal
        self.removed, self.erased = removed, unpack_serials(erased)

    def of(self, units: Ints) -> Ints:
        serials, stored = units + self.removed, units < len(self._stored)
        serials[stored] = self._stored[units[stored]]
        return serials

    def keep(self, units: Bools, expired: bool) -> None:
        serials = self.of(np.arange(len(units)))
        self._stored, self.removed = serials[units], self.removed + int((~units).sum())
        if not expired:
            self.erased = np.append(self.erased, serials[~units])

    def save(self) -> tuple[bytes, int, bytes]:
        return pack_serials(self._stored), self.removed, pack_serials(self.erased)
