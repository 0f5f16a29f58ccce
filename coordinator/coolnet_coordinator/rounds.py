"""Algorithm 1: hand events to the learners, and project their weights whenever ξ^t = 1.

This module knows no socket and no disk. Its result depends on the problem and the order of events
alone, not on how they are cut into batches or where the learners run.
"""

from collections.abc import Callable
from contextlib import nullcontext
from typing import Protocol

import numpy as np

from coolnet_common.arrays import Bools, Floats, Ints
from coolnet_common.model.events import Batch, EventError, Events
from coolnet_common.model.tasks import PAST_LIMIT, Kept, task_labels
from coolnet_common.problem.schema import Problem
from coolnet_coordinator.holdings import Holdings
from coolnet_coordinator.schedule import Schedule
from coolnet_coordinator.structures.base import Unlocked

Counts = tuple[int, int, int]


class Learners(Protocol):
    """The learners, in this process or in others."""

    def capacity(self, tasks: int) -> int:
        """The most events that `run` takes at once, when there are this many tasks."""

    def run(self, rows: Floats, events: Events, share: bool, forecasts: Floats) -> None:
        """Receive these tasks' rows, step through the events, and Share the rows back in place.

        With `share`, a round follows the last event. If this raises, no row has changed.
        """

    def release(self) -> None:
        """Have them drop any copies of rows that they hold. It never raises."""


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
        self.notes: list[str] = []  # warnings, for the caller to take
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
            if self.expiry:
                clocks = self.expiry.clocks(before, events.features[:start])
                self.expiry.note(self.space.units_of(events.tasks[:start]), clocks)

    def advance_named(self, names: list[str], events: Events, predictions: Floats) -> None:
        """`advance` under expiry, whose sweeps renumber the tasks. So these events have a row of
        codes into `names` in place of each task. All must be known to find room."""
        assert self.expiry
        batch, start = Batch(names, events.tasks, events.features, events.targets), 0
        self.finish()
        while start < len(batch):
            run = batch.part(start, stop := start + self.expiry.due - self.time)
            tasks, new_names = self.space.resolve(run.names, run.codes)
            self.admit(new_names)
            self.advance(
                Events(tasks, run.features, run.targets, events.served), predictions[start:]
            )
            self.finish()
            start = stop

    def finish(self) -> None:
        """Run the round and the sweep that are due, if any. After an error, call again."""
        if self._round_due:
            self._coordinate()
        if self.expiry and self.time >= self.expiry.due:
            stays = self.expiry.sweep(self.time, self.space.size)
            if idle := np.count_nonzero(~stays):
                self.keep(stays, expired=True)
            if idle and self.expiry.leapt:
                self.notes.append(
                    f"{idle:,} of {len(stays):,} tasks expired at once, as the dates leapt ahead "
                    f"before event {self.time:,}; are they right?"
                )

    def keep(self, units: Bools, expired: bool) -> Kept:
        kept = super().keep(units, expired)
        self._learners.release()
        return kept

    def past_limit(self, batch: Batch) -> Bools:
        """Which of these events, if they came next, would find no room under tasks.limit."""
        if self.expiry:
            return self.expiry.past_limit(self.time, batch)
        return self.space.past_limit(batch.names, batch.codes)

    def require_room(self, batch: Batch) -> None:
        """Under expiry, raise `EventError` for the first event that is `past_limit`."""
        for event in np.flatnonzero(self.past_limit(batch))[:1].tolist() if self.expiry else ():
            task = task_labels(batch.names, batch.codes[event : event + 1])[0]
            raise EventError(
                event,
                f"new task {task!r} {PAST_LIMIT}, {self.space.limit:,}, as too few have expired; "
                "raise that limit, or let tasks expire sooner",
            )

    def counts(self) -> Counts:
        """The rounds so far, the events whose interval was judged, and those that it covered."""
        return self.coordinations, self.intervals.judged, self.intervals.covered

    def advance_one(self, event: Events, forecast: Floats) -> bool:
        """`advance`, for one event of a known task. Returns False, having done nothing, if a round
        follows that can fail: one that needs a solver or a user's code; or if tasks may expire."""
        share = self._schedule.has_round_at(self.time + 1, self._tasks)
        if self.expiry or (share and not self.rule.layout.averaged):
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
