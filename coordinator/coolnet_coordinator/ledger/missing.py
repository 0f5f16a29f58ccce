"""Noticing a feature that goes missing, as when a producer renames its key.

Such events are valid, and are learned without the feature, so nothing else would remark on it.
"""

import numpy as np

from coolnet_common.model.events import Batch
from coolnet_common.problem.schema import Problem

_WINDOW = 200  # events, in which the fraction that lacks a feature has a standard error under 0.04
_RISE = 0.2  # of that fraction above the usual one
_MEMORY = 50  # windows, of which the usual fraction is the mean


class MissingFeatures:
    """Only in memory. In the first window, a feature is missing only if no event has it."""

    def __init__(self, problem: Problem) -> None:
        self.names: list[str] = []
        self._sources = [feature.source for feature in problem.features]
        self._listed = {k: list(f.levels) for k, f in enumerate(problem.features) if f.levels}
        self._usual, self._lacking = np.zeros((2, len(self._sources)))
        self._events = self._windows = 0

    def see(self, batch: Batch) -> list[str]:
        """Take a batch, and return the columns that have newly gone missing."""
        before, start = self.names, 0
        lacks = np.isnan(batch.features)
        for k, listed in self._listed.items():  # a category without a value has a blank level
            codes, levels = (
                batch.features[:, k],
                [*listed, *(batch.levels[k] if batch.levels else ())],
            )
            lacks[:, k] = codes == levels.index("") if "" in levels else codes < 0
        while start < len(lacks):
            part = lacks[start : start + _WINDOW - self._events]
            self._lacking += part.sum(axis=0) if part.any() else 0
            self._events, start = self._events + len(part), start + len(part)
            if self._events == _WINDOW:
                self._close_window()
        return [name for name in self.names if name not in before]

    def _close_window(self) -> None:
        fraction, self._windows = self._lacking / _WINDOW, self._windows + 1
        if self._windows == 1:
            self._usual = np.where(fraction < 1, fraction, 0.0)
        # One that was always rare must vanish, so much so that chance cannot explain it.
        vanished = (fraction == 1) & (self._usual < 0.95)
        missing = vanished | (fraction > self._usual + _RISE)
        self._usual += ~missing * (fraction - self._usual) / min(self._windows, _MEMORY)
        self.names = list(dict.fromkeys(self._sources[k] for k in np.flatnonzero(missing)))
        self._lacking[:], self._events = 0, 0
