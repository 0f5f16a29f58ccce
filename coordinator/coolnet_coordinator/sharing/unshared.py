"""The events of a site that its coordinator has not counted, and where their streams began.

Should the site have to start again from the coordinator's rows, it learns these events anew.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from coolnet_common.arrays import Bools, Floats, Ints, pack_floats, unpack_floats
from coolnet_common.model.events import Events
from coolnet_common.model.tasks import renumbered
from coolnet_coordinator.sharing.records import UnsharedState

MOST_BYTES = 64 << 20  # they are held in memory, and written with every checkpoint
_STREAM, _INDEX, _TASK, _SERVED, _TARGET, _FEATURES = range(6)  # the columns of an event's row


class Origin(NamedTuple):
    """The stream of some events, and how many of its events came before them."""

    stream: str = ""
    after: int = 0


class Unshared:
    """`starts` has each stream that has moved since the last share was cut, as it stood then."""

    def __init__(self, state: UnsharedState, features: int) -> None:
        self.starts, self._in_outbox = dict(state.starts), state.in_outbox
        self._streams = {name: number for number, name in enumerate(state.streams)}
        self._hold(unpack_floats(state.rows).reshape(-1, _FEATURES + features))

    def save(self) -> UnsharedState:
        rows = pack_floats(self._rows())
        return UnsharedState(list(self._streams), rows, self._in_outbox, self.starts)

    def add(self, origin: Origin, events: Events) -> None:
        """Past `MOST_BYTES` events are learned and shared as ever, but not kept."""
        if self._bytes < MOST_BYTES and (count := len(events.tasks)):
            rows = np.empty((count, _FEATURES + events.features.shape[1]))
            rows[:, _STREAM] = self._streams.setdefault(origin.stream, len(self._streams))
            rows[:, _INDEX], rows[:, _TASK] = origin.after + np.arange(count), events.tasks
            rows[:, _SERVED], rows[:, _TARGET] = events.served, events.targets
            rows[:, _FEATURES:] = events.features
            self._parts.append(rows)
            self._bytes += rows.nbytes

    @property
    def kept(self) -> int:
        return sum(map(len, self._parts))

    def cut(self) -> None:
        self._in_outbox = len(self._rows())

    def counted(self, tasks: Ints) -> None:
        """Drop the events that these tasks had when the last share was cut."""
        rows, gone = self._rows(), np.zeros(len(self._rows()), np.bool_)
        gone[: self._in_outbox] = np.isin(rows[: self._in_outbox, _TASK], tasks)
        rows, names = rows[~gone], list(self._streams)
        used, rows[:, _STREAM] = np.unique(rows[:, _STREAM], return_inverse=True)
        self._streams = {names[int(old)]: new for new, old in enumerate(used.tolist())}
        self._in_outbox = 0
        self._hold(rows)

    def keep(self, tasks: Bools) -> None:
        """Drop the other tasks' events. Only while there is no outbox."""
        numbers = self._rows()[:, _TASK].astype(np.int64)
        rows = self._rows()[tasks[numbers]]
        rows[:, _TASK] = renumbered(numbers, tasks)
        self._hold(rows)

    def runs(self, marks: Callable[[str], Sequence[int]]) -> Iterator[tuple[Origin, Events]]:
        """In their order, in runs of one stream. A run also ends at each of its stream's marks."""
        rows, names = self._rows(), list(self._streams)
        streams, indexes = rows[:, _STREAM].astype(np.int64), rows[:, _INDEX].astype(np.int64)
        served = ~np.isnan(rows[:, _SERVED])
        marked = np.array([marks(name) for name in names], ndmin=2)[streams]
        begins: Bools = served | (marked == indexes[:, None]).any(axis=1)
        begins[1:] |= served[:-1] | (np.diff(streams) != 0) | (np.diff(indexes) != 1)
        for run in np.split(rows, np.flatnonzero(begins[1:]) + 1) if len(rows) else ():
            origin = Origin(names[int(run[0, _STREAM])], int(run[0, _INDEX]))
            features, targets = run[:, _FEATURES:].copy(), run[:, _TARGET].copy()
            yield origin, Events(run[:, _TASK].astype(np.int64), features, targets, run[0, _SERVED])

    def _rows(self) -> Floats:
        if len(self._parts) > 1:
            self._hold(np.concatenate(self._parts))
        return self._parts[0]

    def _hold(self, rows: Floats) -> None:
        self._parts, self._bytes = [rows], rows.nbytes
