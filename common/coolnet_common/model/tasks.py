"""Task names and their numbers.

Tasks are numbered in the order they were listed or first seen, so a newcomer moves no one. Pairs
are numbered shell by shell: item m brings (m, 0) ... (m, m-1), then (0, m) ... (m-1, m), and n
items fill the numbers below n(n-1).
"""

import math
from collections.abc import Sequence

import numpy as np

from coolnet_common.arrays import Ints
from coolnet_common.errors import suggest
from coolnet_common.limits import MAX_NAME_LENGTH
from coolnet_common.model.events import EventError
from coolnet_common.problem.checks import listed_task
from coolnet_common.problem.schema import Tasks

Task = str | tuple[str, str]


def task_labels(names: Sequence[str], codes: Ints) -> list[Task]:
    """Name tasks as users do: a string each, or a tuple of two for a pair."""
    if codes.shape[1] == 1:
        return [names[code] for code in codes[:, 0].tolist()]
    return [(names[source], names[destination]) for source, destination in codes.tolist()]


def pair_numbers(sources: Ints, destinations: Ints) -> Ints:
    shell = np.maximum(sources, destinations)
    first: Ints = shell * (shell - 1)
    return first + np.where(sources == shell, destinations, shell + sources).astype(np.int64)


def pair_items(tasks: Ints) -> tuple[Ints, Ints]:
    """The inverse of `pair_numbers`."""
    shell = ((1 + np.sqrt(1 + 4 * tasks)) / 2).astype(np.int64)
    offset = tasks - shell * (shell - 1)
    outward = offset < shell
    return np.where(outward, shell, offset - shell), np.where(outward, offset, shell)


def items_holding(tasks: int) -> int:
    """The fewest items that make at least this many pairs."""
    return (3 + math.isqrt(4 * tasks - 3)) // 2 if tasks else 0


class TaskSpace:
    """The names known so far: of tasks, or of the items whose ordered pairs are the tasks."""

    def __init__(self, tasks: Tasks) -> None:
        self.arity = len(tasks.columns)
        self.limit = tasks.limit or len(tasks.names)
        self.names: list[str] = []
        self._numbers: dict[str, int] = {}
        self._open = tasks.limit is not None
        self.admit(tasks.names)

    def __len__(self) -> int:
        """The number of tasks, K."""
        known = len(self.names)
        return known * (known - 1) if self.arity == 2 else known

    def size_holding(self, task: int) -> int:
        """K, at the moment this task's names were admitted."""
        items = items_holding(task + 1)
        return items * (items - 1) if self.arity == 2 else task + 1

    def admit(self, names: Sequence[str]) -> None:
        self._numbers.update((name, number) for number, name in enumerate(names, len(self.names)))
        self.names += names

    def resolve(self, names: Sequence[str], codes: Ints) -> tuple[Ints, list[str]]:
        """Number the tasks `names[codes]`, and list the names that must be admitted for that."""
        numbers = np.array([self._numbers.get(name, -1) for name in names], np.int64)
        fresh: dict[str, int] = {}
        if (numbers < 0).any():
            unknown = np.flatnonzero(numbers[codes.ravel()] < 0)
            _, firsts = np.unique(codes.ravel()[unknown], return_index=True)
            for place in unknown[np.sort(firsts)].tolist():
                code = codes.flat[place]
                if names[code] not in fresh:
                    self._check_newcomer(names[code], len(fresh), place // self.arity)
                numbers[code] = fresh.setdefault(names[code], len(self.names) + len(fresh))
        items = numbers[codes]
        if self.arity == 1:
            return items[:, 0], list(fresh)
        for event in np.flatnonzero(items[:, 0] == items[:, 1])[:1].tolist():
            raise EventError(event, f"a pair needs two items, not {names[codes[event, 0]]!r} twice")
        return pair_numbers(items[:, 0], items[:, 1]), list(fresh)

    def find(self, task: str, place: str) -> int:
        """Number a listed task, named as the problem file does: "a", or "a -> b" for a pair."""
        parts = listed_task(task, self.arity, self._numbers, place)
        return int(self.resolve(parts, np.arange(self.arity)[None])[0][0])

    def codes(self, tasks: Ints) -> Ints:
        """Return, for each task, the positions in `names` of its one or two names."""
        return np.stack(pair_items(tasks), axis=1) if self.arity == 2 else tasks[:, None]

    def _check_newcomer(self, name: str, waiting: int, event: int) -> None:
        kind = "item" if self.arity == 2 else "task"
        if not 0 < len(name) <= MAX_NAME_LENGTH:
            raise EventError(event, f"a name must have 1 to {MAX_NAME_LENGTH:,} characters")
        if not self._open:
            raise EventError(
                event,
                f"unknown {kind} {name!r}; {suggest(name, self.names)} "
                f"(to admit new {kind}s, set tasks.limit in the problem)",
            )
        if len(self.names) + waiting >= self.limit:
            raise EventError(event, f"new {kind} {name!r} is past tasks.limit, {self.limit:,}")
