"""A whole delimited file as a rectangle of cells, for when the header is not known in advance."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from coolnet._tables.files import arrow
from coolnet._tables.files.blocks import Block, Text, read_ahead
from coolnet._tables.files.delimited import split
from coolnet._tables.files.dialect import Record, sniff, usual_width
from coolnet._tables.files.options import FileOptions
from coolnet._tables.files.skips import excerpt
from coolnet._tables.spelling.numbers import is_word
from coolnet_common.arrays import Bools, Ints
from coolnet_common.errors import InputError
from coolnet_common.text import clean_name


@dataclass(frozen=True)
class Grid:
    """Rows and columns of a file. Cell (i, j) is `cells[index[i, j]]`."""

    cells: pa.Array
    index: Ints
    lines: Ints
    columns: Ints
    delimiter: str

    def part(self, rows: Bools | slice, columns: Bools | Ints | slice) -> "Grid":
        """Return some of the rows and columns."""
        index = self.index[rows][:, columns]
        return replace(self, index=index, lines=self.lines[rows], columns=self.columns[columns])

    def texts(self, index: Ints) -> list[str]:
        """Return the cells of a row, column or diagonal of `self.index`."""
        return [clean_name(self.cells[position].as_py()) for position in index.tolist()]

    def filled(self) -> Bools:
        """Say which cells are not empty."""
        import pyarrow.compute as pc

        lengths = pc.binary_length(pc.utf8_trim_whitespace(self.cells))
        return arrow.truths(lengths.cast(pa.bool_()))[self.index]


def read_grid(text: Text, options: FileOptions) -> Grid:
    """Read the rows below any titles. They must all have the same number of cells."""
    delimiter, records = sniff(text, options)
    width = usual_width(records)
    top = next(
        record
        for record in records
        if options.header_line or len(record.cells) == width or not _is_title(record, width)
    )

    def read(block: Block) -> tuple[pa.Array, Ints]:
        table, fitting = split(block, delimiter, width, dict.fromkeys(range(width), pa.string()))
        ragged = np.flatnonzero(~fitting & ~block.made_of(delimiter + '"'))
        if len(ragged) or table.num_rows != fitting.sum():
            row = ragged[0] if len(ragged) else 0
            raise InputError(
                f"{text.name}, line {block.lines[row]}: {excerpt(block.row(row))} does not have "
                f"the {width} cells of the other rows, split at {delimiter!r} (see --delimiter)"
            )
        chunks = [chunk for column in table.columns for chunk in column.chunks]
        # Arrow fills an empty line with empty cells, but only a line with delimiters is a row.
        lines = np.where(np.diff(block.bounds) > 1, block.lines, 0)[fitting]
        return pa.concat_arrays([arrow.strings([]), *chunks]), lines

    # Labels may lack the corner above the first column, or the delimiter that trails the rows.
    names = [*top.cells[: top.reach]]
    short = len(top.cells) != width and len(names) <= width and is_word("".join(names[-1:]))
    short |= len(top.cells) == width - 1 and _has_no_corner(top, records)
    parts = []
    if short:
        names = [""] * _has_no_corner(top, records) + names
        parts.append((arrow.strings((names + [""] * width)[:width]), np.array([top.line])))
    parts += read_ahead(read, text.blocks(top.next_line if short else top.line, delimiter))

    indices, start = [], 0
    for cells, lines in parts:
        indices.append(start + np.arange(len(cells)).reshape(width, len(lines)).T)
        start += len(cells)
    grid = Grid(
        pa.concat_arrays([cells.cast(pa.large_string()) for cells, _ in parts]),
        np.concatenate(indices),
        np.concatenate([lines for _, lines in parts]),
        np.arange(1, width + 1),
        delimiter,
    )
    return grid.part(grid.lines > 0, slice(None))


def _is_title(record: Record, width: int) -> bool:
    if not record.reach:
        return True
    return is_word(record.cells[0]) and not _could_label(record, width)


def _could_label(record: Record, width: int) -> bool:
    return record.reach > 1 and width - 1 <= record.reach <= width


def _has_no_corner(top: Record, records: list[Record]) -> bool:
    """Say whether `top` is a cell short and starts with the label of a row below."""
    below = [record for record in records if record.line > top.line and record.reach]
    if not below or top.reach >= max(record.reach for record in below):
        return False
    names = set(map(clean_name, top.cells))
    return all(clean_name(record.cells[0]) in names for record in below)
