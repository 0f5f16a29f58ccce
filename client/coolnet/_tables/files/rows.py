"""What to read from a table, and the rows that come of it."""

from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from coolnet._tables.levels import Labels
from coolnet_common.arrays import Floats, Ints

CHUNK_ROWS = 1 << 16


@dataclass(frozen=True)
class RowSpec:
    """The columns to read. `keys` names a task, or the two ends of a pair."""

    keys: tuple[str, ...]
    target: str | None
    features: tuple[str, ...] = ()
    categorical: frozenset[str] = frozenset()
    target_kind: Literal["number", "binary", "cost"] = "number"
    classes: tuple[str, str] | None = None
    """The words for 0 and for 1 in a binary target."""
    dates: Mapping[str, str] = field(default_factory=dict)
    """The spelling of each feature that is a date. It is read as seconds since 1970."""
    zone: str | None = None
    """Those that state an offset are put on this zone's clock, and otherwise stay on their own."""
    required: frozenset[str] = frozenset()
    """The features without which a row is unusable."""
    wide: bool = False
    """Each number is an event of its own, so an unusable one is missing and its row is kept."""
    crossed: bool = False
    missing_features: bool = False
    worldly_cells: bool = False
    listed: Mapping[str, Container[str]] = field(default_factory=dict)
    """In these columns, a name such as Total marks a row of totals unless it is listed."""

    @property
    def pairs(self) -> bool:
        return len(self.keys) == 2 and not self.crossed

    @property
    def texts(self) -> list[str]:
        """The columns that are read as text."""
        worded = [name for name in self.features if name in self.categorical or name in self.dates]
        return [*self.keys, *worded, *self._target(self.target_kind == "binary")]

    @property
    def numbers(self) -> list[str]:
        """The columns that are read as numbers."""
        worded = {*self.categorical, *self.dates}
        measures = [name for name in self.features if name not in worded]
        return measures + self._target(self.target_kind != "binary")

    def _target(self, wanted: bool) -> list[str]:
        return [self.target] if self.target and wanted else []


@dataclass(frozen=True)
class Rows:
    """Usable rows. The arrays may be read-only. With no target column, the targets are 0."""

    keys: list[Labels]
    features: list[Floats | Labels]
    targets: Floats
    lines: Ints
    fraction: float

    def __len__(self) -> int:
        return len(self.lines)

    @cached_property
    def tasks(self) -> Ints:
        """The same number for the rows of each task, from 0 on."""
        return task_numbers(self.keys) if self.keys else np.zeros(len(self), np.int64)

    def __getitem__(self, rows: Ints | slice) -> "Rows":
        return Rows(
            [key[rows] for key in self.keys],
            [feature[rows] for feature in self.features],
            self.targets[rows],
            self.lines[rows],
            self.fraction,
        )

    def chunks(self, picked: Ints | None = None) -> Iterator["Rows"]:
        """Yield the rows that are `picked`, or all of them, a bounded number at a time."""
        for start in range(0, len(self if picked is None else picked), CHUNK_ROWS):
            span = slice(start, start + CHUNK_ROWS)
            yield self[span if picked is None else picked[span]]


def task_numbers(keys: list[Labels]) -> Ints:
    tasks = keys[0].codes
    for key in keys[1:]:
        tasks = np.unique(tasks * len(key.names) + key.codes, return_inverse=True)[1]
    return tasks


def joined(parts: Sequence[Rows]) -> Rows:
    """Return the rows of one or more parts as one."""
    if len(parts) == 1:
        return parts[0]
    features: list[Floats | Labels] = []
    for columns in zip(*(part.features for part in parts), strict=True):
        labels = [column for column in columns if isinstance(column, Labels)]
        features.append(_joined_labels(labels) if labels else np.concatenate(columns))
    return Rows(
        [_joined_labels(keys) for keys in zip(*(part.keys for part in parts), strict=True)],
        features,
        np.concatenate([part.targets for part in parts]),
        np.concatenate([part.lines for part in parts]),
        parts[-1].fraction,
    )


def _joined_labels(parts: Sequence[Labels]) -> Labels:
    known: dict[str, int] = {}
    codes = [
        np.array([known.setdefault(name, len(known)) for name in part.names], np.int64)[part.codes]
        for part in parts
    ]
    return Labels(list(known), np.concatenate(codes))
