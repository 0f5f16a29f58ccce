"""Algorithm 1: hand events to the learners, and project their weights whenever ξ^t = 1.

This module knows no socket and no disk. Its result depends on the problem and the order of events
alone, not on how they are cut into batches or where the learners run.
"""

from collections.abc import Callable
from contextlib import nullcontext
from typing import Protocol

import numpy as np

from coolnet_common.arrays import Floats, Ints
from coolnet_common.model.events import Events
from coolnet_common.problem.schema import Problem
from coolnet_coordinator.holdings import Holdings
from coolnet_coordinator.schedule import Schedule
from coolnet_coordinator.structures.base import Unlocked


class Learners(Protocol):
    """The learners, in this process or in others."""

    def capacity(self, tasks: int) -> int:
        """The most events that `run` takes at once, when there are this many tasks."""

    def run(self, rows: Floats, events: Events, share: bool, forecasts: Floats) -> None:
        """Receive these tasks' rows, step through the events, and Share the rows back in place.

        With `share`, a round follows the last event. If this raises, no row has changed.
        """


class Rounds(Holdings):
    def __init__(
        self,
        problem: Problem,
        learners: Learners,
        clock: Callable[[], float],
        unlocked: Unlocked = nullcontext,
    ) -> None:
        super().__init__(problem, unlocked)
        self.gap = 0.0  # of the last projection
        self.short_rounds = 0  # those whose solver stopped before it reached the gap δ^t
        self.projection_seconds = 0.0
        self._learners, self._clock = learners, clock
        self._schedule = Schedule(problem, self.rule.layout)

    def advance(self, events: Events, predictions: Floats) -> None:
        """Learn the events that follow `time`. After an error, call again with those still left."""
        if self._round_due:
            self._coordinate()
        before, count = self.time, len(events.tasks)
        capacity = self._learners.capacity(len(self.space))
        rounds = (self._schedule.rounds_among(before, events.tasks, self._tasks) - before).tolist()
        start, forecasts = 0, np.empty((count, self.rule.outputs))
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

    def advance_one(self, event: Events, forecast: Floats) -> bool:
        """`advance`, for one event of a known task. Returns False, having done nothing, if a round
        follows that can fail: one that needs a solver or a user's code."""
        share = self._schedule.has_round_at(self.time + 1, self._tasks)
        if share and not self.rule.layout.averaged:
            return False
        self._step(event, share, forecast)
        if share:
            self._coordinate()
        self.intervals.see(forecast, event.targets)
        return True

    def _step(self, events: Events, share: bool, forecasts: Floats) -> None:
        if len(events.tasks) > 1 or not self._rows.is_changed[events.tasks.item()]:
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
        self.rule.refresh(self._rows.values, waking)

    def _coordinate(self) -> None:
        rule, rows, changed = self.rule, self._rows.values[: self._tasks], self._rows.changed
        allowed = self._schedule.gap(self.time, self._tasks, len(changed))
        started = self._clock()
        values, precisions = rows[:, rule.weights], rows[:, rule.precisions]
        self.gap = self._structure.project(values, precisions, changed, allowed)
        self.short_rounds += self.gap > allowed
        rule.merge(rows, changed)
        if rule.layout.averaged:
            rule.confine(rows, changed)
        self.projection_seconds += self._clock() - started
        self._rows.settle()
        self._round_due = False
        self.coordinations += 1
