"""Which units are idle. As with the weights, only the problem and the order of events decide that.

Idle units are removed in *sweeps*, which fall at counts of events and never depend on how events
are cut into batches. A unit is idle if its latest event lies too far before *now*. By events, now
is t. By steps of time, it is the median date of the events since the last sweep, so that a few wild
dates move nothing.
"""

import copy
import math

import numpy as np
from msgspec import Struct

from coolnet_common.arrays import Bools, Floats, Ints, first_places, pack_floats, unpack_floats
from coolnet_common.model.events import Batch
from coolnet_common.model.tasks import TaskSpace
from coolnet_common.problem.grid import YEAR, grid_of, time_feature
from coolnet_common.problem.schema import Problem

_SWEEPS = 8  # in `idle_events` events or, by steps, in as many events as there are units
_LEAST_DATES = 16  # events from one sweep to the next, by steps


class ExpiryState(Struct):
    by_steps: bool
    due: int
    now: float
    latest: bytes
    active: bytes
    dates: bytes


class Expiry:
    """Its clock counts events, or steps of time since 1970. `due` is t at the next sweep."""

    def __init__(self, problem: Problem, space: TaskSpace) -> None:
        assert problem.expiry
        self.due, self._space = 0, space
        self._now, self.leapt = math.nan, False  # at the last sweep, and whether it had jumped
        self.by_steps = bool(problem.expiry.idle_steps)
        self._idle = problem.expiry.idle_steps or problem.expiry.idle_events or 0
        if problem.time:
            grid = grid_of(problem.time)
            self._step = grid.seconds or grid.months * YEAR / 12
            self._origin = grid.origin / self._step
            self._column = time_feature(problem)
        self._latest = np.empty(0)  # by unit, and NaN if not known; there may be spare room
        self._active = np.empty(0, np.bool_)  # by unit: whether it had an event since the sweep
        self._dates: list[Floats] = []  # of those events

    def clocks(self, after: int, features: Floats) -> Floats:
        """Of the events that follow event `after`."""
        if self.by_steps:
            steps: Floats = features[:, self._column] / self._step
            return steps
        return np.arange(len(features), dtype=np.float64) + (after + 1)

    def latest(self, time: int, steps: Floats) -> Floats:
        """The clocks of tasks that a site shared by event `time`, and that stand at these steps."""
        return steps + self._origin if self.by_steps else np.full(len(steps), float(time))

    def note(self, units: Ints, clocks: Floats) -> None:
        """Take some events, each with a row of units."""
        self._extend(int(units.max(initial=-1)) + 1)
        np.fmax.at(self._latest, units, clocks[:, None])
        if self.by_steps:
            self._active[units] = True
            self._dates.append(clocks[~np.isnan(clocks)])

    def sweep(self, time: int, size: int) -> Bools:
        """Return which of the `size` units stay. The caller must then remove the others."""
        self._extend(size)
        latest, now = self._latest[:size], float(time)
        if self.by_steps:
            dates = np.sort(np.concatenate([np.empty(0), *self._dates]))
            now = dates.item((len(dates) - 1) // 2) if len(dates) else math.nan
            self.leapt, self._now = now - self._now > self._idle + 1, now
        # A unit whose rows come late, or have no date, is not idle while they come.
        np.fmax(latest, now, out=latest, where=self._active[:size] | np.isnan(latest))
        # Half a step allows for months of unequal length.
        stays: Bools = ~(now - latest > self._idle + (0.5 if self.by_steps else -0.5))
        stays[: self._space.listed] = True
        self._active[:], self._dates = False, []
        period = max(size // _SWEEPS, _LEAST_DATES) if self.by_steps else self._idle // _SWEEPS
        self.due = time + max(period, 1)
        return stays

    def keep(self, units: Bools) -> None:
        self._extend(len(units))
        self._latest = self._latest[: len(units)][units]
        self._active = self._active[: len(units)][units]

    def past_limit(self, time: int, batch: Batch) -> Bools:
        """Which events would find no room, if the others were learned after event `time`.

        It rehearses their sweeps, and changes nothing.
        """
        space = self._space
        if time + len(batch) <= self.due:
            return space.past_limit(batch.names, batch.codes)
        rehearsal = copy.deepcopy(self, {id(space): space})
        units = space.units_of(space.unlimited(batch.names, batch.codes))
        present = np.arange(space.size)  # those of `units` that are there, in their order
        places = np.full(max(units.max(initial=0) + 1, space.size), -1)  # the inverse of that
        places[present] = present
        past, start = np.zeros(len(batch), np.bool_), 0
        while start < len(batch):
            if time >= rehearsal.due:
                rehearsal.keep(stays := rehearsal.sweep(time, len(present)))
                places[present], present = -1, present[stays]
                places[present] = np.arange(len(present))
            run = slice(start, start := start + rehearsal.due - time)
            new = _newcomers(units[run], places)
            past[run] = np.isin(units[run], new[space.limit - len(present) :]).any(axis=1)
            new = _newcomers(learned := units[run][~past[run]], places)
            places[new], present = len(present) + np.arange(len(new)), np.append(present, new)
            rehearsal.note(places[learned], self.clocks(time, batch.features[run][~past[run]]))
            time += len(learned)
        return past

    def save(self, units: Ints) -> ExpiryState:
        """With these units in this order, where -1 is one that has had no event."""
        self._extend(self._space.size + 1)  # so the last is spare
        latest, active = pack_floats(self._latest[units]), self._active[units].tobytes()
        dates = b"".join(map(pack_floats, self._dates))
        return ExpiryState(self.by_steps, self.due, self._now, latest, active, dates)

    def restore(self, state: ExpiryState | None) -> None:
        """Without a state of its own kind, all units count as active at the next sweep."""
        if state and state.by_steps == self.by_steps:
            self.due, self._now, self._dates = state.due, state.now, [unpack_floats(state.dates)]
            self._latest = unpack_floats(state.latest)
            self._active = np.frombuffer(state.active, np.bool_).copy()

    def _extend(self, size: int) -> None:
        if (missing := size - len(self._latest)) > 0:
            room = max(missing, len(self._latest) // 4)
            self._latest = np.append(self._latest, np.full(room, math.nan))
            self._active = np.append(self._active, np.zeros(room, np.bool_))


def _newcomers(units: Ints, places: Ints) -> Ints:
    """Those that have no place, by their first appearance."""
    unknown = units[places[units] < 0]
    return unknown[first_places(unknown)]
