"""CSV for people to open in a spreadsheet."""

import csv
import math
from typing import TextIO

from coolnet._tables.files.formulas import safe_cell
from coolnet._tables.files.matrix import Matrix


def write_matrix(file: TextIO, matrix: Matrix) -> None:
    """Write a matrix at full precision, with an empty cell for an unknown cost."""
    labels = None if matrix.labels is None else [safe_cell(label) for label in matrix.labels]
    writer = csv.writer(file, lineterminator="\n")
    if labels is not None:
        writer.writerow(["from/to", *labels])
    for index, row in enumerate(matrix.values):
        cells = ["" if math.isnan(value) else repr(value) for value in row.tolist()]
        cells[index] = cells[index] or "0.0"
        writer.writerow(cells if labels is None else [labels[index], *cells])
