"""`cool score`: a table's rows as CSV, each with its prediction."""

from typing import TextIO

import numpy as np

from coolnet._api.backends.base import Backend
from coolnet._api.weights import unused_name
from coolnet._runs.cautions import Cautions
from coolnet._runs.progress import Progress
from coolnet._tables.files import Skips, Table, csv_cells
from coolnet._tables.stream import read_to_score
from coolnet_common.arrays import Floats, Ints
from coolnet_common.model.events import Batch, EventError, check_interval


def score_table(
    table: Table, skips: Skips, backend: Backend, interval: float | None, file: TextIO
) -> None:
    """Write every row in order. One that cannot be scored has empty cells, and is in `skips`."""
    check_interval(backend.problem, interval)
    added = ["prediction"] if interval is None else ["prediction", "lower", "upper"]
    names = [*table.header, *(unused_name(name, table.header) for name in added)]
    header, rows = ",".join(csv_cells(names)) + "\n", 0
    cautions = Cautions(backend)
    with Progress("scoring", "rows") as progress:
        for listing in read_to_score(table, backend.problem, skips, verbatim=True):
            values = np.full((len(listing.lines), len(added)), np.nan)
            lines = listing.lines[listing.usable]
            values[listing.usable] = _forecast(backend, listing.batch, interval, lines, skips)
            columns = [*map(csv_cells, listing.cells), *map(_digits, values.T)]
            # The header waits for the first rows, so that a table that is refused writes nothing.
            file.write(header + "\n".join(map(",".join, zip(*columns, strict=True))) + "\n")
            cautions.see(listing.batch)
            header, rows = "", rows + len(values)
            progress.advance(len(values), listing.fraction)
    file.write(header)
    if rows and skips.total >= rows:
        raise skips.none_usable()
    cautions.say()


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


def _digits(values: Floats) -> list[str]:
    return [repr(value) if value == value else "" for value in values.tolist()]
