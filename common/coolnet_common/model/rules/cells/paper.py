"""The paper's rule: all of a task's weights have the same Q, so a new one gets it too."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from coolnet_common.arrays import Floats, Ints
from coolnet_common.model.rules.cells import Cells


class PaperCells(Cells):
    def labels(self) -> list[Hashable]:
        unused = [None] * (self.rule.precisions.start - len(self.ids))
        return [*self.ids, *unused, *["Q"] * len(self.ids), *unused]

    def tail(self, old: Any, tail: Floats, tasks: Ints) -> Floats:
        return np.append(tail, 0.0).take(tasks, mode="clip")
