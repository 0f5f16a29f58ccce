"""Algorithm 1: hand events to the learners, and project their weights whenever ξ^t = 1.

This module knows no socket and no disk. Its result depends on the problem and the order of events
alone, not on how they are cut into batches or where the learners run.
"""

from collections.abc import Callable
from contextlib import nullcontext
from typing import TYPE_CHECKING, Protocol

import numpy as np
from msgspec import Struct

from coolnet_common.arrays import (
    Floats,
    Ints,
    distinct,
    pack_floats,
    pack_ints,
    unpack_floats,
    unpack_ints,
    view_floats,
)
from coolnet_common.model.events import Events
from coolnet_common.model.rules import rule_of
from coolnet_common.model.rules.base import COUNTER
from coolnet_common.model.tasks import TaskSpace
from coolnet_common.problem.schema import Problem
from coolnet_coordinator.intervals import Intervals
from coolnet_coordinator.rows import Rows, not_finite
from coolnet_coordinator.schedule import Schedule
from coolnet_coordinator.structures import build_structure
from coolnet_coordinator.structures.base import Structure, Unlocked

_READ_BYTES = 16 << 20  # of rows that are copied at once

# Written from a view, which spares a copy, but read as bytes: msgspec 0.19 misreads views.
if TYPE_CHECKING:
    Packed = bytes | memoryview
else:
    Packed = bytes


class Learners(Protocol):
    """The learners, in this process or in others."""

    def capacity(self, tasks: int) -> int:
        """The most events that `run` takes at once, when there are this many tasks."""

    def run(self, rows: Floats, events: Events, share: bool, forecasts: Floats) -> None:
        """Receive these tasks' rows, step through the events, and Share the rows back in place.

        With `share`, a round follows the last event. If this raises, no row has changed.
        """


class RoundsState(Struct):
    """Everything that `Rounds` remembers."""

    time: int
    coordinations: int
    rows: Packed
    changed: bytes
    structure: bytes
    common: bytes = b""
    intervals: bytes = b""


class Rounds:
    def __init__(
        self,
        problem: Problem,
        learners: Learners,
        clock: Callable[[], float],
        unlocked: Unlocked = nullcontext,
    ) -> None:
        self.rule = rule_of(problem)
        self.space = TaskSpace(problem.tasks)
        self.intervals = Intervals(problem)
        self.time = 0  # t: the events learned so far
        self.coordinations = 0
        self.gap = 0.0  # of the last projection
        self.projection_seconds = 0.0
        self._problem, self._learners, self._clock = problem, learners, clock
        self._unlocked = unlocked
        self._schedule = Schedule(problem, self.rule.layout)
        self._structure = self._new_structure()
        self._rows = Rows(self.rule.first_row, problem.tasks.capacity)
        self._tasks = len(self.space)  # K at time t; `space` may be ahead by a batch
        self._round_due = False
        self._rows.extend(self._tasks)

    def advance(self, events: Events, predictions: Floats) -> None:
        """Learn the events that follow `time`. After an error, call again with those still left."""
        if self._round_due:
            self._coordinate()
        before, count = self.time, len(events.tasks)
        capacity = self._learners.capacity(len(self.space))
        rounds = (self._schedule.rounds_among(before, events.tasks, self._tasks) - before).tolist()
        start, forecasts = 0, np.empty((count, 2))
        try:
            for stop, share in [*((stop, True) for stop in rounds), (count, False)]:
                while start < stop:
                    end = min(stop, start + capacity)
                    self._step(events.part(start, end), share and end == stop, forecasts[start:end])
                    start = end
                if share:
                    self._coordinate()
        finally:
            predictions[:start] = forecasts[:start, 0]
            self.intervals.see(forecasts[:start], events.targets[:start])

    def _step(self, events: Events, share: bool, forecasts: Floats) -> None:
        self._wake(events.tasks)
        self._learners.run(self._rows.values, events, share, forecasts)
        self.time += len(forecasts)
        self._round_due = share

    def _wake(self, tasks: Ints) -> None:
        """Bring the rows of tasks that are about to step up to the last round."""
        waking, highest = self._rows.mark(tasks)
        if highest >= self._tasks:
            known, self._tasks = self._tasks, self.space.size_holding(highest)
            newcomers = self._rows.values[known : self._tasks, self.rule.weights]
            self._structure.start(newcomers, np.arange(known, self._tasks))
        self.rule.refresh(self._rows.values, waking, waking)

    def _coordinate(self) -> None:
        rule, rows, changed = self.rule, self._rows.values[: self._tasks], self._rows.changed
        allowed = self._schedule.gap(self.time, self._tasks, len(changed))
        started = self._clock()
        values, precisions = rows[:, rule.weights], rows[:, rule.precisions]
        self.gap = self._structure.project(values, precisions, changed, allowed)
        rule.merge(rows, changed)
        if rule.layout.averaged:
            rule.confine(rows, changed)
        self.projection_seconds += self._clock() - started
        self._rows.settle()
        self._round_due = False
        self.coordinations += 1

    def _new_structure(self) -> Structure:
        layout, prior = self.rule.layout, self.rule.prior
        return build_structure(self._problem, layout, prior, self.space, self._unlocked)

    def admit(self, names: list[str]) -> None:
        """Make room for new names. Their tasks take part in rounds from their first event on."""
        known = len(self.space)
        self.space.admit(names)
        self._rows.extend(len(self.space))
        if self._problem.tasks.crossed:
            self.rule.introduce(self._rows.values[known:], self.space.parts[known:])

    def read(self, tasks: Ints, parts: Ints | None = None) -> Floats:
        """Return a copy of these tasks' current rows. A task not yet admitted is a newcomer.

        `parts` has a row for each crossed task, as `space.parts_of` gives them.
        """
        known = tasks < len(self._rows.values)
        rows = np.tile(self.rule.first_row, (len(tasks), 1))
        rows[known] = self._rows.values[tasks[known]]
        if len(late := np.flatnonzero(tasks >= self._tasks)):
            newcomers = rows[late, self.rule.weights]
            self._structure.start(newcomers, tasks[late])
            rows[late, self.rule.weights] = newcomers
        changed = np.zeros(len(tasks), np.bool_)
        changed[known] = self._rows.is_changed[tasks[known]]
        if parts is not None:
            self.rule.introduce(rows, parts)
        self.rule.refresh(rows, np.flatnonzero(~changed), tasks[~changed])
        if self._round_due:  # until it is done, the last step may lie outside S_z
            self.rule.confine(rows, np.flatnonzero(changed))
        return rows

    def forecast(self, tasks: Ints, features: Floats, parts: Ints | None = None) -> Floats:
        """For each of these events, a prediction and its spread. Nothing changes."""
        forecasts, size = np.empty((len(tasks), 2)), _READ_BYTES // self.rule.first_row.nbytes + 1
        if parts is None and len(wanted := distinct(tasks)) <= size:
            return self.rule.forecast(self.read(wanted), wanted.searchsorted(tasks), features)
        for start in range(0, len(tasks), size):
            part = slice(start, start + size)
            rows = self.read(tasks[part], None if parts is None else parts[part])
            forecasts[part] = self.rule.forecast(rows, np.arange(len(rows)), features[part])
        return forecasts

    def weights(self) -> tuple[Ints, Floats]:
        """Return every task's counter, and its weights in the data's own units."""
        count, size = len(self.space), _READ_BYTES // self.rule.first_row.nbytes + 1
        values = np.empty((count, self.rule.layout.width))
        for start in range(0, count, size):
            tasks = np.arange(start, min(start + size, count))
            values[tasks] = self.rule.visible(self.read(tasks))
        return self._rows.values[:count, COUNTER].astype(np.int64), values

    def tasks_seen(self) -> int:
        return int(np.count_nonzero(self._rows.values[:, COUNTER]))

    def mend(self, tasks: Ints | None = None) -> int:
        """Start afresh whatever is not finite, if any of these tasks or the common part is not.

        Returns how many tasks that was; at least 1 if anything was. Only between batches.
        """
        rows, every = self._rows.values, np.arange(self._tasks if tasks is None else 0)
        broken = not_finite(rows, every if tasks is None else distinct(tasks))
        common_is_sound = np.isfinite(self.rule.common).all()
        if common_is_sound and not len(broken):
            return 0
        broken = not_finite(rows, np.arange(self._tasks))
        if not common_is_sound:
            self.rule.forget()
        self.rule.restart(rows, broken)
        # What they held of the common part is gone, and the structure's own copy is stale.
        self.rule.refresh(rows, self._rows.changed, self._rows.changed)
        self._rows.mark(broken)
        self.rule.refresh(rows, broken, broken)
        self._structure = self._new_structure()
        return max(len(broken), 1)

    def save(self) -> RoundsState:
        """Only between batches, when no round is due."""
        return RoundsState(
            self.time,
            self.coordinations,
            view_floats(self._rows.values[: self._tasks]),
            pack_ints(self._rows.changed),
            pack_floats(self._structure.save()),
            pack_floats(self.rule.common),
            pack_floats(self.intervals.state),
        )

    def restore(self, state: RoundsState) -> None:
        """On a new object that has admitted the names the saved one had."""
        self.time, self.coordinations = state.time, state.coordinations
        self._tasks, rows = len(self.space), self._rows.values
        rows[:] = np.frombuffer(state.rows, "<f8").reshape(rows.shape)
        self._rows.mark(unpack_ints(state.changed))
        self._structure.restore(unpack_floats(state.structure))
        # The first release kept the averages as the structure's state.
        if common := state.common or (self.rule.layout.averaged and state.structure):
            self.rule.restore(unpack_floats(common))
        if state.intervals:
            self.intervals.state = unpack_floats(state.intervals)
