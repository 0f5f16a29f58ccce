"""How the adaptive rule's state travels. A part is some values, then the precision of each."""

import numpy as np

from coolnet_common.arrays import Floats, Ints
from coolnet_common.model.rules.base import COUNTER, Rule
from coolnet_common.model.rules.sharing import Fork, Sharing, merged

_NO_EVIDENCE = 1e-9


class AdaptiveSharing(Sharing):
    """`pooled` are a row's cells that a round hands out, and `ranges` bound the statistics."""

    def __init__(self, rule: Rule, pooled: Ints, ranges: Floats) -> None:
        self.pools = bool(len(pooled))
        self._rule, self._pooled = rule, pooled
        self._own = np.setdiff1d(np.arange(len(rule.first_row)), pooled)
        self._prior = np.append(rule.prior, np.full(len(ranges), _NO_EVIDENCE))
        self._ranges = np.vstack([np.tile([-np.inf, np.inf], (len(rule.prior), 1)), ranges])

    def own(self, rows: Floats) -> Floats:
        return rows[:, self._own]

    def views(self, rows: Floats) -> Floats:
        return rows[:, self._pooled]

    def write(self, rows: Floats, own: Floats, views: Floats) -> None:
        rows[:, self._own], rows[:, self._pooled] = own, views

    def common(self) -> Floats:
        return self._rule.common[self._pooled]

    def set_common(self, common: Floats) -> None:
        self._rule.common[self._pooled] = common

    def pool(self, rows: Floats, changed: Ints) -> None:
        self._rule.merge(rows, changed)

    def merge_own(self, own: Fork) -> Floats:
        counters = own.at(slice(COUNTER, None)).added()
        return np.hstack([self._merge(own, self._own, counters), counters])

    def merge_views(self, views: Fork) -> Floats:
        return self._merge(views, self._pooled, views.after[:, -1:] ** (4 / 3))

    def is_own(self, own: Floats) -> bool:
        return bool((own[:, len(self._own) // 2 :] >= 0).all())

    def is_gain(self, before: Floats, after: Floats) -> bool:
        half = len(self._pooled) // 2
        return bool((before[:, half:] >= 0).all() and (after[:, half:] >= 0).all())

    def _merge(self, parts: Fork, cells: Ints, events: Floats) -> Floats:
        """Q grows by only events^-¼ of what a step renews, and all weights chase the same error."""
        half = len(cells) // 2
        columns, stored = cells[:half], parts.at(slice(half, 2 * half))
        precisions = stored.floored(self._prior[columns])
        grown = np.maximum(1 - precisions.before / precisions.after, 0)
        is_weight = columns < len(self._rule.prior)
        together = grown[:, is_weight].sum(axis=1, keepdims=True)
        renewed = np.where(is_weight, together, grown) * np.sqrt(np.sqrt(1 + events))
        kept = 1 / (1 + np.where(grown > 0, renewed - grown, 0))
        values = merged(parts.at(slice(half)), precisions, kept, precisions.theirs())
        total = np.maximum(precisions.added(), np.minimum(precisions.current, precisions.after))
        seen = (stored.current > 0) | (stored.after > 0)
        return np.hstack([values.clip(*self._ranges[columns].T), total * seen])
