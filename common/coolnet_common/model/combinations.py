"""Crossed tasks: a number for each combination of names, and one for each of its parts."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from coolnet_common.arrays import Ints, first_places


class Combinations:
    """A part is a name in one column. Both parts and combinations go by first appearance.

    A combination is looked up a column at a time: the number of its beginning and its next part
    make one integer, which leads to the number of the longer beginning.
    """

    def __init__(self, arity: int) -> None:
        self.names: list[str] = []  # of each part
        self.parts = self._room = np.empty((0, arity), np.int64)
        self._part_numbers: list[dict[str, int]] = [{} for _ in range(arity)]
        self._beginnings: list[dict[int, int]] = [{} for _ in range(arity - 1)]

    def admit(self, names: Sequence[str]) -> None:
        """Take the names of new combinations, end to end."""
        if not names:
            return
        arity, known, parts = len(self._part_numbers), len(self.parts), []
        for place, name in enumerate(names):
            part = self._part_numbers[place % arity].setdefault(name, len(self.names))
            if part == len(self.names):
                self.names.append(name)
            parts.append(part)
        if (count := known + len(names) // arity) > len(self._room):
            self._room = np.resize(self._room, (2 * count, arity))
        self._room[known:count] = np.reshape(parts, (-1, arity))
        self.parts = self._room[:count]
        self._walk(self.parts[known:], admitting=True)

    def number(self, names: Sequence[str], codes: Ints) -> tuple[Ints, Ints]:
        """Number the tasks `names[codes]`. Also return the first event of each new one."""
        parts = self.parts_of(names, codes)
        if (parts < 0).any():  # any numbers will do that tell the unknown names apart
            distinct = _look_up(dict(zip(names, itertools.count(len(self.names)))), names)
            parts = np.where(parts < 0, distinct[codes], parts)
        return self._walk(parts, admitting=False)

    def number_of(self, names: Sequence[str]) -> int | None:
        """The number of one combination, if it is known."""
        number = self._part_numbers[0].get(names[0])
        for known, parts, name in zip(
            self._beginnings, self._part_numbers[1:], names[1:], strict=True
        ):
            if number is None or name not in parts:
                return None
            number = known.get(number << 32 | parts[name])
        return number

    def parts_of(self, names: Sequence[str], codes: Ints) -> Ints:
        columns = zip(self._part_numbers, codes.T, strict=True)
        return np.column_stack([_look_up(known, names)[column] for known, column in columns])

    def _walk(self, parts: Ints, admitting: bool) -> tuple[Ints, Ints]:
        numbers = parts[:, 0]
        for known, column in zip(self._beginnings, parts.T[1:], strict=True):
            keys = numbers << 32 | column
            numbers = _look_up(known, keys.tolist())
            if len(firsts := np.flatnonzero(numbers < 0)):
                unknown = firsts
                firsts = unknown[first_places(keys[unknown])]
                fresh = dict(zip(keys[firsts].tolist(), itertools.count(len(known))))
                numbers[unknown] = _look_up(fresh, keys[unknown].tolist())
                if admitting:
                    known |= fresh
        return numbers, firsts


def _look_up(known: dict[Any, int], keys: Iterable[Any]) -> Ints:
    return np.fromiter(map(known.get, keys, itertools.repeat(-1)), np.int64)
