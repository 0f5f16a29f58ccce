"""CSV for people to open in a spreadsheet."""

import math
import re
from collections.abc import Sequence
from typing import TextIO

from coolnet._tables.files.formulas import safe_cell
from coolnet._tables.files.matrix import Matrix

_NEEDS_QUOTES = re.compile(r'[",\r\n]')  # the csv module would leave a lone \r bare


def csv_cells(texts: Sequence[str]) -> list[str]:
    """Return users' texts as they are written between commas."""
    spelt = {text: safe_cell(text) for text in set(texts)}
    if _NEEDS_QUOTES.search("".join(spelt)):
        for text, safe in spelt.items():
            if _NEEDS_QUOTES.search(safe):
                spelt[text] = '"' + safe.replace('"', '""') + '"'
    return list(map(spelt.__getitem__, texts))


def write_matrix(file: TextIO, matrix: Matrix) -> None:
    """Write a matrix at full precision, with an empty cell for an unknown cost."""
    labels = csv_cells(matrix.labels or [])
    if labels:
        file.write(",".join(["from/to", *labels]) + "\n")
    for index, row in enumerate(matrix.values):
        cells = ["" if math.isnan(value) else repr(value) for value in row.tolist()]
        cells[index] = cells[index] or "0.0"
        file.write(",".join(labels[index : index + 1] + cells) + "\n")
