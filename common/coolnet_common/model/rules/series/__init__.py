"""The series rule: forecasts of tasks that have one row for each date. See docs/series.md.

Read stepping.py first. It calls regressors.py, kalman.py and mixture.py in the order of the
equations. pooling.py is the round, state.py names each symbol, and tuning.py lists the models.
"""

from typing import Any

import numpy as np

from coolnet_common.arrays import Floats, Ints
from coolnet_common.jit import lean_brief_kernel
from coolnet_common.jit.lanes import get, total
from coolnet_common.model.rules.base import COUNTER, Rule
from coolnet_common.model.rules.series import pooling, state
from coolnet_common.model.rules.series.regressors import regressor
from coolnet_common.model.rules.series.setup import constants_and_first_row
from coolnet_common.model.rules.series.sharing import SeriesSharing
from coolnet_common.model.rules.series.stepping import interval, keep_in_bounds, predict, step
from coolnet_common.model.rules.sharing import Sharing
from coolnet_common.problem.features import all_missing
from coolnet_common.problem.layout import Layout
from coolnet_common.problem.schema import Problem

__all__ = ["Series", "interval", "keep_in_bounds", "predict", "step"]


class Series(Rule):
    """`common` is a row and then some sums, as `pooling.merge` describes."""

    has_intervals = True
    weights = precisions = slice(0, 0)  # no structure projects them: `merge` is the whole round

    def __init__(self, problem: Problem) -> None:
        self.layout, self.prior = Layout(problem), np.empty(0)
        self.constants, self.first_row = constants_and_first_row(problem, self.layout)
        self._sums = pooling.cuts_of_sums(self.constants.sizes)
        self._own = self.constants.sizes.own
        self._missing = np.array(all_missing(problem.features))
        self.forget()

    def merge(self, rows: Floats, changed: Ints) -> None:
        pooling.merge(self.handle, rows, changed, self.common, self._sums)

    def refresh(self, rows: Floats, places: Ints) -> None:
        rows[places, self._own : COUNTER] = self.common[self._own : len(self.first_row) - 1]

    def forget(self) -> None:
        self.common = np.append(self.first_row, np.zeros(self._sums[-1]))

    def restart(self, rows: Floats, tasks: Ints) -> None:
        rows[tasks, :COUNTER] = self.first_row[:COUNTER]

    def sharing(self) -> Sharing:
        return SeriesSharing(self)

    def clocks(self, rows: Floats) -> Floats:
        steps = rows[:, self.constants.cuts[state.Task._fields.index("facts")] + state.CLOCK]
        return np.where(rows[:, COUNTER] > 0, steps, np.nan)

    def visible(self, rows: Floats) -> Floats:
        """The forecast for each task's next step at its usual features, as the intercept, and how
        that changes with each feature. The weight of the time is the trend, for one step."""
        weights = np.zeros((len(rows), self.layout.width))
        _linearise(self.handle, rows, self._missing, self.layout.offsets, weights)
        return weights


@lean_brief_kernel
def _linearise(rule: Any, rows: Floats, missing: Floats, offsets: Ints, weights: Floats) -> None:
    """The rows are a copy, so their checkpoints can serve as room."""
    scratch, first = rule.scratch, rule.sizes.states - rule.sizes.effects
    for place in range(len(rows)):
        task = state.task_in(rule.cuts, rows[place])
        weights[place, -1] = predict(rule, rows[place], missing, 1.0)[0]
        if not task.facts[state.AGE]:
            continue
        pooling.write_pulled(rule, task, task.checkpoint)
        slopes = get(scratch.prior, state.WEIGHT) * get(scratch.prior, state.SLOPE)
        weights[place, offsets[rule.time]] = total(slopes * get(task.checkpoint, state.TREND))
        for k, effect in enumerate(rule.effects):
            usual = task.usual[k]
            nudge = 1e-6 * (abs(usual) if effect["knee"] and usual else effect["scale"])
            change = regressor(rule, task, k, usual + nudge) - regressor(rule, task, k, usual)
            effects = get(task.checkpoint, first + k) * change / nudge
            weights[place, effect["weight"]] = total(slopes * effects)
