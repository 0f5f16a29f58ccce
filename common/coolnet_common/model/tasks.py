"""Task names and their numbers.

Tasks are numbered in the order they were listed or first seen, so a newcomer moves no one. Pairs
are numbered shell by shell: item m brings (m, 0) ... (m, m-1), then (0, m) ... (m-1, m), and n
items fill the numbers below n(n-1). Crossed tasks are numbered as they are first seen.

A *unit* is what `tasks.limit` counts and what can be forgotten: a task, or an item with all its
pairs. When some leave, the others keep their order and close the gaps.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from coolnet_common.arrays import Bools, Ints, first_places
from coolnet_common.errors import suggest
from coolnet_common.limits import MAX_NAME_LENGTH
from coolnet_common.model.combinations import Combinations
from coolnet_common.model.events import EventError
from coolnet_common.problem.checks import listed_task
from coolnet_common.problem.schema import Tasks

Task = str | tuple[str, ...]
PAST_LIMIT = "is past tasks.limit"  # clients of any release know this refusal by these words


def task_labels(names: Sequence[str], codes: Ints) -> list[Task]:
    """Name tasks as users do: a string each, or a tuple with one for each column."""
    if codes.shape[1] == 1:
        return [names[code] for code in codes[:, 0].tolist()]
    columns = ([names[code] for code in column] for column in codes.T.tolist())
    return list(zip(*columns, strict=True))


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


class Kept(NamedTuple):
    """What is left after some units are removed, in the numbers that it had before."""

    units: Bools
    tasks: Bools
    names: Ints  # for each that is left; those of crossed tasks may come in another order


def renumbered(numbers: Ints, kept: Bools) -> Ints:
    """The new numbers of those that are kept."""
    return (np.cumsum(kept) - 1)[numbers[kept[numbers]]]


class TaskSpace:
    """The names known so far: of tasks, of the items of pairs, or of the parts of crossed tasks."""

    def __init__(self, tasks: Tasks) -> None:
        self.arity, self.pairs = len(tasks.columns), tasks.pairs
        self.limit = tasks.limit or len(tasks.names)
        self._crossed = Combinations(self.arity) if tasks.crossed else None
        self.names: list[str] = self._crossed.names if self._crossed else []
        self._numbers: dict[str, int] = {}
        self.listed, self._open = len(tasks.names), tasks.limit is not None
        self.removals = 0  # a task's number holds only while this stays the same
        self._capacity = tasks.capacity
        self.admit(tasks.names)

    def __len__(self) -> int:
        """The number of tasks, K."""
        known = self.size
        return known * (known - 1) if self.pairs else known

    @property
    def size(self) -> int:
        """What `limit` bounds: the tasks, or the items of pairs."""
        return len(self._crossed.parts if self._crossed else self.names)

    @property
    def parts(self) -> Ints:
        """The `codes` of all tasks. A part of a crossed task is a name in one column."""
        return self._crossed.parts if self._crossed else self.codes(np.arange(len(self)))

    def size_holding(self, task: int) -> int:
        """K, at the moment this task's names were admitted."""
        items = items_holding(task + 1)
        return items * (items - 1) if self.pairs else task + 1

    def admit(self, names: Sequence[str]) -> None:
        """Take what `resolve` lists: new names, or those of new crossed tasks end to end."""
        if self._crossed:
            self._crossed.admit(names)
        else:
            self._numbers.update(zip(names, itertools.count(len(self.names))))
            self.names += names

    def admitted(self) -> list[str]:
        """What `admit` takes to bring a new space to this state."""
        if self._crossed:
            return [self.names[part] for part in self._crossed.parts.ravel().tolist()]
        return self.names[self.listed :]

    def keep(self, units: Bools) -> Kept:
        """Remove all other units, and the parts of crossed tasks that none of these has."""
        tasks = np.asarray(units[self.parts].all(axis=1)) if self.pairs else units
        names = np.flatnonzero(units)
        spelled = self.spell(names)
        if old := self._crossed:
            self._crossed = Combinations(self.arity)
        self.names, self._numbers = self._crossed.names if self._crossed else [], {}
        self.admit(spelled)
        if old:
            names = np.empty(len(self.names), np.int64)
            names[self.parts] = old.parts[units]
        self.listed, self._open = int(units[: self.listed].sum()), True
        self.removals += 1
        return Kept(units, tasks, names)

    def units_of(self, tasks: Ints) -> Ints:
        """A row for each task, known or not: itself, or its two items."""
        return self.codes(tasks) if self.pairs else tasks[:, None]

    def unit_codes(self, units: Ints) -> Ints:
        """For each unit, the positions of its names in `names`."""
        return self.codes(units) if self._crossed else units[:, None]

    def spell(self, units: Ints) -> list[str]:
        """The names of these units, end to end."""
        return [self.names[code] for code in self.unit_codes(units).ravel().tolist()]

    def find_units(self, spelled: Sequence[str]) -> Ints:
        """The inverse of `spell`, with -1 for a unit that is unknown."""
        if not self._crossed:
            return self._look_up(spelled)
        units = self.locate(spelled, np.arange(len(spelled)).reshape(-1, self.arity))
        return np.where(units < self.size, units, -1)

    def resolve(self, names: Sequence[str], codes: Ints) -> tuple[Ints, list[str]]:
        """Number the tasks `names[codes]`, and list the names that must be admitted for that."""
        return self._resolve(names, codes, self.limit)

    def past_limit(self, names: Sequence[str], codes: Ints) -> Bools:
        """Which tasks only a higher limit could admit. Raises for any that no limit would."""
        return self.unlimited(names, codes) >= self._capacity

    def unlimited(self, names: Sequence[str], codes: Ints) -> Ints:
        """The numbers that `resolve` would give if there were no limit."""
        return self._resolve(names, codes, math.inf)[0]

    def _resolve(self, names: Sequence[str], codes: Ints, limit: float) -> tuple[Ints, list[str]]:
        room = limit - self.size
        if self._crossed:
            tasks, firsts = self._crossed.number(names, codes)
            new = [names[code] for code in codes[firsts].ravel().tolist()]
            if not _all_fit(new, len(firsts), room):
                for waiting, task in enumerate(task_labels(names, codes[firsts])):
                    self._check_newcomer(task, waiting < room, int(firsts[waiting]))
            return tasks, new
        numbers, flat = self._look_up(names), codes.ravel()
        fresh: dict[str, int] = {}
        if (numbers < 0).any():
            unknown = np.flatnonzero(numbers[flat] < 0)
            places = unknown[first_places(flat[unknown])]
            strangers = [names[code] for code in flat[places].tolist()]
            fresh = dict(zip(dict.fromkeys(strangers), itertools.count(len(self.names))))
            if not _all_fit(fresh, len(fresh), room):
                for place, name in zip(places.tolist(), strangers, strict=True):
                    self._check_newcomer(name, fresh[name] < limit, place // self.arity)
            numbers[flat[places]] = [fresh[name] for name in strangers]
        return self._tasks(numbers[codes], names, codes), list(fresh)

    def number(self, names: Sequence[str]) -> int | None:
        """The number of one task, if it is known."""
        if self._crossed:
            return self._crossed.number_of(names)
        if not self.pairs:
            return self._numbers.get(names[0])
        source, destination = self._numbers.get(names[0]), self._numbers.get(names[1])
        if source is None or destination is None or source == destination:
            return None
        return (
            source * (source - 1) + destination if source > destination else destination**2 + source
        )

    def locate(self, names: Sequence[str], codes: Ints) -> Ints:
        """Number tasks to predict for, whatever the limit. One that is unknown gets K or more."""
        if self._crossed:
            return self._crossed.number(names, codes)[0]
        items = self.parts_of(names, codes)
        if self.pairs:  # each is numbered as if it came next
            for event in np.flatnonzero((items < 0).all(axis=1)).tolist():
                same = names[codes[event, 0]] == names[codes[event, 1]]
                items[event, 1] = len(self.names) + (not same)
        return self._tasks(np.where(items < 0, len(self.names), items), names, codes)

    def parts_of(self, names: Sequence[str], codes: Ints) -> Ints:
        """The `parts` of any tasks, known or not, with -1 for a part that is unknown."""
        if self._crossed:
            return self._crossed.parts_of(names, codes)
        return self._look_up(names)[codes]

    def find(self, task: str, place: str) -> int:
        """Number a listed task, named as the problem file does: "a", or "a -> b" for a pair."""
        parts = listed_task(task, self.arity, self._numbers, place)
        return int(self.resolve(parts, np.arange(self.arity)[None])[0][0])

    def codes(self, tasks: Ints) -> Ints:
        """Return, for each task, the positions of its names in `names`."""
        if self._crossed:
            return self._crossed.parts[tasks]
        return np.stack(pair_items(tasks), axis=1) if self.pairs else tasks[:, None]

    def _look_up(self, names: Sequence[str]) -> Ints:
        return np.array([self._numbers.get(name, -1) for name in names], np.int64)

    def _tasks(self, items: Ints, names: Sequence[str], codes: Ints) -> Ints:
        if not self.pairs:
            return items[:, 0]
        for event in np.flatnonzero(items[:, 0] == items[:, 1])[:1].tolist():
            raise EventError(event, f"a pair needs two items, not {names[codes[event, 0]]!r} twice")
        return pair_numbers(items[:, 0], items[:, 1])

    def _check_newcomer(self, name: Task, has_room: bool, event: int) -> None:
        kind = "item" if self.pairs else "task"
        for part in (name,) if isinstance(name, str) else name:
            if not 0 < len(part) <= MAX_NAME_LENGTH:
                raise EventError(event, f"a name must have 1 to {MAX_NAME_LENGTH:,} characters")
        if has_room:
            return
        if not self._open:
            raise EventError(
                event,
                f"unknown {kind} {name!r}; {suggest(str(name), self.names)} "
                f"(to admit new {kind}s, set tasks.limit in the problem)",
            )
        raise EventError(event, f"new {kind} {name!r} {PAST_LIMIT}, {self.limit:,}")


def _all_fit(names: Iterable[str], newcomers: int, room: float) -> bool:
    """Whether `_check_newcomer` would pass all the newcomers, who have these names."""
    sizes = set(map(len, names))
    fit = min(sizes, default=1) > 0 and max(sizes, default=1) <= MAX_NAME_LENGTH
    return fit and newcomers <= room
