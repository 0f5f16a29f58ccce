"""The coordinator's side: absorb each share, draw ξ for its events, and remember who sent it."""

import zlib
from collections.abc import Callable
from typing import NamedTuple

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
from coolnet_common.limits import MAX_SHARE_EVENTS
from coolnet_common.model.events import one_event
from coolnet_common.model.partitions import GROUP
from coolnet_common.model.rules.base import COUNTER
from coolnet_common.model.rules.sharing import Fork, merged_effects
from coolnet_common.model.tasks import Kept, pair_items, pair_numbers
from coolnet_common.problem.schema import Problem
from coolnet_coordinator.rounds import Learners
from coolnet_coordinator.sharing.base import SharingRounds, merge
from coolnet_coordinator.sharing.members import Members
from coolnet_coordinator.sharing.records import (
    Exchange,
    Join,
    Roll,
    Roster,
    Round,
    Share,
    ShutOut,
    SiteState,
    StaleError,
    Update,
    source_of,
)
from coolnet_coordinator.sharing.serials import Serials, pack_serials, unpack_serials
from coolnet_coordinator.structures.base import Unlocked

_NOBODY, _SEVERAL = 0, -1  # as a task's owner, which is otherwise a number for a source of events
_SAMPLE = 16  # rows of each kind that a share is tried on


class _Gain(NamedTuple):
    before: Floats
    after: Floats
    common_before: Floats
    common_after: Floats
    effects_before: Floats
    effects_after: Floats


class CoordinatorRounds(SharingRounds):
    def __init__(
        self, problem: Problem, learners: Learners, clock: Callable[[], float], unlocked: Unlocked
    ) -> None:
        super().__init__(problem, learners, clock, unlocked)
        self.members, self.serials = Members(), Serials()
        self._owners = np.zeros(0, np.int64)

    @property
    def unsettled(self) -> bool:
        """Whether a round has anything to do."""
        return bool(len(self._rows.changed))

    @property
    def only_steps_move_own_parts(self) -> bool:
        layout = self.rule.layout
        return layout.averaged and (self.sharing.pools or not layout.shared.any())

    def check(self, share: Share, divisible: bool) -> Share:
        """Raise `InputError` unless a site could have sent this. Return it with its `events`.

        If it is `divisible`, tasks past tasks.limit are no error, but are taken out. That would
        part a group's offsets from their events, so such a share is stale: its site must read
        again. Tasks that were forgotten are taken out too.
        """
        sent, codes = share, self.codes_in(share.tasks)
        if not (len(codes) or share.moves) or ((codes < 0) | (codes >= len(share.names))).any():
            raise InputError(f"it must have tasks, as indices into its {len(share.names)} names")
        with one_event():
            if divisible:
                gone = self._forgotten(share, codes)
                past = np.zeros_like(gone)
                past[~gone] = self.space.past_limit(share.names, codes[~gone])
                if past.any() and any(stream.startswith(GROUP) for stream in share.moves or ()):
                    raise StaleError("other sites have taken the last room under tasks.limit")
                if (gone | past).any():
                    share = self._without(share, gone | past)
                    codes = self.codes_in(share.tasks)
            tasks, _ = self.space.resolve(share.names, codes)
        if len(distinct(tasks)) < len(tasks):
            raise InputError("it names a task twice")
        gain = self._unpack(share, len(tasks))
        before, after = gain.before, gain.after
        if not all(np.isfinite(part).all() for part in (*gain, share.error_size)):
            raise InputError("it holds a number that is not finite")
        first, last = before[:, COUNTER], after[:, COUNTER]
        if not ((first >= 0) & (first < last)).all():
            raise InputError("each counter must rise")
        events = (last - first).clip(max=2 * MAX_SHARE_EVENTS).sum()
        if (first % 1).any() or (last % 1).any() or events > MAX_SHARE_EVENTS:
            raise InputError(f"it must count whole events, and at most {MAX_SHARE_EVENTS:,}")
        with np.errstate(all="ignore"):
            possible = self.sharing.is_own(before) and self.sharing.is_own(after)
            possible &= self.sharing.is_gain(gain.common_before[None], gain.common_after[None])
            variances = np.append(gain.effects_before[:, 1], gain.effects_after[:, 1])
            if not (possible and (variances > 0).all()):
                raise InputError("it holds a precision or a statistic that no events could give")
        if (lost := first > self.counters(tasks)).any():
            if self.counters(tasks[lost]).any() or not self._expired(sent, share, lost):
                raise StaleError("the share builds on events that the coordinator no longer has")
            # These expired here, but were not idle at the site. All that they have is their gain.
            before[lost] = self.own(np.array([len(self.space)]))
            share = replace(share, before=pack_floats(before))
        return replace(share, events=int(events), serials=b"")

    def _forgotten(self, share: Share, codes: Ints) -> Bools:
        """The tasks of a share that were forgotten on request since its site heard of them."""
        if not len(erased := self.serials.erased):
            return np.zeros(len(codes), np.bool_)
        if not share.serials:  # an earlier release shows it only by events that are not here
            counters = self.counters(self.space.locate(share.names, codes))
            lost: Bools = self._unpack(share, len(codes)).before[:, COUNTER] > counters
            return lost
        return np.asarray(np.isin(self._serials_in(share), erased).any(axis=1))

    def _expired(self, sent: Share, share: Share, tasks: Bools) -> bool:
        """Whether these tasks of a share expired, rather than were lost by a restore."""
        if not self.expiry:
            return False
        serials = np.delete(self._serials_in(sent), unpack_ints(share.declined), axis=0)[tasks]
        return bool(self.serials.have_left(serials, self.space.size).any(axis=1).all())

    def _serials_in(self, share: Share) -> Ints:
        """A row for each task of a share: the serial numbers that its site has for its units."""
        codes = self.codes_in(share.tasks)
        if not self.space.pairs:
            return unpack_serials(share.serials, len(codes), 1)
        items = distinct(codes.ravel())
        return unpack_serials(share.serials, len(items))[items.searchsorted(codes)]

    def influence(self, share: Share) -> float:
        """How far a checked share would move what other sites use. Nothing changes."""
        sharing = self.sharing
        tasks, _ = self.space.resolve(share.names, self.codes_in(share.tasks))
        gain = self._unpack(share, len(tasks))
        contested = _sample(np.flatnonzero(self._contested(share, tasks, gain)))
        # The others' tasks feel only the common part. A newcomer stands in if there are none.
        others = _sample(np.arange(len(self.space) if sharing.pools else 0), 4 * _SAMPLE)
        others = others[self._owners_of(others) != _owner(share)]
        others = _sample(others[self.counters(others) > 0])
        if sharing.pools and not len(others):
            others = np.array([len(self.space)])
        rows, count = self.read(np.append(tasks[contested], others)), len(contested)
        if not len(rows):
            return 0.0
        own, tried = sharing.own(rows), rows.copy()
        if count:
            fork = Fork(own[:count], gain.before[contested], gain.after[contested])
            own[:count] = merge(sharing.merge_own, fork)
        common = self._merge_common(sharing.common(), gain.common_before, gain.common_after)
        views = np.tile(common, (len(rows), 1)) if sharing.pools else rows[:, :0]
        with np.errstate(all="ignore"):
            sharing.write(tried, own, views)
        parts = [part for part in (slice(count), slice(count, None)) if len(rows[part])]
        return max(self._screen.influence(rows[part], tried[part]) for part in parts)

    def take(self, exchange: Exchange) -> Ints:
        if isinstance(exchange, Share):
            return self._absorb(exchange)
        if isinstance(exchange, ShutOut):
            shut_out = self.members.shut_out
            (shut_out.add if exchange.shut else shut_out.discard)(exchange.name)
        elif isinstance(exchange, Join):
            self.members.join(exchange)
        else:
            assert isinstance(exchange, Round)
            self._round_due = True
        return np.empty(0, np.int64)

    def keep(self, units: Bools, expired: bool) -> Kept:
        if self.members.folders:  # or nobody has been told a number, and none is stored
            self.serials.keep(units, expired)
        self.members.keep(units)
        kept = super().keep(units, expired)
        self._owners = self._owners_of(np.flatnonzero(kept.tasks))
        return kept

    def used_by(self, folder: bytes | None) -> Ints:
        """The listed units and those that a site has shared, or for None all units.

        Until some are removed, more only ever come at the end.
        """
        if folder is None:
            return np.arange(self.space.size)
        member = self.members.folders.get(folder)
        units = np.array(member.uses if member else [], np.int64)
        return np.concatenate([np.arange(self.space.listed), units])

    def tasks_of(self, units: Ints) -> Ints:
        if not self.space.pairs:
            return units
        sources, destinations = pair_items(np.arange(len(units) * (len(units) - 1)))
        return pair_numbers(units[sources], units[destinations])

    def roll(self, used: Ints, told: int) -> Roll:
        """For a site that was `told` of the first few of its units."""
        whole, units = not told, used[told:]
        erased = pack_serials(self.serials.erased) if whole else b""
        return Roll(self.space.spell(units), pack_serials(self.serials.of(units)), whole, erased)

    def update(self, tasks: Ints, roll: Roll) -> Update:
        common, own = pack_floats(self.sharing.common()), pack_floats(self.own(tasks))
        effects = pack_floats(self.effects(self.parts(tasks)))
        return Update(common, *self.spell(tasks), own, effects, roll)

    def save_sharing(self) -> Roster | None:
        owners = pack_ints(self._owners[: len(self.space)])
        roster = self.members.save(owners, self.serials.save())
        return roster if roster.members or roster.shut_out else None

    def restore_sharing(self, state: Roster | SiteState | None) -> None:
        if isinstance(state, SiteState):
            raise InputError("this state is a site's: open it with `cool site` or coolnet.Site")
        if state:
            self.members.restore(state)
            self._owners = unpack_ints(state.owners)
            self.serials = Serials(state.serials, state.offset, state.erased, state.given)

    def _without(self, share: Share, declined: Bools) -> Share:
        gain, codes = self._unpack(share, len(declined)), self.codes_in(share.tasks)
        used = distinct(codes[~declined].ravel())  # no other name may reach the journal
        parts = used if self.sharing.has_effects else used[:0]
        return replace(
            share,
            names=[share.names[code] for code in used.tolist()],
            tasks=pack_ints(used.searchsorted(codes[~declined])),
            effects_before=pack_floats(gain.effects_before[parts]),
            effects_after=pack_floats(gain.effects_after[parts]),
            before=pack_floats(gain.before[~declined]),
            after=pack_floats(gain.after[~declined]),
            declined=pack_ints(np.flatnonzero(declined)),
        )

    def _contested(self, share: Share, tasks: Ints, gain: _Gain) -> Bools:
        """The tasks whose own parts matter to another site: all, if a round projects them."""
        if not self.only_steps_move_own_parts:
            return np.ones(len(tasks), np.bool_)
        owners = self._owners_of(tasks)
        ours = (owners == _NOBODY) | (owners == _owner(share))
        contested: Bools = ~ours | (self.counters(tasks) > gain.before[:, COUNTER])
        return contested

    def _owners_of(self, tasks: Ints) -> Ints:
        known, owners = tasks < len(self._owners), np.full(len(tasks), _NOBODY)
        owners[known] = self._owners[tasks[known]]
        return owners

    def _unpack(self, share: Share, tasks: int) -> _Gain:
        common = len(self.sharing.common()) if self.sharing.pools else 0
        names = len(share.names) if self.sharing.has_effects else 0
        return _Gain(
            unpack_floats(share.before, tasks, self.own_size),
            unpack_floats(share.after, tasks, self.own_size),
            unpack_floats(share.common_before, common),
            unpack_floats(share.common_after, common),
            unpack_floats(share.effects_before, names, 2),
            unpack_floats(share.effects_after, names, 2),
        )

    def _absorb(self, share: Share) -> Ints:
        codes = self.codes_in(share.tasks)
        tasks, new_names = self.space.resolve(share.names, codes)
        gain = self._unpack(share, len(tasks))
        contested = self._contested(share, tasks, gain)
        self.admit(new_names)
        if self.sharing.has_effects and not share.set_aside:
            names, parts = self._parts_named(tasks, codes)
            fork = Fork(self.effects(parts), gain.effects_before[names], gain.effects_after[names])
            self.sharing.set_effects(parts, merge(merged_effects, fork))
        if self.sharing.pools and not share.set_aside:
            old = self.sharing.common()
            common = self._merge_common(old, gain.common_before, gain.common_after)
            self._move_common(common, old, self._rows.changed)
        self._wake(tasks)
        fork = Fork(self.own(tasks), gain.before, gain.after)
        own = merge(self.sharing.merge_own, fork)
        if share.set_aside:  # the events count, and the site will be sent these rows as they were
            own[contested, :COUNTER] = fork.current[contested, :COUNTER]
        self._write(tasks, own)
        if share.set_aside and not self.rule.layout.averaged:  # a projection needs a Q above 0
            rows, cells = self._rows.values, self.rule.precisions
            rows[tasks, cells] = np.where(
                rows[tasks, cells] > 0, rows[tasks, cells], self.rule.prior
            )
        drawn = self._schedule.has_round(self.time, share.events, self._tasks)
        self.time += share.events
        self._round_due = drawn or share.round
        if not self._round_due:
            self.rule.confine(self._rows.values, tasks)
        units = self.units_in(share.names, codes)
        unlisted = units[units >= self.space.listed]
        unlisted = np.sort(unlisted) if self.space.pairs else unlisted
        self.members.enrol(share, unlisted, pack_serials(self.serials.of(units)))
        if self.expiry:
            clocks = self.expiry.latest(self.time, self.rule.clocks(self._rows.values[tasks]))
            self.expiry.note(self.space.units_of(tasks), clocks)
        if (missing := len(self.space) - len(self._owners)) > 0:
            self._owners = np.pad(self._owners, (0, max(missing, len(self._owners) // 4)))
        self._owners[tasks] = np.where(contested, _SEVERAL, _owner(share))
        return tasks


def _owner(share: Share) -> int:
    return zlib.crc32(source_of(share.head, share.topic).encode()) >> 1 | 1


def _sample(numbers: Ints, most: int = _SAMPLE) -> Ints:
    return numbers[:: len(numbers) // most + 1]
