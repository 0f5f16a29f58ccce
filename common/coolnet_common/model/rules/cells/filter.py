"""The filter: what the common parts' precision matrix Λ has gained is added to the new prior.

A dense part k that is dropped is integrated out: Λ −= Λ_·k Λ_k· / Λ_kk, and for the sensitivity,
a −= a_k Λ_k· / Λ_kk. A part that stops being dense keeps Λ_kk as its precision, and one that
becomes dense starts with no correlation.
"""

from collections.abc import Hashable
from typing import Any, cast

import numpy as np

from coolnet_common.arrays import Floats
from coolnet_common.model.rules.cells import Cells, labelled, square, triangle
from coolnet_common.model.rules.filter.posteriors import covariances
from coolnet_common.model.rules.filter.setup import parts_of_row
from coolnet_common.problem.schema import Problem


class FilterCells(Cells):
    def __init__(self, problem: Problem, ids: list[int]) -> None:
        super().__init__(problem, ids)
        constants, common = self.rule.constants, self.rule.common
        self._row = row = cast(Any, parts_of_row)(constants, np.arange(len(common)))
        self._precisions = np.append(row.common_precisions, row.information)
        self._prior = common[self._precisions]
        places = constants.columns["common"].tolist()
        weights = dict(zip(places, ids, strict=True))
        count, dense = constants.sizes.common, constants.sizes.dense
        self._common = [weights.get(k, k - count) for k in range(count)]  # prices' biases come last
        self._dense = self._common[:dense]

    def labels(self) -> list[Hashable]:
        keys: dict[str, Any] = dict.fromkeys(("weights", "precisions", "momenta"), self.ids)
        keys |= {"sensitivity": self._dense, "common": self._common}
        labels = labelled(self._row._asdict(), keys)
        sparse = [frozenset([each]) for each in self._common[len(self._dense) :]]
        for cell, key in zip(self._precisions, sparse + triangle(self._dense), strict=True):
            labels[cell] = key
        return labels

    def unpack(self, rows: Floats, dropped: set[int], common: bool) -> None:
        row, side = self._row, len(self._dense)
        whole = rows[:, row.information] + (0 if common else self.rule.common[row.information])
        (i, j), cells = np.tril_indices(side), square(side)
        for k in (k for k, each in enumerate(self._dense) if each in dropped):
            column = whole[:, cells[k]]
            ratios = column / column[:, k, None]
            whole -= ratios[:, i] * column[:, j]
            rows[:, row.sensitivity] -= rows[:, row.sensitivity[k], None] * ratios
        rows[:, row.information] = whole
        rows[:, self._precisions] -= self._prior

    def pack(self, rows: Floats, common: bool) -> None:
        row = self._row
        rows[:, self._precisions] += self._prior
        rows[:, row.covariance] = covariances(rows[:, row.information], len(self._dense))
        rows[:, row.information] -= 0 if common else self.rule.common[row.information]
