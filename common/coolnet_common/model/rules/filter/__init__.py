"""The filter, format 2's default rule. docs/learning.md gives its model and its equations.

Read stepping.py first: it calls kalman.py, likelihoods.py and adaptation.py in the order of those
equations. merge.py is the round, state.py names each symbol, and tuning.py holds the constants.
"""

import math

import numpy as np

from coolnet_common.arrays import Floats, Ints
from coolnet_common.model.rules.base import COUNTER, Rule
from coolnet_common.model.rules.filter import parts, setup, state, tuning
from coolnet_common.model.rules.filter.merge import merge, refresh, room_for
from coolnet_common.model.rules.filter.sharing import sharing_of
from coolnet_common.model.rules.filter.stepping import keep_in_bounds, predict, step
from coolnet_common.model.rules.sharing import Sharing
from coolnet_common.model.tasks import Kept
from coolnet_common.problem.layout import Layout
from coolnet_common.problem.schema import Problem

__all__ = ["Filter", "keep_in_bounds", "predict", "step"]


class Filter(Rule):
    """`common` is a row, as merge.py describes, and then the effects of crossed tasks' parts."""

    def __init__(self, problem: Problem) -> None:
        self.layout = layout = Layout(problem)
        self.weights = slice(0, layout.width)
        self.precisions = slice(layout.width, 2 * layout.width)
        self.prior = 1 / setup.priors(problem, layout)
        self.constants = setup.constants_of(problem, layout)
        self.first_row = setup.first_row(problem, layout, self.constants)
        cells = setup.parts_of_row(self.constants, np.arange(float(len(self.first_row))))
        self._parts = cells.parts[parts.PARTS :].astype(np.int64)  # where a row has them
        self._room = np.empty(room_for(self.constants.sizes))
        self._related = problem.structure.name != "independent"
        self.forget()

    def merge(self, rows: Floats, changed: Ints) -> None:
        merge(self.handle, rows, changed, self.common, self._room)
        if len(self._parts):
            size = len(self.first_row)
            count = rows[changed[:, None], self._parts].max(initial=-1) + 1
            if (missing := int(count) - (len(self.common) - size) // 2) > 0:
                self.common = np.append(self.common, np.tile([0.0, tuning.PART_PRIOR], missing))
            parts.merge_effects(self.constants.cuts, rows, changed, self.common[size:])

    def refresh(self, rows: Floats, places: Ints) -> None:
        refresh(self.handle, self.common, rows, places)

    def introduce(self, rows: Floats, parts: Ints) -> None:
        if len(self._parts):
            rows[:, self._parts] = parts

    def keep(self, kept: Kept, rows: Floats, parts: Ints) -> None:
        if len(self._parts):
            pooled, old = np.split(self.common, [len(self.first_row)])
            effects = np.tile([0.0, tuning.PART_PRIOR], (len(kept.names), 1))
            merged = kept.names < len(old) // 2
            effects[merged] = old.reshape(-1, 2)[kept.names[merged]]
            self.common = np.append(pooled, effects)
            self.introduce(rows, parts)

    def staleness(self, tasks: int) -> float:
        """The common level moves on meanwhile, by about g standard deviations at each event."""
        if not self.constants.has_common_level:
            return 1.0
        statistics = setup.parts_of_row(self.constants, self.common).statistics
        added = 2 * (tasks - 1) * math.exp(2 * statistics[state.LOG_LEVEL_GAIN])
        return math.sqrt(1 + min(max(added, 0.0), tuning.MOST_STALENESS))

    def sharing(self) -> Sharing:
        return sharing_of(self, self._related)

    def forget(self) -> None:
        super().forget()
        pooled = setup.parts_of_row(self.constants, self.common)
        diagonal = setup.diagonal(self.constants.sizes.dense)
        pooled.information[diagonal] = 1 / pooled.covariance[diagonal]

    def restart(self, rows: Floats, tasks: Ints) -> None:
        cells = np.setdiff1d(np.arange(len(self.first_row))[:COUNTER], self._parts)
        rows[tasks[:, None], cells] = self.first_row[cells]
