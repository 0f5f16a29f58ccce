"""A forecast that takes no learning, to show whether learning helps at all."""

import sys

import numpy as np

from coolnet_common.arrays import Floats, Ints
from coolnet_common.model.events import Batch, Totals
from coolnet_common.model.links import from_link
from coolnet_common.model.losses import score
from coolnet_common.model.tasks import TaskSpace
from coolnet_common.problem.layout import Layout
from coolnet_common.problem.schema import Problem, Tasks


class Naive:
    """Each task's last target; for a new task the last of any, and at first `weights.init`.

    Under the logistic loss it is the task's (ones + 1) / (events + 2), as log-odds. If tasks
    expire, it remembers the most recent ones, as many as the problem has room for.
    """

    def __init__(self, problem: Problem) -> None:
        self.totals = Totals()
        self._loss, self._space = problem.loss, TaskSpace(problem.tasks)
        self._most, self._last = problem.tasks.capacity, np.zeros(0, np.int64)
        if problem.expiry:
            columns = problem.tasks.columns
            self._space = TaskSpace(Tasks(columns, sys.maxsize, crossed=len(columns) > 1))
        self._latest = from_link(float(Layout(problem).start[-1]), problem.target.log_above or 0.0)
        self._counts = np.zeros(0)
        self._held = np.zeros(0)  # each task's last target, or its ones

    def see(self, batch: Batch) -> Floats:
        """Return what was forecast for each event, or NaN if its target is not known."""
        tasks, new_names = self._space.resolve(batch.names, batch.codes)
        self._space.admit(new_names)
        if (missing := len(self._space) - len(self._held)) > 0:
            room = (0, max(missing, len(self._held) // 2))
            self._counts, self._held = np.pad(self._counts, room), np.pad(self._held, room)
            self._last = np.pad(self._last, room)
        forecasts, known = np.full(len(batch), np.nan), np.isfinite(batch.targets)
        if known.any():
            targets = batch.targets[known]
            forecasts[known] = made = self._forecast(tasks[known], targets)
            self.totals += score(self._loss, made, targets)
        self._last[tasks] = self._last.max(initial=0) + 1 + np.arange(len(tasks))
        if (count := len(self._space)) > 2 * self._most:
            recent = self._last[:count] >= np.sort(self._last[:count])[-self._most]
            self._space.keep(recent)
            self._counts, self._held, self._last = (
                each[:count][recent] for each in (self._counts, self._held, self._last)
            )
        return forecasts

    def _forecast(self, tasks: Ints, targets: Floats) -> Floats:
        # In the narrowest type, for which NumPy has a radix sort.
        order = np.argsort(tasks.astype(np.min_scalar_type(len(self._held))), kind="stable")
        grouped, values = tasks[order], targets[order]
        firsts = np.flatnonzero(np.diff(grouped, prepend=-1))
        sizes, each = np.diff(firsts, append=len(order)), grouped[firsts]
        if self._loss.name == "logistic":
            before = values.cumsum() - values
            ones = before + np.repeat(self._held[each] - before[firsts], sizes)
            events = np.arange(len(order)) + np.repeat(self._counts[each] - firsts, sizes)
            made = np.log((ones + 1) / (events - ones + 1))
            self._held[each] += np.add.reduceat(values, firsts)
        else:
            made, of_any = np.roll(values, 1), np.append(self._latest, targets)[order[firsts]]
            made[firsts] = np.where(self._counts[each] > 0, self._held[each], of_any)
            self._held[each], self._latest = values[firsts + sizes - 1], targets[-1]
        self._counts[each] += sizes
        forecasts = np.empty(len(order))
        forecasts[order] = made
        return forecasts
