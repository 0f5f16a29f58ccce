"""Which rows have moved since a site last received. Only in memory: if in doubt, all are sent."""

import secrets
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from coolnet_common.arrays import Floats, Ints
from coolnet_coordinator.sharing.coordinator import CoordinatorRounds
from coolnet_coordinator.sharing.records import Update


class Cursor(NamedTuple):
    """At `moment`, a site had its first few units, `tasks` many, from the `Changes` of `epoch`."""

    epoch: int = 0
    moment: int = 0
    tasks: int = 0


class _Prints:
    """For each of some things, a number that changes whenever it does, and when that was seen."""

    def __init__(self) -> None:
        self._prints, self._noticed = np.zeros(0, np.uint64), np.zeros(0, np.int64)

    def noticed(self, things: Ints, prints: NDArray[np.uint64], moment: int) -> Ints:
        if (missing := int(things.max(initial=-1)) + 1 - len(self._prints)) > 0:
            room = (0, max(missing, len(self._prints) // 4))
            self._prints, self._noticed = np.pad(self._prints, room), np.pad(self._noticed, room)
        self._noticed[things[prints != self._prints[things]]] = moment
        self._prints[things] = prints
        return self._noticed[things]


class Changes:
    """Structures do not say what they move, so a row is looked at when a site that uses it asks."""

    def __init__(self, rounds: CoordinatorRounds) -> None:
        self._rounds, self._epoch = rounds, secrets.randbits(62) + 1
        self._tasks, self._parts = _Prints(), _Prints()

    def since(
        self, cursor: Cursor, folder: bytes | None, restarts: int
    ) -> tuple[Update | None, Cursor]:
        """Return what to send, or None if not even the common part can have moved."""
        rounds = self._rounds
        epoch = self._epoch + restarts + rounds.space.removals  # both move rows without a step
        moment = rounds.time + rounds.coordinations
        if cursor[:2] == (epoch, moment):
            return None, cursor
        units, told = rounds.used_by(folder), cursor.tasks if cursor.epoch == epoch else 0
        used = rounds.tasks_of(units)
        if only_steps := rounds.only_steps_move_own_parts:
            prints = rounds.counters(used).astype(np.uint64)
        else:
            prints = np.empty(len(used), np.uint64)
            for block in rounds.blocks(len(used)):
                prints[block] = _print(rounds.own(used[block]))
        moved = self._tasks.noticed(used, prints, moment) > cursor.moment
        known = told * (told - 1) if rounds.space.pairs else told
        moved[known:] = prints[known:] > 0 if only_steps else True
        if rounds.sharing.has_effects:  # which travel with a task: the first that has the part
            parts, places = np.unique(rounds.space.codes(used), return_index=True)
            noticed = self._parts.noticed(parts, _print(rounds.effects(parts)), moment)
            moved[places[noticed > cursor.moment] // rounds.space.arity] = True
        update = rounds.update(used[moved], rounds.roll(units, told))
        return update, Cursor(epoch, moment, len(units))


def _print(rows: Floats) -> NDArray[np.uint64]:
    bits = rows.view(np.uint64)
    odd = (2 * np.arange(rows.shape[1], dtype=np.uint64) + 1) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (bits ^ (bits >> np.uint64(32))) * odd
    prints: NDArray[np.uint64] = (mixed ^ (mixed >> np.uint64(29))).sum(axis=1)
    return prints
