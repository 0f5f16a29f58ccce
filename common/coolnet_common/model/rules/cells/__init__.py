"""Carrying a rule's state to a problem with other weights.

The module of each rule's name here labels every cell of a row by its role and its weights. A cell
goes to the new cell with the same label, and any other new cell starts as in a fresh row.
"""

from collections.abc import Hashable, Mapping, Sequence
from importlib import import_module
from typing import Any

import numpy as np

from coolnet_common.arrays import Floats, Ints
from coolnet_common.model.rules import rule_of
from coolnet_common.problem.features import width_of
from coolnet_common.problem.schema import Problem


class Cells:
    """`ids` names each weight, alike in the old problem and the new."""

    def __init__(self, problem: Problem, ids: list[int]) -> None:
        self.rule, self.ids = rule_of(problem), ids

    def labels(self) -> list[Hashable]:
        """Of a row, up to its counter."""
        raise NotImplementedError

    def unpack(self, rows: Floats, dropped: set[int], common: bool) -> None:
        """In place, make the cells independent of the priors and of the `dropped` weights.

        With `common`, the one row is that with which `rule.common` begins.
        """

    def pack(self, rows: Floats, common: bool) -> None:
        """The inverse of that, under this problem's priors."""

    def tail(self, old: Any, tail: Floats, tasks: Ints) -> Floats:
        """Carry what follows that row in `rule.common`. `tasks` has each task's old number."""
        return tail


class Carry:
    """`sources` has the old place of each new weight, or -1. Call `common` before `rows`."""

    def __init__(self, old: Problem, new: Problem, sources: Sequence[int]) -> None:
        name, width = old.rule.name, width_of(old.features)
        kind = getattr(import_module(f"{__name__}.{name}"), f"{name.title()}Cells")
        self._old: Cells = kind(old, list(range(width)))
        self._new: Cells = kind(new, [width + k if s < 0 else s for k, s in enumerate(sources)])
        self._dropped = set(range(width)) - set(sources)
        self._cells = matching([*self._old.labels(), "τ"], [*self._new.labels(), "τ"])
        self._fresh = self._new.rule.first_row[None].copy()
        self._new.unpack(self._fresh, set(), False)

    def common(self, common: Floats, tasks: Ints) -> Floats:
        old, new, size = self._old, self._new, len(self._old.rule.first_row)
        old.rule.common = common
        row = self.rows(common[None, :size], common=True)
        new.rule.common = np.append(row, new.tail(old, common[size:], tasks))
        return new.rule.common

    def rows(self, rows: Floats, common: bool = False) -> Floats:
        self._old.unpack(rows := rows.copy(), self._dropped, common)
        carried = np.ascontiguousarray(np.where(self._cells < 0, self._fresh, rows[:, self._cells]))
        self._new.pack(carried, common)
        return carried

    def parts(self, own: Floats, common: Floats) -> tuple[Floats, Floats]:
        """Carry own parts and a common part as a site sends them; see `Sharing`."""
        rule = self._old.rule
        old, new = rule.sharing(), self._new.rule.sharing()
        if old.pools:
            old.set_common(common)
        rows = np.tile(rule.first_row, (len(own), 1))
        old.write(rows, own, np.tile(common, (len(own), 1)))
        self.common(rule.common, np.empty(0, np.int64))
        return new.own(self.rows(rows)), new.common() if new.pools else np.empty(0)


def matching(old: list[Hashable], new: list[Hashable]) -> Ints:
    """For each new label, its first place among the old, or -1."""
    places = {label: place for place, label in reversed(list(enumerate(old)))}
    return np.array([places.get(label, -1) for label in new], np.int64)


def labelled(parts: Mapping[str, Floats], keys: Mapping[str, Sequence[Hashable]]) -> list[Hashable]:
    """Each part's cells are divided evenly among its keys. One without keys goes by position."""
    return [
        (name, key, place)
        for name, cells in parts.items()
        for each in [keys.get(name) or [None]]
        for key in each
        for place in range(len(cells) // len(each))
    ]


def triangle(keys: Sequence[Hashable]) -> list[Hashable]:
    """The keys of a packed symmetric matrix's cells."""
    return [frozenset((a, b)) for i, a in enumerate(keys) for b in keys[: i + 1]]


def square(side: int) -> Ints:
    """Where each entry of a symmetric matrix is among its packed cells."""
    i, j = np.indices((side, side))
    places: Ints = np.maximum(i, j) * (np.maximum(i, j) + 1) // 2 + np.minimum(i, j)
    return places
