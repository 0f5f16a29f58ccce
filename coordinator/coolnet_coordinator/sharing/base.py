"""What the rounds of a coordinator and of a site have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from coolnet_common.arrays import Floats, Ints, distinct, pack_ints, unpack_ints
from coolnet_common.model.rules.base import COUNTER
from coolnet_common.model.rules.sharing import Fork, Sharing
from coolnet_coordinator.rounds import Rounds
from coolnet_coordinator.sharing.records import Exchange, Roster, SiteState
from coolnet_coordinator.sharing.screening import Screen

_BLOCK_BYTES = 8 << 20  # of rows that are copied at once


class SharingRounds(Rounds, ABC):
    """As in `Rounds`, the result depends on nothing but the order of events and exchanges."""

    @cached_property
    def sharing(self) -> Sharing:
        return self.rule.sharing()

    @cached_property
    def _screen(self) -> Screen:
        return Screen(self._problem, self.rule)

    @cached_property
    def own_size(self) -> int:
        return self.sharing.own(self.rule.first_row[None]).size

    @abstractmethod
    def take(self, exchange: Exchange) -> Ints:
        """Apply a checked exchange, and return the tasks it wrote. `finish` must follow."""

    @abstractmethod
    def save_sharing(self) -> Roster | SiteState | None: ...

    @abstractmethod
    def restore_sharing(self, state: Roster | SiteState | None) -> None: ...

    def counters(self, tasks: Ints) -> Floats:
        """Zero for a task that is not there. Without the lock, roughly."""
        rows, counters = self._rows.values, np.zeros(len(tasks))
        counters[tasks < len(rows)] = rows[tasks[tasks < len(rows)], COUNTER]
        return counters

    def own(self, tasks: Ints) -> Floats:
        own = np.empty((len(tasks), self.own_size))
        for block in self.blocks(len(tasks)):
            own[block] = self.sharing.own(self.read(tasks[block]))
        return own

    def blocks(self, tasks: int) -> Iterator[slice]:
        size = _BLOCK_BYTES // self.rule.first_row.nbytes + 1
        return (slice(start, start + size) for start in range(0, tasks, size))

    def spell(self, tasks: Ints) -> tuple[list[str], bytes]:
        """Tasks as they travel, since each side numbers them in its own way."""
        used, codes = self._spelling(tasks)
        return [self.space.names[code] for code in used.tolist()], pack_ints(codes)

    def parts(self, tasks: Ints) -> Ints:
        """If the rule has effects, the parts that `spell` names for these tasks."""
        return self._spelling(tasks if self.sharing.has_effects else tasks[:0])[0]

    def effects(self, parts: Ints) -> Floats:
        return self.sharing.effects(parts) if len(parts) else np.empty((0, 2))

    def _spelling(self, tasks: Ints) -> tuple[Ints, Ints]:
        """The names that these tasks use, by first appearance, and the tasks as places in that."""
        codes = self.space.codes(tasks)
        used, firsts, places = np.unique(codes.ravel(), return_index=True, return_inverse=True)
        order = np.argsort(firsts)
        return used[order], np.argsort(order)[places].reshape(codes.shape)

    def _parts_named(self, tasks: Ints, codes: Ints) -> tuple[Ints, Ints]:
        """The names that `codes` uses to spell these tasks, and the part that each is here."""
        names, places = np.unique(codes, return_index=True)
        return names, self.space.codes(tasks).ravel()[places]

    def units_in(self, names: list[str], codes: Ints) -> Ints:
        """The units of a share's tasks, or -1: one for each task, or for each item by its code."""
        used = distinct(codes.ravel()) if self.space.pairs else codes.ravel()
        return self.space.find_units([names[code] for code in used.tolist()])

    def codes_in(self, tasks: bytes) -> Ints:
        return unpack_ints(tasks, len(tasks) // (4 * self.space.arity), self.space.arity)

    def _write(self, tasks: Ints, own: Floats) -> None:
        for block in self.blocks(len(tasks)):
            rows = self.read(tasks[block])
            self.sharing.write(rows, own[block], self.sharing.views(rows))
            self._rows.values[tasks[block]] = rows

    def _merge_common(self, current: Floats, before: Floats, after: Floats) -> Floats:
        if np.array_equal(before, after):
            return current
        return merge(
            self.sharing.merge_views, Fork(current[None], before[None], after[None])
        ).ravel()

    def _move_common(self, common: Floats, old: Floats, changed: Ints) -> None:
        """Go from the `old` common part to another. The `changed` rows keep what they gained."""
        sharing, rows = self.sharing, self._rows.values
        for block in self.blocks(len(changed) if sharing.pools else 0):
            tasks = changed[block]
            sharing.set_common(old)  # which these rows' gains refer to
            views = sharing.views(rows[tasks])
            gaining = (views != old).any(axis=1)
            sharing.set_common(common)
            self.rule.refresh(rows, tasks[~gaining])
            if len(tasks := tasks[gaining]):
                each = len(tasks), 1
                fork = Fork(np.tile(common, each), np.tile(old, each), views[gaining])
                moved = rows[tasks]
                sharing.write(moved, sharing.own(moved), merge(sharing.merge_views, fork))
                rows[tasks] = moved
                self.rule.confine(rows, tasks)
        sharing.set_common(common)


def merge(how: Callable[[Fork], Floats], fork: Fork) -> Floats:
    """A merge that overflows is left to `Rounds.mend`, which counts and reports it."""
    with np.errstate(all="ignore"):
        return how(fork)
