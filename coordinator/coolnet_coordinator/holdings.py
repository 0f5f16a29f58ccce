"""What a coordinator holds between events: how it is read, mended and saved."""

from typing import TYPE_CHECKING

import numpy as np
from msgspec import Struct

from coolnet_common.arrays import (
    Bools,
    Floats,
    Ints,
    distinct,
    pack_floats,
    pack_ints,
    unpack_floats,
    unpack_ints,
    view_floats,
)
from coolnet_common.model.rules import rule_of
from coolnet_common.model.rules.base import (
    COUNTER,
    DEVIATION,
    LOWER,
    PREDICTION,
    REPORTED_LEVEL,
    UPPER,
    depth_of,
)
from coolnet_common.model.tasks import Kept, TaskSpace
from coolnet_common.problem.listing import listing
from coolnet_common.problem.schema import Problem
from coolnet_coordinator.expiry import Expiry, ExpiryState
from coolnet_coordinator.intervals import Intervals
from coolnet_coordinator.rows import Rows, all_finite
from coolnet_coordinator.structures import build_structure
from coolnet_coordinator.structures.base import Structure, Unlocked

_READ_BYTES = 16 << 20  # of rows that are copied at once
_FIRST = np.zeros(1, np.int64)

# Written from a view, which spares a copy, but read as bytes: msgspec 0.19 misreads views.
if TYPE_CHECKING:
    Packed = bytes | memoryview
else:
    Packed = bytes


class RoundsState(Struct):
    """Everything that `Rounds` remembers."""

    time: int
    coordinations: int
    rows: Packed
    changed: bytes
    structure: bytes
    common: bytes = b""
    intervals: bytes = b""
    expiry: ExpiryState | None = None


class Holdings:
    """`Rounds` adds the algorithm that moves all this."""

    expires = True  # whether it is the one to act on the problem's [expiry]

    def __init__(self, problem: Problem, unlocked: Unlocked) -> None:
        self.rule = rule_of(problem)
        self.space = TaskSpace(problem.tasks)
        self.intervals = Intervals(problem)
        self.expiry = Expiry(problem, self.space) if problem.expiry and self.expires else None
        self.time = 0  # t: the events learned so far
        self.coordinations = 0
        self._problem, self._unlocked = problem, unlocked
        self._structure = self._new_structure()
        self._rows = Rows(self.rule.first_row, problem.tasks.capacity)
        self._tasks = len(self.space)  # K at time t; `space` may be ahead by a batch
        self._round_due = False
        self._rows_at_once = _READ_BYTES // self.rule.first_row.nbytes + 1
        self._rows.extend(self._tasks)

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

    def keep(self, units: Bools, expired: bool) -> Kept:
        """Remove all other units, with what they gained since the last round. No other task's
        prediction changes. Only when no round is due, and no name is admitted ahead of its event.
        """
        space = self.space
        kept, self._tasks = space.keep(units), len(space)
        self._rows.keep(kept.tasks)
        self.rule.keep(kept, self._rows.values, space.parts)
        self._structure.keep(kept)
        if self.expiry:
            self.expiry.keep(units)
        self._problem = listing(self._problem, space.names[: space.listed])
        return kept

    @property
    def problem(self) -> Problem:
        """Without the names that were forgotten."""
        return self._problem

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
        self.rule.refresh(rows, np.flatnonzero(~changed))
        if self._round_due:  # until it is done, the last step may lie outside S_z
            self.rule.confine(rows, np.flatnonzero(changed))
        return rows

    def forecast(
        self, tasks: Ints, features: Floats, parts: Ints | None = None, level: float | None = None
    ) -> Floats:
        """For each event a prediction, then with a `level` its interval's ends. Nothing changes."""
        forecasts = np.empty((len(tasks), self.rule.outputs))
        depth, size = depth_of(level or REPORTED_LEVEL), self._rows_at_once
        # Events are taken task by task, so that each row is read once, and few at a time.
        order = np.argsort(tasks.astype(np.min_scalar_type(tasks.max(initial=0))), kind="stable")
        # But crossed tasks that are unknown may have one number, and yet other parts.
        wanted = distinct(tasks) if parts is None else tasks[order]
        places = wanted.searchsorted(tasks[order]) if parts is None else np.arange(len(tasks))
        for start in range(0, len(wanted), size):
            span = slice(*places.searchsorted([start, start + size]))
            events, made = order[span], np.empty((len(order[span]), self.rule.outputs))
            rows = self.read(wanted[start : start + size], None if parts is None else parts[events])
            self.rule.forecast(rows, places[span] - start, features[events], made, depth)
            forecasts[events] = made
        if level is None:
            return forecasts[:, :DEVIATION]
        if self.rule.has_intervals:
            return forecasts[:, [PREDICTION, LOWER, UPPER]]
        forecasts[:, DEVIATION] *= self.rule.staleness(self.tasks_seen())
        return np.hstack([forecasts[:, :DEVIATION], self.intervals.around(forecasts, level)])

    def forecast_one(self, task: Ints, features: Floats, forecast: Floats) -> bool:
        """`forecast` without `read`. Returns False if the task is a newcomer or a round is due."""
        number, rows = task.item(), self._rows.values
        if number >= self._tasks or self._round_due:
            return False
        if not self._rows.is_changed[number]:
            rows, task = rows.take(task, axis=0), _FIRST
            self.rule.refresh(rows, task)
        self.rule.forecast(rows, task, features, forecast)
        return True

    def weights(self) -> tuple[Ints, Floats]:
        """Return every task's counter, and its weights in the data's own units."""
        count, size = len(self.space), self._rows_at_once
        values = np.empty((count, self.rule.layout.width))
        for start in range(0, count, size):
            tasks = np.arange(start, min(start + size, count))
            values[tasks] = self.rule.visible(self.read(tasks))
        return self._rows.values[:count, COUNTER].astype(np.int64), values

    def clocks(self) -> tuple[Ints, Floats]:
        """Return every task's counter, and as one column the latest step that it has seen."""
        rows = self._rows.values[: len(self.space)]
        return rows[:, COUNTER].astype(np.int64), self.rule.clocks(rows)[:, None]

    def tasks_seen(self) -> int:
        return int(np.count_nonzero(self._rows.values[:, COUNTER]))

    def mend(self, tasks: Ints | None = None) -> int:
        """Start afresh whatever is not finite, if any of these tasks or the common part is not.

        Returns how many tasks that was; at least 1 if anything was. Only between batches.
        """
        rows, count = self._rows.values, self._tasks
        suspects = np.arange(count) if tasks is None or len(tasks) > count else distinct(tasks)
        if all_finite(rows, suspects, self.rule.common):
            return 0
        broken = np.flatnonzero(~np.isfinite(rows[: self._tasks]).all(axis=1))
        if not np.isfinite(self.rule.common).all():
            self.rule.forget()
        self.rule.restart(rows, broken)
        # What they held of the common part is gone, and the structure's own copy is stale.
        self.rule.refresh(rows, self._rows.changed)
        self._rows.mark(broken)
        self.rule.refresh(rows, broken)
        self._structure = self._new_structure()
        return max(len(broken), 1)

    def renumbered_structure(self, tasks: Ints, units: Ints) -> bytes:
        """See `Structure.renumber`. This object is of no use afterwards."""
        self._structure.renumber(tasks, units)
        return pack_floats(self._structure.save())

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
            self.expiry.save(np.arange(self.space.size)) if self.expiry else None,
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
        if self.expiry:
            self.expiry.restore(state.expiry)
        if state.intervals:
            self.intervals.state = unpack_floats(state.intervals)
