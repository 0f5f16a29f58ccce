"""Shapes of table that can be learned, but hardly as their owner means."""

import numpy as np

from coolnet._infer.clock import holds_years
from coolnet._infer.sample import Sample
from coolnet._tables.files import Labels, Table
from coolnet._tables.spelling.dates import ORDERS, read_date
from coolnet_common.logs import warn

LEAST_DATE_COLUMNS = 3
_LEAST_ROWS = 20


def date_columns(table: Table) -> list[str]:
    """The columns whose names are dates or years, if they are most of the table's."""
    spellings = ("year", *ORDERS)
    dates = [name for name in table.columns if any(read_date(name, each) for each in spellings)]
    return dates if len(dates) >= max(LEAST_DATE_COLUMNS, len(table.columns) / 2) else []


def check_shape(table: Table, sample: Sample) -> None:
    if sample.spec.target in (dates := date_columns(table)):
        warn(
            f"{table.name} is wide, with a column for each of {len(dates):,} dates, so each row is "
            "learned as one event; `cool forecast` with --task alone reads each as a series"
        )
    if (copies := copies_of_rows(sample)) > 1:
        warn(
            f"nearly every row of {table.name} occurs {copies} times, as after a bad join. Each "
            "copy is predicted from the one before, which flatters the loss; remove the copies"
        )


def copies_of_rows(sample: Sample) -> int:
    """How often nearly every dated row occurs. Without dates, equal rows are nothing unusual."""
    spec, rows = sample.spec, sample.rows
    columns = dict(zip(spec.features, rows.features, strict=True))
    numbers = {name: each for name, each in columns.items() if not isinstance(each, Labels)}
    if not spec.dates and not any(holds_years(*each) for each in numbers.items()):
        return 1
    cells = [rows.tasks, rows.targets, *map(np.nan_to_num, numbers.values())]
    ordered = np.column_stack(cells)[np.lexsort(cells)]
    firsts = np.flatnonzero(np.append(True, (ordered[1:] != ordered[:-1]).any(axis=1)))
    counts = np.diff(firsts, append=len(ordered))
    usual = int(np.median(counts))
    return usual if len(counts) >= _LEAST_ROWS and np.mean(counts % usual == 0) >= 0.95 else 1
