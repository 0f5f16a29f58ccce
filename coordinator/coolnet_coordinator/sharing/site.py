"""A site's side: learn as a model does, cut shares from that, and adopt what comes back.

A site never projects. If its rule pools, its rounds pool its own tasks, unless it holds tasks back:
then each keeps its gain to itself until it is shared, so no other task's share can reflect it.
"""

from typing import Any

import numpy as np
from msgspec.structs import replace

from coolnet_common.arrays import (
    Bools,
    Floats,
    Ints,
    distinct,
    pack_floats,
    pack_ints,
    unpack_floats,
    unpack_ints,
)
from coolnet_common.errors import InputError
from coolnet_common.limits import CHUNK_BYTES, MAX_SHARE_BYTES
from coolnet_common.model.events import Events
from coolnet_common.model.rules.base import COUNTER
from coolnet_common.model.rules.sharing import Fork, merged_effects
from coolnet_common.model.tasks import Kept, renumbered, task_labels
from coolnet_coordinator.sharing.base import SharingRounds, merge
from coolnet_coordinator.sharing.records import (
    Cut,
    Exchange,
    Head,
    Placed,
    Receipt,
    Roll,
    Roster,
    Share,
    SiteState,
    UnsharedState,
    Update,
)
from coolnet_coordinator.sharing.screening import coarse_mean
from coolnet_coordinator.sharing.serials import UNKNOWN, pack_serials, unpack_serials
from coolnet_coordinator.sharing.unshared import Unshared
from coolnet_coordinator.structures.base import Structure

_NAME_BYTES = 40  # beside its text: its framing, its index and its effects
_USUAL_NAMES_BYTES = 500
_MOST_UNITS = 400_000  # of a share, so that the serial numbers in its receipt fit in a message


class SiteRounds(SharingRounds):
    """Begin with `found` or `restore_sharing`. An update must reflect every share that was cut."""

    expires = False  # it follows its coordinator
    head: Head
    hold_back: int
    counted: int
    outbox: Share | None
    unshared: Unshared
    placing: bool
    joined: bool
    erasures: int
    _dropped: int
    _told: Ints
    _before: dict[int, Floats]
    _unconfined: Floats
    _effects_before: Floats
    _errors: tuple[float, int]
    _restarted = 0  # while a share was cut, for the next `mend` to report

    def found(self, head: Head) -> None:
        common = pack_floats(self.sharing.common())
        state = SiteState(head, 1, 0, None, common, b"", b"", b"", b"")
        self.restore_sharing(replace(state, joined=False, serials=b""))

    def advance(self, events: Events, predictions: Floats) -> None:
        fresh = [task for task in distinct(events.tasks).tolist() if task not in self._before]
        if fresh:
            self._before.update(zip(fresh, self.own(np.array(fresh)), strict=True))
        self._note_new_parts()
        self._unmeasured: list[tuple[Floats, Floats]] = []  # measured at once, which is quicker
        super().advance(events, predictions)
        if self._unmeasured:
            sizes = self._screen.error_sizes(
                *map(np.concatenate, zip(*self._unmeasured, strict=True))
            )
            self._errors = self._errors[0] + float(sizes.sum()), self._errors[1] + len(sizes)

    def waiting(self) -> tuple[Ints, Floats]:
        """The tasks with new events, and how many each has. Without the lock, roughly."""
        before = self._before.copy()
        tasks = np.array(list(before), np.int64)
        events = self.counters(tasks) - np.array([own[COUNTER] for own in before.values()])
        return tasks, events.clip(0)

    def ripe(self, without: bytes = b"") -> Ints:
        tasks, events = self.waiting()
        return tasks[(events >= self.hold_back) & ~np.isin(tasks, unpack_ints(without))]

    @property
    def most_tasks(self) -> int:
        """How many tasks, with names of a usual length, a whole share holds."""
        return MAX_SHARE_BYTES // (16 * self.own_size + _USUAL_NAMES_BYTES)

    @property
    def crowded(self) -> bool:
        return len(self._before) > self.most_tasks // 3

    @property
    def uncounted(self) -> int:
        """Its events that the coordinator is still to get."""
        return self.time - self.counted - self._dropped

    def departed(self, roll: Roll) -> tuple[Ints, Ints]:
        """By a whole roll: the units that were forgotten on request, and those that expired.

        One that has new events here is not idle, so it stays and is shared again.
        """
        erased = np.isin(self._serials(), unpack_serials(roll.erased))
        stays, present = erased.copy(), self.space.find_units(roll.names)
        stays[present[present >= 0]] = stays[self.space.units_of(self.waiting()[0])] = True
        return np.flatnonzero(erased), np.flatnonzero(~stays)

    def keep(self, units: Bools, expired: bool) -> Kept:
        """Only while there is no outbox."""
        self._note_new_parts()
        (tasks, events), self._told = self.waiting(), self._serials()[units]
        kept = super().keep(units, expired)
        self._dropped += int(events[~kept.tasks[tasks]].sum())
        before = [own for task, own in self._before.items() if kept.tasks[task]]
        self._before = dict(zip(renumbered(tasks, kept.tasks).tolist(), before, strict=True))
        if self.sharing.has_effects:
            self._effects_before = self._effects_before[kept.names]
        last = renumbered(self._unconfined[:1].astype(np.int64), kept.tasks)
        self._unconfined = np.append(last, self._unconfined[1:]) if len(last) else np.empty(0)
        self.unshared.keep(kept.tasks)
        return kept

    def declined(self, receipt: Receipt) -> Ints:
        """The tasks of the outbox that its receipt declines."""
        assert self.outbox
        codes = self.codes_in(self.outbox.tasks)[unpack_ints(receipt.declined)]
        return self.space.locate(self.outbox.names, codes)

    def take(self, exchange: Exchange) -> Ints:
        if isinstance(exchange, Receipt):
            return self._acknowledge(exchange)
        if self.outbox:  # the journal of an earlier release has no receipts
            self._acknowledge(Receipt())
        if isinstance(exchange, Placed):
            self.placing = True
            return np.empty(0, np.int64)
        if isinstance(exchange, Cut):
            return self._cut(exchange)
        assert isinstance(exchange, Update)
        return self._adopt(exchange)

    def save_sharing(self) -> SiteState:
        return SiteState(
            self.head,
            self.hold_back,
            self.counted,
            self.outbox,
            pack_floats(self._common_before),
            pack_floats(self._effects_before),
            pack_ints(np.array(list(self._before))),
            pack_floats(np.array(list(self._before.values()))),
            pack_floats(self._unconfined),
            self._errors,
            self.unshared.save(),
            self.placing,
            self.joined,
            pack_serials(self._serials()),
            self.erasures,
            self._dropped,
        )

    def restore_sharing(self, state: Roster | SiteState | None) -> None:
        if not isinstance(state, SiteState):
            raise InputError("this state is not a site's; give the site a folder of its own")
        self.head, self.hold_back, self.counted = state.head, state.hold_back, state.counted
        self.outbox = state.outbox
        self._common_before = unpack_floats(state.common_before)
        self._effects_before = unpack_floats(state.effects_before).reshape(-1, 2)
        tasks = unpack_ints(state.unshared).tolist()
        before = unpack_floats(state.before, len(tasks), self.own_size)
        self._before = dict(zip(tasks, before, strict=True))
        self._unconfined = unpack_floats(state.unconfined)
        self._errors, self.placing, self.joined = state.errors, state.placing, state.joined
        listed, told = np.arange(self.space.listed), state.serials
        self._told = listed if told is None else unpack_serials(told)
        self.erasures, self._dropped = state.erasures, state.dropped
        self.unshared = Unshared(
            state.unshared_events or UnsharedState(), len(self._problem.features)
        )

    def mend(self, tasks: Ints | None = None) -> int:
        """A common part that was lost goes back to what the coordinator knows."""
        lost = not np.isfinite(self.rule.common).all()
        restarted = super().mend(tasks)
        if lost:
            self._move_common(self._common_before, self.sharing.common(), self._rows.changed)
        if restarted:
            self._unconfined = np.empty(0)
        restarted, self._restarted = restarted + self._restarted, 0
        return restarted

    def _serials(self) -> Ints:
        """The serial numbers of all units, as an array that may be written to."""
        if (missing := self.space.size - len(self._told)) > 0:
            self._told = np.append(self._told, np.full(missing, UNKNOWN))
        return self._told

    def _note_new_parts(self) -> None:
        if self.sharing.has_effects and len(self._effects_before) < len(self.space.names):
            new = np.arange(len(self._effects_before), len(self.space.names))
            self._effects_before = np.vstack([self._effects_before, self.effects(new)])

    def _new_structure(self) -> Structure:
        return Structure()

    def _step(self, events: Events, share: bool, forecasts: Floats) -> None:
        """Only the coordinator knows ξ, and if that is 1 it projects the last event's w̃ itself."""
        keeps = self.rule.layout.bounded and not self.sharing.pools
        super()._step(events, keeps, forecasts)
        if self.hold_back == 1:  # or a share would tell of the tasks that are held back
            self._unmeasured.append((forecasts, events.targets))
        if keeps:
            rows, last = self._rows.values, events.tasks[-1:].copy()
            self._unconfined = np.append(last, rows[last, self.rule.weights])
            self.rule.confine(rows, last)

    def _coordinate(self) -> None:
        if self.sharing.pools and self.hold_back == 1:
            self.sharing.pool(self._rows.values, self._rows.changed)
            self._rows.settle()
            self.coordinations += 1
        self._round_due = False

    def _cut(self, cut: Cut) -> Ints:
        room = MAX_SHARE_BYTES if cut.whole else CHUNK_BYTES
        tasks = self._by_name(self._fitting(self.ripe(cut.without), room))
        common = [np.empty(0), np.empty(0)]
        if self.sharing.pools:
            self._pool(tasks)
            common = [self._common_before, self.sharing.common()]
            self._common_before = self.sharing.common()
        before = np.array([self._before.pop(task) for task in tasks.tolist()])
        after = self.own(tasks)
        before = before.reshape(after.shape)
        if len(self._unconfined) and (last := tasks == self._unconfined[0]).any():
            row = self.read(tasks[last])
            row[:, self.rule.weights] = self._unconfined[1:]
            after[last] = self.sharing.own(row)
        head, previous = self.head, self.head.token
        self.head = Head(head.name, head.folder, head.number + 1, cut.token)
        parts = self.parts(tasks)
        effects = self._effects_before[parts], self.effects(parts)
        self._effects_before[parts] = effects[1]
        gain: list[Any] = [pack_floats(part) for part in (before, after, *common, *effects)]
        events = int((after - before)[:, COUNTER].sum())
        share = Share(self.head, previous, *self.spell(tasks), *gain)
        self.outbox = replace(share, events=events, error_size=coarse_mean(*self._errors))
        units = self.units_in(share.names, self.codes_in(share.tasks))
        self.outbox.serials = pack_serials(self._serials()[units])
        self._errors = 0.0, 0
        self.unshared.cut()
        if cut.moves is not None:
            self.outbox.moves, self.unshared.starts = cut.moves, {}
            self.outbox.unshared = self.uncounted - events + cut.waiting
        return tasks

    def _acknowledge(self, receipt: Receipt) -> Ints:
        """Declined tasks are unshared again. What they added to the common part was counted."""
        share, places, tasks = self.outbox, unpack_ints(receipt.declined), self.declined(receipt)
        assert share
        codes = self.codes_in(share.tasks)
        before, after = (
            unpack_floats(own, len(codes), self.own_size)[places]
            for own in (share.before, share.after)
        )
        self._before.update(zip(tasks.tolist(), before, strict=True))
        if self.sharing.has_effects:
            names, parts = self._parts_named(tasks, codes[places])
            uncounted = ~np.isin(names, np.delete(codes, places, axis=0))
            effects = unpack_floats(share.effects_before, len(share.names), 2)
            self._effects_before[parts[uncounted]] = effects[names[uncounted]]
        self.counted += share.events - int((after - before)[:, COUNTER].sum())
        self.unshared.counted(self.space.locate(share.names, taken := np.delete(codes, places, 0)))
        if receipt.serials:
            self._serials()[self.units_in(share.names, taken)] = unpack_serials(receipt.serials)
        self.outbox = None
        return tasks

    def _fitting(self, tasks: Ints, room: int) -> Ints:
        """As many as a share of `room` bytes holds."""
        room -= 2 * self.sharing.common().nbytes
        tasks = tasks[: room // (16 * self.own_size)][: None if self.space.pairs else _MOST_UNITS]
        codes, names = self.space.codes(tasks), self.space.names
        sizes = [len(names[code].encode()) + _NAME_BYTES for code in codes.ravel().tolist()]
        each = np.reshape(sizes, codes.shape).sum(axis=1) + 16 * self.own_size
        fitting: Ints = tasks[each.cumsum() <= room]
        return fitting

    def _by_name(self, tasks: Ints) -> Ints:
        """Their order here would tell when each name first came, which a held task can decide."""
        labels = task_labels(self.space.names, self.space.codes(tasks))
        return tasks[sorted(range(len(tasks)), key=labels.__getitem__)]

    def _pool(self, tasks: Ints) -> None:
        changed, old = self._rows.changed.copy(), self.sharing.common()
        leaving = np.isin(changed, tasks)
        if leaving.any():
            self.sharing.pool(self._rows.values, changed[leaving])
            self._rows.settle()
            self._rows.mark(changed[~leaving])
            self._move_common(self.sharing.common(), old, self._rows.changed)
            self._restarted = self.mend(tasks)

    def _adopt(self, update: Update) -> Ints:
        codes = self.codes_in(update.tasks)
        tasks, new_names = self.space.resolve(update.names, codes)
        self.admit(new_names)
        self._tasks = len(self.space)
        if roll := update.roll:
            units = self.space.find_units(roll.names)
            self._serials()[units[units >= 0]] = unpack_serials(roll.serials)[units >= 0]
            self.erasures = len(unpack_serials(roll.erased)) if roll.whole else self.erasures
        self._note_new_parts()
        own, old = unpack_floats(update.own, len(tasks), self.own_size), self.sharing.common()
        if self.sharing.has_effects and len(tasks):
            names, parts = self._parts_named(tasks, codes)
            effects = unpack_floats(update.effects, len(update.names), 2)[names]
            fork = Fork(effects, self._effects_before[parts], self.effects(parts))
            self.sharing.set_effects(parts, merge(merged_effects, fork))
            self._effects_before[parts] = effects
        common = unpack_floats(update.common)
        mine = self._merge_common(common, self._common_before, old)
        self._move_common(mine, old, self._rows.changed)
        self._common_before = common
        if places := [k for k, task in enumerate(tasks.tolist()) if task in self._before]:
            stepped, current = tasks[places].tolist(), own[places]
            before = np.array([self._before[task] for task in stepped])
            fork = Fork(current, before, self.own(tasks[places]))
            own[places] = merge(self.sharing.merge_own, fork)
            self._before.update(zip(stepped, current, strict=True))
        if not self.sharing.pools:  # or they would be refreshed from the common part
            self._wake(tasks)
        if len(self._unconfined) and self._unconfined[0] in tasks:
            self._unconfined = np.empty(0)
        self._write(tasks, own)
        self.rule.confine(self._rows.values, tasks[places])
        if self.sharing.lends:  # so each row is refreshed before it is next used
            self._rows.settle()
        return tasks
