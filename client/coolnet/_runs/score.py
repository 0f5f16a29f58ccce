"""`cool score`: a table's rows as CSV, each with its prediction."""

import re
from collections.abc import Sequence
from typing import TextIO

import numpy as np

from coolnet._api.backends.base import Backend
from coolnet._api.weights import unused_name
from coolnet._runs.progress import Progress
from coolnet._tables.files import Skips, Table, safe_cell
from coolnet._tables.stream import read_to_score
from coolnet_common.arrays import Floats, Ints
from coolnet_common.errors import InputError
from coolnet_common.model.events import Batch, EventError, check_interval

_NEEDS_QUOTES = re.compile(r'[",\r\n]')  # the csv module would leave a lone \r bare


def score_table(
    table: Table, skips: Skips, backend: Backend, interval: float | None, file: TextIO
) -> None:
    """Write every row in order. One that cannot be scored has empty cells, and is in `skips`."""
    check_interval(backend.problem, interval)
    added = ["prediction"] if interval is None else ["prediction", "lower", "upper"]
    names = [*table.header, *(unused_name(name, table.header) for name in added)]
    header, rows = ",".join(_as_csv(names)) + "\n", 0
    with Progress("scoring", "rows") as progress:
        for listing in read_to_score(table, backend.problem, skips, verbatim=True):
            values = np.full((len(listing.lines), len(added)), np.nan)
            lines = listing.lines[listing.usable]
            values[listing.usable] = _forecast(backend, listing.batch, interval, lines, skips)
            columns = [*map(_as_csv, listing.cells), *map(_digits, values.T)]
            # The header waits for the first rows, so that a table that is refused writes nothing.
            file.write(header + "\n".join(map(",".join, zip(*columns, strict=True))) + "\n")
            header, rows = "", rows + len(values)
            progress.advance(len(values), listing.fraction)
    file.write(header)
    if rows and skips.total >= rows:
        reasons = "; ".join(skips.describe(values=True)[:5])
        raise InputError(f"{table.name} has no usable row: {reasons}")


def _forecast(
    backend: Backend, batch: Batch, interval: float | None, lines: Ints, skips: Skips
) -> Floats:
    """A batch that is refused is halved, until the events at fault stand alone."""
    try:
        return backend.forecast(batch, interval)
    except EventError as error:
        if len(batch) == 1:
            skips.add(error.cause, lines)
            return np.full((1, 1 if interval is None else 3), np.nan)
    halves = slice(len(batch) // 2), slice(len(batch) // 2, None)
    return np.concatenate(
        [_forecast(backend, batch.take(half), interval, lines[half], skips) for half in halves]
    )


def _as_csv(cells: Sequence[str]) -> list[str]:
    spelt = {cell: safe_cell(cell) for cell in set(cells)}
    if _NEEDS_QUOTES.search("".join(spelt)):
        for cell, safe in spelt.items():
            if _NEEDS_QUOTES.search(safe):
                spelt[cell] = '"' + safe.replace('"', '""') + '"'
    return list(map(spelt.__getitem__, cells))


def _digits(values: Floats) -> list[str]:
    return [repr(value) if value == value else "" for value in values.tolist()]
