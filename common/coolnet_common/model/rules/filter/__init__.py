"""The filter, format 2's default rule. docs/learning.md gives the reason for each part."""

import math

import numpy as np

from coolnet_common.arrays import Floats, Ints
from coolnet_common.model.rules.base import COUNTER, Rule
from coolnet_common.model.rules.filter import parts, setup, state
from coolnet_common.model.rules.filter.merge import merge, refresh, room_for
from coolnet_common.model.rules.filter.sharing import sharing_of
from coolnet_common.model.rules.sharing import Sharing
from coolnet_common.problem.layout import Layout
from coolnet_common.problem.schema import Problem

_MOST_STALE = 1 / 3  # of a variance: a tide that is faster still tends to turn back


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
        self._parts = cells.lineage[parts.PARTS :].astype(np.int64)  # where a row has them
        self._room = np.empty(room_for(self.constants.sizes))
        self._related = problem.structure.name != "independent"
        self.forget()

    def merge(self, rows: Floats, changed: Ints) -> None:
        merge(self.handle, rows, changed, self.common, self._room)
        if len(self._parts):
            size = len(self.first_row)
            count = rows[changed[:, None], self._parts].max(initial=-1) + 1
            if (missing := int(count) - (len(self.common) - size) // 2) > 0:
                self.common = np.append(self.common, np.tile([0.0, parts.PRIOR], missing))
            parts.merge_effects(self.constants.cuts, rows, changed, self.common[size:])

    def refresh(self, rows: Floats, places: Ints) -> None:
        refresh(self.handle, self.common, rows, places)

    def introduce(self, rows: Floats, parts: Ints) -> None:
        if len(self._parts):
            rows[:, self._parts] = parts

    def staleness(self, tasks: int) -> float:
        """The tide moves on meanwhile: it walks by about its rate times a spread at each event."""
        statistics = setup.parts_of_row(self.constants, self.common).statistics
        walked = 2 * (tasks - 1) * math.exp(2 * statistics[state.TIDE_RATE]) * self.constants.tidal
        return math.sqrt(1 + min(max(walked, 0.0), _MOST_STALE))

    def sharing(self) -> Sharing:
        return sharing_of(self, self._related)

    def forget(self) -> None:
        super().forget()
        pooled = setup.parts_of_row(self.constants, self.common)
        diagonal = setup.diagonal(self.constants.sizes.dense)
        pooled.gained[diagonal] = 1 / pooled.covariance[diagonal]

    def restart(self, rows: Floats, tasks: Ints) -> None:
        cells = np.setdiff1d(np.arange(len(self.first_row))[:COUNTER], self._parts)
        rows[tasks[:, None], cells] = self.first_row[cells]
