"""How the series rule's state travels: each task's filters whole, and the pool the other way."""

import numpy as np

from coolnet_common.arrays import Floats
from coolnet_common.model.rules.base import COUNTER, Rule
from coolnet_common.model.rules.series import state
from coolnet_common.model.rules.sharing import Fork, Sharing


class SeriesSharing(Sharing):
    """Only the coordinator's rounds change the pool."""

    lends = True

    def __init__(self, rule: Rule) -> None:
        self._rule, self._own = rule, rule.constants.sizes.own
        self._pool = slice(self._own, len(rule.first_row) - 1)
        self._cells = state.task_in(rule.constants.cuts, np.arange(float(len(rule.first_row))))

    def own(self, rows: Floats) -> Floats:
        return np.hstack([rows[:, : self._own], rows[:, COUNTER:]])

    def write(self, rows: Floats, own: Floats, views: Floats) -> None:
        rows[:, : self._own], rows[:, COUNTER] = own[:, :COUNTER], own[:, COUNTER]
        rows[:, self._pool] = self._rule.common[self._pool]

    def common(self) -> Floats:
        return self._rule.common[self._pool].copy()

    def set_common(self, common: Floats) -> None:
        self._rule.common[self._pool] = common

    def merge_own(self, own: Fork) -> Floats:
        """Filters that went two ways through time cannot be added up. So a series belongs at one
        site, and if it did step in two places, the one with the later clock is kept."""
        clocks = own.at(np.array([int(self._cells.facts[state.CLOCK])]))
        counters = own.at(slice(COUNTER, None))
        moved_there, moved_here = (
            counters.current > counters.before,
            counters.after > counters.before,
        )
        theirs = moved_there & (~moved_here | (clocks.current > clocks.after))
        result: Floats = np.where(theirs, own.current, own.after)
        result[:, COUNTER:] = counters.added()
        return result

    def is_own(self, own: Floats) -> bool:
        cells, facts = self._cells, self._cells.facts
        sizes = facts[[state.OFFSET, state.SIZE, state.NONZERO, state.LARGEST, state.EVIDENCE]]
        never_negative = np.concatenate([cells.records, cells.counts, cells.variances, sizes])
        slots = own[:, int(facts[state.LAST_SLOT])]
        in_year = (slots >= 0) & (slots < max(len(cells.anomalies), 1))
        return bool((own[:, never_negative.astype(np.int64)] >= -1e-9).all() and in_year.all())
