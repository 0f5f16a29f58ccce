"""The tasks that a call to forget names."""

from collections.abc import Sequence

import numpy as np

from coolnet_common.arrays import Bools, Ints
from coolnet_common.errors import InputError
from coolnet_common.model.events import Batch
from coolnet_common.problem.schema import Tasks

ANY = ""  # in place of a crossed task's name in one column; no real name is empty


class Selection:
    """Each of its patterns is a task's name, an item's, or a name or `ANY` for each column."""

    def __init__(self, tasks: Tasks, patterns: Sequence[Sequence[str]]) -> None:
        self._crossed, self._patterns = tasks.crossed, list(map(tuple, patterns))
        for pattern in self._patterns:
            if len(pattern) != (len(tasks.columns) if tasks.crossed else 1) or not any(pattern):
                raise InputError(f"{_wanted(tasks)}, not {list(pattern)!r}")
        self._names = {name for pattern in self._patterns for name in pattern}
        self._shapes = {tuple(map(bool, pattern)) for pattern in self._patterns}
        self._distinct, self._met = set(self._patterns), set[tuple[str, ...]]()

    def has(self, task: Sequence[str]) -> bool:
        """Whether it selects a task, or a pair by one of its items."""
        if self._crossed:
            forms = [tuple(map(str.__mul__, task, shape)) for shape in self._shapes]
        else:
            forms = [(name,) for name in task]
        self._met |= (met := self._distinct.intersection(forms))
        return bool(met)

    def among(self, names: Sequence[str], codes: Ints) -> Bools:
        """`has`, for each of the tasks `names[codes]`."""
        named = np.fromiter(map(self._names.__contains__, names), np.bool_, len(names))
        chosen = np.zeros(len(codes), np.bool_)
        for place in np.flatnonzero(named[codes].any(axis=1)).tolist():
            chosen[place] = self.has([names[code] for code in codes[place].tolist()])
        return chosen

    def others(self, batch: Batch) -> Batch:
        return batch.take(~self.among(batch.names, batch.codes)).compact()

    def met(self) -> list[bool]:
        """For each pattern, whether it has selected anything yet."""
        return [pattern in self._met for pattern in self._patterns]


def _wanted(tasks: Tasks) -> str:
    if tasks.crossed:
        return f"a task to forget has a name for each of {', '.join(tasks.columns)}, or for some"
    if tasks.pairs:
        return "a pair exists for as long as both its items do, so give one item to forget"
    return "a task of this problem is one name"
