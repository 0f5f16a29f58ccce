"""Reading the head of a stream."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from coolnet._tables.files import Labels, RowSpec, Skips, Table
from coolnet_common.arrays import Floats

READ_AHEAD_CELLS = 2_000_000


@dataclass
class Sample:
    """The head of a stream."""

    names: set[str] = field(default_factory=set)
    targets: list[Floats] = field(default_factory=list)
    numbers: dict[str, list[Floats]] = field(default_factory=dict)
    levels: dict[str, Counter[str]] = field(default_factory=dict)
    rows: int = 0
    whole: bool = True


def read_ahead(table: Table, spec: RowSpec, strict: bool) -> Sample:
    """Read the same number of events whatever the file's format and its chunks."""
    sample = Sample()
    wanted = max(READ_AHEAD_CELLS // (len(spec.keys) + 1 + len(spec.features)), 1_000)
    for rows in table.rows(spec, Skips(strict)):
        take = wanted - sample.rows
        for labels in rows.keys:
            sample.names.update(_counted(labels, take))
        sample.targets.append(rows.targets[:take])
        for name, values in zip(spec.features, rows.features, strict=True):
            if isinstance(values, Labels):
                sample.levels.setdefault(name, Counter()).update(_counted(values, take))
            else:
                sample.numbers.setdefault(name, []).append(values[:take])
        sample.rows += len(sample.targets[-1])
        if len(rows.targets) > take:
            sample.whole = False
            break
    return sample


def _counted(labels: Labels, rows: int) -> dict[str, int]:
    counts = np.bincount(labels.codes[:rows]).tolist()
    return {name: count for name, count in zip(labels.names, counts, strict=False) if count}
