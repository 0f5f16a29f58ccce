"""Whether text that has only begun to arrive is JSON Lines or delimited, and under which header."""

import csv
import re
from dataclasses import replace
from typing import NamedTuple

from coolnet._tables.feeds.reader import Reader, Window
from coolnet._tables.files.blocks import Block
from coolnet._tables.files.delimited import Delimited
from coolnet._tables.files.source import Source
from coolnet_common.errors import InputError
from coolnet_common.logs import warn
from coolnet_common.text import column_key

_TITLE_LINES = 5  # that may come before a header, if it does not arrive with them
_NOT_LINES = {
    rb"\x1f\x8b": "is gzipped",
    rb"PAR1\x15": "is Parquet",
    rb"\xff\xfe|\xfe\xff|(?:[^\0]\0{1,3}){2}": "is UTF-16 or UTF-32",
    rb"[^\n]*\r[^\n]+\r[^\n]+$": "ends its lines with carriage returns alone",
    rb"\s*\[\s*\{": "is a JSON array",
}


class Layout(NamedTuple):
    """JSON Lines has neither."""

    header: str = ""
    delimiter: str = ""

    def source(self, reader: Reader, sample: list[str], block: Block) -> Source:
        """`sample` is the first lines below the header."""
        if not self.delimiter:
            return reader.objects(block)
        options = replace(reader.options, header_line=1, delimiter=self.delimiter)
        return Delimited(Window(reader.name, reader.unit, [self.header, *sample], block), options)

    def is_row(self, line: str) -> bool:
        """Whether a line has as many cells as the header."""
        return len(self.cells(line)) == len(self.cells(self.header))

    def cells(self, line: str) -> list[str]:
        try:
            return next(csv.reader([line], delimiter=self.delimiter), [])
        except csv.Error:
            return []


def require_lines(name: str, start: bytes) -> None:
    for pattern, fault in _NOT_LINES.items():
        if re.match(pattern, start[:1024]):
            raise InputError(f"{name} {fault}, and --follow reads plain CSV, TSV or JSON Lines")


def find_layout(
    reader: Reader, head: list[str], former: Layout | None, ended: bool
) -> tuple[Layout, int] | None:
    """Return the layout and the line on which rows start, or None if more lines may yet tell.

    A file that takes the place of one with a `former` layout need not repeat the header.
    """
    stated, filled = reader.options.format, [line for line in head if line.strip()]
    if not filled:
        return None
    if stated == "jsonl" or (not stated and filled[0].lstrip().startswith('{"')):
        return Layout(), 1
    try:
        source = Delimited(Window(reader.name, reader.unit, head), reader.options)
        table = reader.table(source)
        for column in reader.columns:
            table.column(column)
    except InputError as error:
        if not stated and any(line.lstrip().startswith("{") for line in filled):
            return Layout(), 1
        if former and former.delimiter and _continues(former, filled[:_TITLE_LINES], reader):
            return former, 1
        if ended or len(filled) > _TITLE_LINES + (reader.options.header_line or 0):
            raise
        if len(filled) > (reader.options.header_line or 1):
            warn(f"waiting for a header, as {error}")
        return None
    start, stop = source.header.line, source.header.next_line
    return Layout("".join(head[start - 1 : stop - 1]), source.delimiter), stop


def _continues(layout: Layout, lines: list[str], reader: Reader) -> bool:
    """Whether lines are rows of a layout, and not a header that has changed."""
    names = {column_key(cell) for line in lines for cell in layout.cells(line)}
    return any(map(layout.is_row, lines)) and names.isdisjoint(map(column_key, reader.columns))
