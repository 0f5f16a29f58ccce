"""Crossed tasks: a number for each combination of names, and one for each of its parts."""

from collections.abc import Sequence

import numpy as np

from coolnet_common.arrays import Ints

Combination = tuple[str, ...]


class Combinations:
    """A part is a name in one column. Both parts and combinations go by first appearance."""

    def __init__(self, arity: int) -> None:
        self.names: list[str] = []  # of each part
        self.numbers: dict[Combination, int] = {}
        self.parts = self._room = np.empty((0, arity), np.int64)
        self._part_numbers: list[dict[str, int]] = [{} for _ in range(arity)]

    def admit(self, names: Sequence[str]) -> None:
        """Take the names of new combinations, end to end."""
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
        for task, combination in enumerate(spelled(self.names, self.parts[known:]), known):
            self.numbers[combination] = task

    def number(self, names: Sequence[str], codes: Ints) -> tuple[Ints, dict[Combination, int]]:
        """Number the tasks `names[codes]`. Also return the new ones, each with its first event."""
        keys = codes[:, 0]
        for column in codes.T[1:]:  # ranked at each step, so that the keys stay small
            joined = keys * len(names) + column
            _, firsts, keys = np.unique(joined, return_index=True, return_inverse=True)
        order = np.argsort(firsts)
        events, found = firsts[order], []
        fresh: dict[Combination, int] = {}
        first_events: dict[Combination, int] = {}
        for event, combination in zip(events.tolist(), spelled(names, codes[events]), strict=True):
            if (task := self.numbers.get(combination)) is None:
                task = fresh.setdefault(combination, len(self.parts) + len(fresh))
                first_events.setdefault(combination, event)
            found.append(task)
        tasks = np.empty(len(order), np.int64)
        tasks[order] = found
        return tasks[keys], first_events

    def parts_of(self, names: Sequence[str], codes: Ints) -> Ints:
        parts = np.empty(codes.shape, np.int64)
        for k, known in enumerate(self._part_numbers):
            parts[:, k] = np.array([known.get(name, -1) for name in names], np.int64)[codes[:, k]]
        return parts


def spelled(names: Sequence[str], codes: Ints) -> list[Combination]:
    """The names in each row of codes."""
    columns = ([names[code] for code in column] for column in codes.T.tolist())
    return list(zip(*columns, strict=True))
