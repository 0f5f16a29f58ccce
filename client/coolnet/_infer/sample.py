"""Reading the head of a table, and settling what kind each column is."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from coolnet._infer.totals import without_totals
from coolnet._tables.files import Labels, Rows, RowSpec, Skips, Table
from coolnet._tables.files.rows import joined
from coolnet._tables.stream import BatchMaker
from coolnet_common.arrays import Floats
from coolnet_common.model.events import Batch
from coolnet_common.problem.schema import Problem

READ_AHEAD_CELLS = 2_000_000
STRAY_SHARE, STRAY_CELLS = 0.02, 5  # with more text than both, a column is not of numbers or dates


@dataclass(frozen=True)
class Sample:
    """The first usable rows of a table, which may be the `whole` of it."""

    spec: RowSpec
    rows: Rows
    whole: bool

    def column(self, name: str) -> Floats | Labels:
        return self.rows.features[self.spec.features.index(name)]

    def on_clock(self, table: Table, name: str, zone: str) -> Floats:
        """A column of dates, read again on the clock of a zone."""
        again = _read(table, replace(self.spec, zone=zone), Skips())
        return np.asarray(without_totals(again.rows).features[self.spec.features.index(name)])

    def events(self, problem: Problem) -> Batch:
        """The rows as events of a problem that was inferred from them."""
        return BatchMaker(problem, [f.source for f in problem.features], self.spec).of(self.rows)


def read_ahead(table: Table, spec: RowSpec, strict: bool) -> Sample:
    """Read the same number of events whatever the file's format and its chunks.

    A feature that would cost many rows as a number or a date is read again as text.
    """
    while True:
        sample = _read(table, spec, skips := Skips())
        allowed = max(STRAY_SHARE * (len(sample.rows) + skips.total), STRAY_CELLS)
        mixed = {name for name in spec.features if skips.by_column[name] > allowed}
        if not mixed:
            break
        dates = {name: spelling for name, spelling in spec.dates.items() if name not in mixed}
        spec = replace(spec, categorical=spec.categorical | mixed, dates=dates)
    if strict and skips.total:
        _read(table, spec, Skips(strict))
    return replace(sample, rows=without_totals(sample.rows))


def counted(labels: Labels) -> Counter[str]:
    return Counter(dict(zip(labels.names, np.bincount(labels.codes).tolist(), strict=True)))


def _read(table: Table, spec: RowSpec, skips: Skips) -> Sample:
    wanted = max(READ_AHEAD_CELLS // (len(spec.keys) + 1 + len(spec.features)), 1_000)
    parts, count = [], 0
    for rows in table.rows(spec, skips):
        parts.append(rows if count + len(rows) <= wanted else rows[: wanted - count])
        if (count := count + len(rows)) > wanted:
            break
    if not parts:
        raise skips.none_usable()
    return Sample(spec, joined(parts), count <= wanted)
