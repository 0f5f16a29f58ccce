"""The coordinator's side: absorb each share, draw ξ for its events, and remember who sent it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from coolnet_common.arrays import Floats, Ints, distinct, pack_floats, unpack_floats
from coolnet_common.errors import InputError
from coolnet_common.limits import MAX_SHARE_EVENTS
from coolnet_common.model.events import one_event
from coolnet_common.model.rules.base import COUNTER
from coolnet_common.model.rules.sharing import Fork, merged_effects
from coolnet_common.model.tasks import pair_items, pair_numbers
from coolnet_common.problem.schema import Problem
from coolnet_coordinator.rounds import Learners
from coolnet_coordinator.sharing.base import SharingRounds, merge
from coolnet_coordinator.sharing.records import (
    Exchange,
    Member,
    Roster,
    Round,
    Share,
    ShutOut,
    SiteState,
    Update,
)
from coolnet_coordinator.structures.base import Unlocked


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
        self.members: dict[bytes, Member] = {}  # by folder
        self.shut_out: set[str] = set()
        self._listed = self.space.size

    @property
    def unsettled(self) -> bool:
        """Whether a round has anything to do."""
        return bool(len(self._rows.changed))

    def check(self, share: Share) -> int:
        """Raise `InputError` unless a site could have sent this. Return its number of events."""
        codes = self.codes_in(share.tasks)
        if not len(codes) or not 0 <= codes.min() <= codes.max() < len(share.names):
            raise InputError(f"it must have tasks, as indices into its {len(share.names)} names")
        with one_event():
            tasks, _ = self.space.resolve(share.names, codes)
        if len(distinct(tasks)) < len(tasks):
            raise InputError("it names a task twice")
        gain = self._unpack(share, len(tasks))
        before, after = gain.before, gain.after
        if not all(np.isfinite(part).all() for part in gain):
            raise InputError("it holds a number that is not finite")
        known, counters = tasks < len(self.space), np.zeros(len(tasks))
        counters[known] = self.counters(tasks[known])
        first, last = before[:, COUNTER], after[:, COUNTER]
        if not ((first >= 0) & (first <= counters) & (first < last)).all():
            raise InputError("each counter must rise, from no more than the coordinator has")
        events = (last - first).clip(max=2 * MAX_SHARE_EVENTS).sum()
        if (first % 1).any() or (last % 1).any() or events > MAX_SHARE_EVENTS:
            raise InputError(f"it must count whole events, and at most {MAX_SHARE_EVENTS:,}")
        with np.errstate(all="ignore"):
            possible = self.sharing.is_own(before) and self.sharing.is_own(after)
            possible &= self.sharing.is_gain(gain.common_before[None], gain.common_after[None])
            variances = np.append(gain.effects_before[:, 1], gain.effects_after[:, 1])
            if not (possible and (variances > 0).all()):
                raise InputError("it holds a precision or a statistic that no events could give")
        return int(events)

    def take(self, exchange: Exchange) -> Ints:
        if isinstance(exchange, Share):
            return self._absorb(exchange)
        if isinstance(exchange, ShutOut):
            (self.shut_out.add if exchange.shut else self.shut_out.discard)(exchange.name)
        else:
            assert isinstance(exchange, Round)
            self._round_due = True
        return np.empty(0, np.int64)

    def used_by(self, folder: bytes) -> Ints:
        """The listed tasks and those that a site has shared. More only ever come at the end."""
        member = self.members.get(folder)
        units = np.array(member.uses if member else [], np.int64)
        units = np.concatenate([np.arange(self._listed), units])
        if not self.space.pairs:
            return units
        sources, destinations = pair_items(np.arange(len(units) * (len(units) - 1)))
        return pair_numbers(units[sources], units[destinations])

    def update(self, tasks: Ints) -> Update:
        common, own = pack_floats(self.sharing.common()), pack_floats(self.own(tasks))
        return Update(common, *self.spell(tasks), own, pack_floats(self.effects(self.parts(tasks))))

    def save_sharing(self) -> Roster | None:
        roster = Roster(list(self.members.values()), sorted(self.shut_out))
        return roster if roster.members or roster.shut_out else None

    def restore_sharing(self, state: Roster | SiteState | None) -> None:
        if isinstance(state, SiteState):
            raise InputError("this state is a site's: open it with `cool site` or coolnet.Site")
        if state:
            self.members.update((member.head.folder, member) for member in state.members)
            self.shut_out.update(state.shut_out)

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
        self.admit(new_names)
        if self.sharing.has_effects:
            names, parts = self._parts_named(tasks, codes)
            fork = Fork(self.effects(parts), gain.effects_before[names], gain.effects_after[names])
            self.sharing.set_effects(parts, merge(merged_effects, fork))
        if self.sharing.pools:
            old = self.sharing.common()
            common = self._merge_common(old, gain.common_before, gain.common_after)
            self._move_common(common, old, self._rows.changed)
        self._wake(tasks)
        fork = Fork(self.own(tasks), gain.before, gain.after)
        self._write(tasks, merge(self.sharing.merge_own, fork))
        drawn = self._schedule.has_round(self.time, share.events, self._tasks)
        self.time += share.events
        self._round_due = drawn or share.round
        if not self._round_due:
            self.rule.confine(self._rows.values, tasks)
        self._enrol(share, tasks)
        return tasks

    def _enrol(self, share: Share, tasks: Ints) -> None:
        member = self.members.setdefault(share.head.folder, Member(share.head))
        member.head, member.arrived = share.head, share.arrived
        member.events += share.events
        units = distinct(self.space.codes(tasks).ravel()) if self.space.pairs else tasks
        if len(unlisted := units[units >= self._listed]):
            member.uses += unlisted[~np.isin(unlisted, member.uses)].tolist()
