"""Algorithm 1: hand events to the learners, and project their weights whenever ξ^t = 1.

This module knows no socket and no disk. Its result depends on the problem and the order of events
alone, not on how they are cut into batches or where the learners run.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from msgspec import Struct

from coolnet_common.arrays import (
    Bools,
    Floats,
    Ints,
    pack_floats,
    pack_ints,
    unpack_floats,
    unpack_ints,
)
from coolnet_common.jit import brief_kernel
from coolnet_common.model.events import Events
from coolnet_common.model.rules.base import confine_all, first_row, rule_of
from coolnet_common.model.tasks import TaskSpace
from coolnet_common.problem.layout import Layout
from coolnet_common.problem.schema import Problem
from coolnet_coordinator.schedule import Schedule
from coolnet_coordinator.structures import build_structure


class Learners(Protocol):
    """The learners, in this process or in others."""

    def capacity(self, tasks: int) -> int:
        """The most events that `run` takes at once, when there are this many tasks."""

    def run(self, rows: Floats, events: Events, share: bool, predictions: Floats) -> None:
        """Receive these tasks' rows, step through the events, and Share the rows back in place.

        With `share`, a round follows the last event. If this raises, no row has changed.
        """


class RoundsState(Struct):
    """Everything that `Rounds` remembers."""

    time: int
    coordinations: int
    rows: bytes
    changed: bytes
    structure: bytes


class Rounds:
    def __init__(self, problem: Problem, learners: Learners, clock: Callable[[], float]) -> None:
        self.layout = Layout(problem)
        self.rule = rule_of(problem, self.layout)
        self.space = TaskSpace(problem.tasks)
        self.time = 0  # t: the events learned so far
        self.coordinations = 0
        self.gap = 0.0  # of the last projection
        self.projection_seconds = 0.0
        self._learners, self._clock = learners, clock
        self._schedule = Schedule(problem, self.layout)
        self._structure = build_structure(problem, self.layout, self.rule, self.space)
        self._first_row = first_row(self.rule, self.layout)
        self._rows = np.empty((0, self.layout.row_size))
        self._tasks = len(self.space)  # K at time t; `space` may be ahead by a batch
        self._is_changed = np.zeros(0, np.bool_)  # since the last round
        self._changed = np.empty(0, np.int64)  # those tasks, by their first event
        self._changed_count = 0
        self._round_due = False
        self._reserve()

    def advance(self, events: Events, predictions: Floats) -> None:
        """Learn the events that follow `time`. After an error, call again with those still left."""
        if self._round_due:
            self._coordinate()
        before, count = self.time, len(events.tasks)
        capacity = self._learners.capacity(len(self.space))
        rounds = (self._schedule.rounds(before, count) - before).tolist()
        start = 0
        for stop, share in [*((stop, True) for stop in rounds), (count, False)]:
            while start < stop:
                end = min(stop, start + capacity)
                self._step(events.part(start, end), share and end == stop, predictions[start:end])
                start = end
            if share:
                self._coordinate()

    def _step(self, events: Events, share: bool, predictions: Floats) -> None:
        known = self._changed_count
        self._changed_count, highest = _mark(events.tasks, self._is_changed, self._changed, known)
        if highest >= self._tasks:
            self._tasks = self.space.size_holding(highest)
        self._structure.refresh(self._rows, self._changed[known : self._changed_count])
        self._learners.run(self._rows, events, share, predictions)
        self.time += len(predictions)
        self._round_due = share

    def _coordinate(self) -> None:
        changed = self._changed[: self._changed_count]
        allowed = self._schedule.gap(self.time, self._tasks)
        started = self._clock()
        self.gap = self._structure.project(self._rows[: self._tasks], changed, allowed)
        self.projection_seconds += self._clock() - started
        self._is_changed[changed] = False
        self._changed_count, self._round_due = 0, False
        self.coordinations += 1

    def admit(self, names: list[str]) -> None:
        """Make room for new names. Their tasks take part in rounds from their first event on."""
        self.space.admit(names)
        self._reserve()

    def read(self, tasks: Ints) -> Floats:
        """Return a copy of these tasks' current rows. A task not yet admitted is a newcomer."""
        known = tasks < len(self._rows)
        rows = np.tile(self._first_row, (len(tasks), 1))
        rows[known] = self._rows[tasks[known]]
        changed = np.zeros(len(tasks), np.bool_)
        changed[known] = self._is_changed[tasks[known]]
        self._structure.refresh(rows, np.flatnonzero(~changed))
        if self._round_due:  # its projection failed, and left the last step outside S_z
            confine_all(self.rule, rows, np.flatnonzero(changed))
        return rows

    def tasks_seen(self) -> int:
        return int(np.count_nonzero(self._rows[:, -1]))

    def save(self) -> RoundsState:
        """Only between batches, when no round is due."""
        return RoundsState(
            self.time,
            self.coordinations,
            pack_floats(self._rows[: self._tasks]),
            pack_ints(self._changed[: self._changed_count]),
            pack_floats(self._structure.save()),
        )

    def restore(self, state: RoundsState) -> None:
        """On a new object that has admitted the names the saved one had."""
        self.time, self.coordinations = state.time, state.coordinations
        self._tasks = len(self.space)
        self._rows[: self._tasks] = unpack_floats(state.rows, self._tasks, self.layout.row_size)
        self._changed_count, _ = _mark(
            unpack_ints(state.changed), self._is_changed, self._changed, 0
        )
        self._structure.restore(unpack_floats(state.structure))

    def _reserve(self) -> None:
        if (missing := len(self.space) - len(self._rows)) > 0:
            extra = max(missing, len(self._rows) // 2)
            self._rows = np.concatenate([self._rows, np.tile(self._first_row, (extra, 1))])
            self._is_changed = np.pad(self._is_changed, (0, extra))
            self._changed = np.pad(self._changed, (0, extra))


@brief_kernel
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
