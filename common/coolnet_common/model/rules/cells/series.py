"""The series rule: a feature that is dropped stays at each series' usual value.

With x its regressor there, the level takes its effect over: θ_level += x θ_k, and P follows.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np

from coolnet_common.arrays import Floats, Ints
from coolnet_common.jit.lanes import WIDTH
from coolnet_common.model.rules.cells import Cells, labelled, matching, square, triangle
from coolnet_common.model.rules.series.pooling import cuts_of_sums, sums_in
from coolnet_common.model.rules.series.regressors import regressor
from coolnet_common.model.rules.series.state import LEVEL, TREND, task_in
from coolnet_common.problem.schema import Problem


class SeriesCells(Cells):
    def __init__(self, problem: Problem, ids: list[int]) -> None:
        super().__init__(problem, ids)
        self._sizes = sizes = self.rule.constants.sizes
        self._effects = [ids[weight] for weight in self.rule.constants.effects["weight"]]
        self._states = [*range(sizes.effects - sizes.states, 0), *self._effects]
        self._first = task_in(sizes.cuts, self.rule.first_row)

    def labels(self) -> list[Hashable]:
        runs = [(each, value) for each in self._effects for value in (0, 1)]
        keys: dict[str, Any] = {
            **dict.fromkeys(("means", "checkpoint"), self._states),
            **dict.fromkeys(("counts", "references", "usual", "variances"), self._effects),
            **dict.fromkeys(("centers", "scatters"), self._states[TREND:]),
            "covariance": triangle(self._states),
            "zero_runs": [*range(self._sizes.phases), *runs],
        }
        return labelled(self._first._asdict(), keys)

    def unpack(self, rows: Floats, dropped: set[int], common: bool) -> None:
        rule, cells = self.rule.constants, square(self._sizes.states)
        features = rule.effects["feature"]
        kept = features[[each not in dropped for each in self._effects]]
        for k in np.flatnonzero(~np.isin(features, kept)).tolist():
            state = self._states.index(self._effects[k])
            for task in (task_in(rule.cuts, row) for row in rows):
                x = regressor(rule, task, k, task.usual[k])
                for means in (task.means.reshape(-1, WIDTH), task.checkpoint.reshape(-1, WIDTH)):
                    means[LEVEL] += x * means[state]
                covariance = task.covariance.reshape(-1, WIDTH)
                covariance[cells[LEVEL]] += x * covariance[cells[state]]
                covariance[cells[LEVEL, LEVEL]] += x * covariance[cells[LEVEL, state]]

    def tail(self, old: Any, tail: Floats, tasks: Ints) -> Floats:
        """A new effect's sums start where they give the pool's first guess."""
        cuts = cuts_of_sums(self._sizes)
        sums_in(cuts, fresh := np.zeros(cuts[-1])).weights[:] = 1 / self._first.scatters
        cells = matching(old.labels_of_sums(), self.labels_of_sums())
        return np.where(cells < 0, fresh, tail[cells])

    def labels_of_sums(self) -> list[Hashable]:
        cuts = cuts_of_sums(self._sizes)
        keys = dict.fromkeys(("weights", "states", "squares"), self._states[TREND:])
        return labelled(sums_in(cuts, np.zeros(cuts[-1]))._asdict(), keys)
