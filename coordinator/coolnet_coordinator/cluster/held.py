"""Which version of each row its learner holds, in 16 bytes a task however long the row."""

import numpy as np
from numpy.typing import NDArray

from coolnet_common.arrays import Bools, Floats, Ints

_SUMS = 2


class HeldRows:
    """A version is known by two sums of its 32-bit words, each word times a random 64-bit key.

    Whatever two rows differ in, one such sum agrees with a chance of at most 2⁻³³, so both with
    at most 2⁻⁶⁶. The keys never leave this object, so no stream of events can do better.
    """

    def __init__(self, capacity: int, row_size: int) -> None:
        keys = np.random.default_rng().integers(2**64, size=(2 * row_size + 1, _SUMS), dtype="u8")
        # The offset tells a row of zeros from a row that nobody holds.
        self._offset, self._keys = keys[0], np.asfortranarray(keys[1:])
        self._capacity = capacity
        self.forget()

    def forget(self) -> None:
        self._marks = np.zeros((self._capacity, _SUMS), np.uint64)  # costs nothing until written

    def note(self, tasks: Ints, rows: Floats) -> None:
        self._marks[tasks] = self._mark(rows)

    def stale(self, tasks: Ints, rows: Floats) -> Ints:
        """Those of these tasks whose learner does not hold the row given for them."""
        differs: Bools = self._marks[tasks] != self._mark(rows)
        return tasks[differs[:, 0] | differs[:, 1]]

    def _mark(self, rows: Floats) -> NDArray[np.uint64]:
        marks: NDArray[np.uint64] = rows.view(np.uint32) @ self._keys + self._offset
        return marks
