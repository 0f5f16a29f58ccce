"""The true row of every task, and which of them have stepped since the last round."""

import numpy as np

from coolnet_common.arrays import Bools, Floats, Ints
from coolnet_common.jit import inner_kernel, lean_brief_kernel
from coolnet_common.model.tasks import renumbered

_GROWTH = 4
_LEAST_BYTES = 1 << 16
_MOVED_BYTES = 1 << 20  # of rows that are copied at once


class Rows:
    """`values` has a row for each task that there is room for. It is replaced as it grows."""

    def __init__(self, first_row: Floats, capacity: int) -> None:
        self._first_row, self._capacity = first_row, capacity
        self.values = self._room = np.empty((0, len(first_row)))
        self.is_changed = np.zeros(0, np.bool_)
        self._changed, self._count = np.empty(0, np.int64), 0

    @property
    def changed(self) -> Ints:
        """Those that have stepped, by their first event."""
        return self._changed[: self._count]

    def mark(self, tasks: Ints) -> tuple[Ints, int]:
        """Note that these tasks step. Return those for which that is new, and the highest."""
        known = self._count
        self._count, highest = _mark(tasks, self.is_changed, self._changed, known)
        return self._changed[known : self._count], highest

    def settle(self) -> None:
        self.is_changed[self.changed] = False
        self._count = 0

    def keep(self, tasks: Bools) -> None:
        """Close the gaps that the other tasks leave, in place, and leave no copy behind."""
        changed, old = renumbered(self.changed, tasks), np.flatnonzero(tasks)
        self.settle()
        self.mark(changed)
        size = _MOVED_BYTES // self._first_row.nbytes + 1
        for start in range(int(np.argmin(np.append(tasks, False))), len(old), size):
            block = old[start : start + size]
            self._room[start : start + len(block)] = self._room[block]
        self._room[len(old) : len(tasks)] = 0.0
        self.values = self._room[: len(old)]

    def extend(self, tasks: int) -> None:
        """Room is a power of 1/4 of the capacity, so at most a quarter of that is ever copied.

        Pages that are never written cost no memory.
        """
        if tasks <= (known := len(self.values)):
            return
        if tasks > len(self._room):
            size, least = self._capacity, max(tasks, _LEAST_BYTES // self._first_row.nbytes)
            while size // _GROWTH >= least:
                size //= _GROWTH
            self._room = np.empty((size, len(self._first_row)))
            self._room[:known] = self.values
            self.is_changed = np.pad(self.is_changed, (0, size - len(self.is_changed)))
            self._changed = np.pad(self._changed, (0, size - len(self._changed)))
        self._room[known:tasks] = self._first_row
        self.values = self._room[:tasks]


@lean_brief_kernel
def _mark(tasks: Ints, is_changed: Bools, changed: Ints, count: int) -> tuple[int, int]:
    """Append the tasks not yet in `changed`. Return its new length and the highest task."""
    highest = -1
    for task in tasks:
        highest = max(highest, task)
        if not is_changed[task]:
            is_changed[task] = True
            changed[count] = task
            count += 1
    return count, highest


@lean_brief_kernel
def all_finite(rows: Floats, tasks: Ints, common: Floats) -> bool:
    """Whether neither these tasks' rows nor the common part hold NaN or an infinity."""
    finite = _is_finite(common)
    for task in tasks:
        finite &= _is_finite(rows[task])
    return finite


@inner_kernel
def _is_finite(cells: Floats) -> bool:
    finite = True
    for cell in range(len(cells)):
        finite &= abs(cells[cell]) < np.inf
    return finite
