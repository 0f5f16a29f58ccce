"""Synthetic streams. Each is a function of its arguments, and is made a part at a time."""

import csv
import datetime as dt
from collections.abc import Iterator
from typing import Literal, TextIO

import numpy as np

from coolnet_common.arrays import Floats, Ints
from coolnet_common.model.events import Batch

Order = Literal["random", "batches", "single"]

WITHIN, BETWEEN = 1.0, 9.0  # section 5's r_in and r_out
REPEATS = 5  # of each task, in the order "batches"
FLATS, ANSWERS = 20, 323  # section 6's n and T
STORES, WEEKS = 30, 156

_PART = 20_000  # events; a multiple of REPEATS


def clustered(items: int, events: int, order: Order, seed: int) -> Iterator[Batch]:
    """Section 5: two equal clusters, cheap to move within and dear to move between.

    >>> batch = next(clustered(10, 500, "random", 0))
    >>> len(batch), sorted(set(batch.targets.tolist()))
    (500, [1.0, 9.0])
    """
    random, names = np.random.default_rng(seed), _numbered("item", items)

    def pairs(count: int) -> Ints:
        sources, steps = random.integers([items, items - 1], size=(count, 2)).T
        return np.stack([sources, (sources + 1 + steps) % items], axis=1)

    single = pairs(1)
    for count in _parts(events):
        if order == "random":
            codes = pairs(count)
        else:
            drawn = pairs(count) if order == "batches" else single
            codes = np.repeat(drawn, REPEATS if order == "batches" else count, axis=0)[:count]
        clusters = codes < items // 2
        costs = np.where(clusters[:, 0] == clusters[:, 1], WITHIN, BETWEEN)
        yield Batch(names, codes, np.empty((count, 0)), costs)


def marketplace(events: int, seed: int) -> Iterator[Batch]:
    """A stand-in for section 6's survey, whose answers are not public.

    Half the flats have many reviews and half few, and half of each are in each of two districts. A
    guest who prefers a much-reviewed flat names the discount, in tens, that would move them to a
    little-reviewed one: about 15, or 25 if it is in the other district.
    """
    random, half = np.random.default_rng(seed), FLATS // 2
    names = _numbered("popular", half) + _numbered("new", half)
    appeal = random.normal(0, 3, FLATS)
    for count in _parts(events):
        codes = random.integers(half, size=(count, 2)) + np.array([0, half])
        usual = 15 + 10 * ((codes[:, 0] - codes[:, 1]) % 2) + appeal[codes] @ [1, -1]
        costs = np.clip(np.round(random.normal(usual, 8) / 10), 0, 5) * 10 + 0.0  # never -0.0
        yield Batch(names, codes, np.empty((count, 0)), costs)


def linear(tasks: int, dimensions: int, events: int, seed: int) -> Iterator[Batch]:
    """Linear models that lie close to a common one, seen through noise of variance 1."""
    random, names = np.random.default_rng(seed), _numbered("task", tasks)
    slopes = random.normal(size=dimensions) + random.normal(0, 0.2, (tasks, dimensions))
    levels = random.normal(size=tasks)
    for count in _parts(events):
        chosen = random.integers(tasks, size=count)
        features = random.normal(size=(count, dimensions)).round(4)
        exact: Floats = levels[chosen] + (slopes[chosen] * features).sum(axis=1)
        yield Batch(names, chosen[:, None], features, random.normal(exact).round(4))


def write_sales(file: TextIO, events: int, seed: int) -> None:
    """Weekly sales of stores of every size, which grow a little and peak in summer and December."""
    random, names = np.random.default_rng(seed), _numbered("store", STORES)
    levels, growth = random.normal(7, 1, STORES), random.normal(0.001, 0.001, STORES)
    file.write("store,date,sales\n")
    for week in range(-(-events // STORES)):
        date = dt.date(2022, 1, 3) + dt.timedelta(weeks=week)
        levels += growth + random.normal(0, 0.01, STORES)
        season = 0.15 * np.cos((date.timetuple().tm_yday - 200) / 58.1)
        season += {49: 0.2, 50: 0.35, 51: 0.5}.get(date.isocalendar().week, 0.0)
        amounts = np.exp(levels + season + random.normal(0, 0.05, STORES)).round().astype(int)
        lines = [f"{name},{date},{amount}\n" for name, amount in zip(names, amounts, strict=True)]
        file.writelines(lines[: events - week * STORES])


def write_stream(file: TextIO, columns: list[str], batches: Iterator[Batch]) -> None:
    """Write CSV whose columns are the task's names, the features and the target."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(columns)
    for batch in batches:
        names = np.array(batch.names)[batch.codes].T.tolist()
        numbers = [*batch.features.T.tolist(), batch.targets.tolist()]
        writer.writerows(zip(*names, *numbers, strict=True))


def _parts(events: int) -> Iterator[int]:
    return (min(_PART, events - start) for start in range(0, events, _PART))


def _numbered(kind: str, count: int) -> list[str]:
    return [f"{kind}-{number:0{len(str(count))}}" for number in range(1, count + 1)]
