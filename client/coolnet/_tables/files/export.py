"""CSV for people to open in a spreadsheet."""

import math
import re
from collections.abc import Sequence
from typing import TextIO

import pyarrow as pa

from coolnet._tables.files.formulas import safe_cell
from coolnet._tables.files.matrix import Matrix
from coolnet._tables.files.rows import CHUNK_ROWS

_NEEDS_QUOTES = re.compile(r'[",\r\n]')  # the csv module would leave a lone \r bare


def csv_cells(texts: Sequence[str]) -> list[str]:
    """Return users' texts as they are written between commas."""
    spelt = {text: safe_cell(text) for text in set(texts)}
    if _NEEDS_QUOTES.search("".join(spelt)):
        for text, safe in spelt.items():
            if _NEEDS_QUOTES.search(safe):
                spelt[text] = '"' + safe.replace('"', '""') + '"'
    return list(map(spelt.__getitem__, texts))


def write_table(file: TextIO, table: pa.Table) -> None:
    """Write columns of users' texts, of times and of numbers, these at full precision."""
    file.write(",".join(csv_cells(table.column_names)) + "\n")
    for batch in table.to_batches(CHUNK_ROWS):
        file.write("\n".join(map(",".join, zip(*map(_cells, batch.columns), strict=True))) + "\n")


def printed(column: pa.Array) -> list[str]:
    """Return a column as text, which for a time with a zone includes its offset."""
    import pyarrow.compute as pc

    if pa.types.is_timestamp(column.type) and column.type.tz:
        column = pc.strftime(column, "%Y-%m-%d %H:%M:%S%Ez")
    cells: list[str] = column.cast(pa.string()).to_pylist()
    return cells


def _cells(column: pa.Array) -> list[str]:
    return csv_cells(printed(column)) if pa.types.is_string(column.type) else printed(column)


def write_matrix(file: TextIO, matrix: Matrix) -> None:
    """Write a matrix at full precision, with an empty cell for an unknown cost."""
    labels = csv_cells(matrix.labels or [])
    if labels:
        file.write(",".join(["from/to", *labels]) + "\n")
    for index, row in enumerate(matrix.values):
        cells = ["" if math.isnan(value) else repr(value) for value in row.tolist()]
        cells[index] = cells[index] or "0.0"
        file.write(",".join(labels[index : index + 1] + cells) + "\n")
