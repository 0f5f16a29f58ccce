"""Find the delimiter and the header of a delimited file from its first lines."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from coolnet._tables.files.blocks import Text
from coolnet._tables.files.options import FileOptions, can_delimit
from coolnet._tables.spelling.amounts import is_amount
from coolnet._tables.spelling.numbers import is_word
from coolnet_common.errors import InputError
from coolnet_common.text import clean_name

# A comma is the likeliest to occur inside cells, so it loses ties.
_DELIMITERS = "\t;|,"
_TOP_ROWS = 60
_TOP_CELLS = 4000


class Record(NamedTuple):
    """A row of the head, and the lines on which it and the next one start."""

    line: int
    next_line: int
    cells: list[str]

    @property
    def reach(self) -> int:
        """The number of cells up to the last that is not empty."""
        return next((n for n in range(len(self.cells), 0, -1) if self.cells[n - 1].strip()), 0)


def sniff(text: Text, options: FileOptions) -> tuple[str, list[Record]]:
    """Return the delimiter and the first rows, of which at least one is not empty."""
    first = options.header_line or 1
    lines = text.head(first)
    delimiter = options.delimiter or ("\t" if options.format == "tsv" else None)
    declared = re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.IGNORECASE) if lines else None
    if declared and can_delimit(declared[1]):
        delimiter, lines, first = delimiter or declared[1], lines[1:], first + 1
    delimiter = delimiter or _likeliest_delimiter(lines)
    records = list(_split(lines, delimiter, first))
    if options.header_line and not (records and records[0].reach):
        raise InputError(f"{text.name} has nothing on line {first}, which --header-line names")
    if not any(record.reach for record in records):
        raise InputError(f"{text.name} is empty")
    return delimiter, records


def usual_width(records: Iterable[Record]) -> int:
    """Return the commonest number of cells. Titles come first, so later rows win a tie."""
    widths = [len(record.cells) for record in records if record.reach]
    return Counter(reversed(widths)).most_common(1)[0][0] if widths else 0


def find_header(records: list[Record]) -> Record:
    """Return the first of the top rows with the most different words: titles and data have few."""
    width = usual_width(records)

    def merit(record: Record) -> tuple[int, bool, int]:
        filled = [cell for cell in map(clean_name, record.cells) if cell]
        words = sum(map(is_word, set(filled)))
        # A blank corner, as above a data frame's index, is as good as a name.
        corner = words > 1 and not record.cells[0].strip() and len(filled) == record.reach - 1
        return min(words + corner, width), record.reach <= width, len(filled) + corner

    return max(_top(records), key=merit)


def _likeliest_delimiter(lines: list[str]) -> str:
    """Prefer a delimiter that gives words above numbers, then more numbers, then even rows."""

    def merit(delimiter: str) -> tuple[bool, bool, int, int]:
        records = _top(_split(lines, delimiter, 1))
        width = usual_width(records)
        if width < 2:
            return False, False, 0, 0
        rows = [record.cells for record in records if len(record.cells) == width]
        numbers = [sum(map(is_amount, row)) for row in rows]
        headed = 0 in numbers and any(numbers[numbers.index(0) :])
        return True, headed, sum(numbers) * 100 // len(records), len(rows)

    merits = {delimiter: merit(delimiter) for delimiter in _DELIMITERS}
    best = max(merits, key=merits.__getitem__)
    if merits[best][0]:
        return best
    return " " if merit(" ")[2] else ","


def _top(records: Iterable[Record]) -> list[Record]:
    filled = list(islice((record for record in records if record.reach), _TOP_ROWS))
    return filled[: max(6, _TOP_CELLS // max(1, usual_width(filled)))]


def _split(lines: list[str], delimiter: str, first: int) -> Iterator[Record]:
    if delimiter == " ":
        lines = [line.strip() + "\n" for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = first
    with suppress(csv.Error):  # An enormous cell ends the sample.
        for cells in reader:
            yield Record(line, first + reader.line_num, cells)
            line = first + reader.line_num
