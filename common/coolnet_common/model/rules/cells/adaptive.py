"""The adaptive rule: what each precision has gained is carried, and added to the new prior."""

from collections.abc import Hashable

from coolnet_common.arrays import Floats
from coolnet_common.model.rules.base import COUNTER
from coolnet_common.model.rules.cells import Cells


class AdaptiveCells(Cells):
    def labels(self) -> list[Hashable]:
        size = self.rule.weights.stop
        weights = [(block, each) for block in range(size // len(self.ids)) for each in self.ids]
        half = [*weights, *range(self.rule.precisions.start - size)]
        return [(role, key) for role in ("value", "precision") for key in half]

    def unpack(self, rows: Floats, dropped: set[int], common: bool) -> None:
        precisions = rows[:, self.rule.precisions]
        precisions -= self.rule.prior * (precisions > 0)

    def pack(self, rows: Floats, common: bool) -> None:
        begun = (rows[:, COUNTER:] > 0) | (self.rule.first_row[self.rule.precisions] > 0)
        rows[:, self.rule.precisions] += self.rule.prior * begun
