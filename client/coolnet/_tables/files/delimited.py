"""CSV and TSV."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.csv

from coolnet._tables.files import arrow
from coolnet._tables.files.blocks import Block, Text, read_ahead
from coolnet._tables.files.dialect import find_header, sniff, usual_width
from coolnet._tables.files.options import FileOptions
from coolnet._tables.files.source import Broken, Cells
from coolnet_common.arrays import Bools
from coolnet_common.errors import InputError

_LABELS = pa.dictionary(pa.int32(), pa.string())
# Stands in for a decimal mark that is not known yet, so that Arrow reads whole numbers only.
_NO_MARK = "\x01"


class Delimited:
    """A `Source` of delimited text."""

    def __init__(self, text: Text, options: FileOptions) -> None:
        self._text, self.unit = text, text.unit
        self.delimiter, records = sniff(text, options)
        self.header = header = records[0] if options.header_line else find_header(records)
        self.names = header.cells
        self.origin = (
            f"line {header.line} was read as the header, split at {self.delimiter!r}; "
            "--header-line and --delimiter change that"
        )
        if self.unit == "row":
            self.origin = f"row {header.line} was read as the header; see --header-line and --sheet"
        self.prefers_point = self.delimiter == ","
        self._first_line = header.next_line

        # Delimiters may trail the header, or the rows, or both.
        body = [record for record in records if record.line > header.line and record.reach]
        usual = usual_width(body)
        trailing = sum(len(row.cells) == usual and row.reach <= len(self.names) for row in body)
        fits = usual >= header.reach and 2 * trailing > len(body)
        self._width = usual if fits else len(self.names)
        self.names = self.names[: self._width]
        self._sample = [record.cells for record in body if len(record.cells) == self._width]

    def sample(self, column: int) -> list[str]:
        return [cells[column] for cells in self._sample]

    def is_flat(self, column: int) -> bool:
        return True

    def cells(
        self, texts: Sequence[int], numbers: Sequence[int], mark: Callable[[], str | None]
    ) -> Iterator[Cells]:
        blocks = self._text.blocks(self._first_line, self.delimiter)
        return read_ahead(lambda block: self._read(block, texts, numbers, mark()), blocks)

    def _read(
        self, block: Block, texts: Sequence[int], numbers: Sequence[int], mark: str | None
    ) -> Cells:
        beyond = range(len(self.names), self._width)
        labels = dict.fromkeys([*texts, *beyond], _LABELS)
        table = None
        if not labels.keys() & numbers:
            with suppress(pa.ArrowInvalid):
                types = labels | dict.fromkeys(numbers, pa.float64())
                table, fitting = split(block, self.delimiter, self._width, types, mark)
        if table is None:
            types = labels | dict.fromkeys(numbers, pa.string())
            table, fitting = split(block, self.delimiter, self._width, types)
        if table.num_rows != fitting.sum():
            raise InputError(
                f"{self._text.name}: the rows from line {block.lines[0]} on cannot be told apart; "
                "look for stray quotes or binary data"
            )

        filled = ~block.made_of(self.delimiter + '"')
        usable = fitting & filled
        for column in beyond if table.num_rows else ():
            cells = arrow.whole(table[str(column)])
            empty = np.array([not cell.strip() for cell in cells.dictionary.to_pylist()])
            usable[fitting] &= empty[arrow.codes(cells)]
        reason = f"the row does not have the header's {len(self.names)} cells"
        broken = [
            Broken(int(block.lines[index]), reason, block.row(index), self.delimiter)
            for index in np.flatnonzero(filled & ~usable).tolist()
        ]
        if not usable.any():
            return Cells([], [], block.lines[usable], broken, block.fraction)

        def kept(columns: Sequence[int]) -> list[pa.Array]:
            arrays = [arrow.whole(table[str(column)]) for column in columns]
            keep = usable[fitting]
            return arrays if keep.all() else [arrow.select(array, keep) for array in arrays]

        return Cells(kept(texts), kept(numbers), block.lines[usable], broken, block.fraction)


def split(
    block: Block,
    delimiter: str,
    width: int,
    types: Mapping[int, pa.DataType],
    mark: str | None = None,
) -> tuple[pa.Table, Bools]:
    """Return the rows that have `width` cells, and which rows those are.

    Columns are named by their position. Raises `ArrowInvalid` if a cell is not of its type.
    """
    fitting = np.ones(len(block.lines), np.bool_)

    def note(row: pyarrow.csv.InvalidRow) -> str:
        fitting[row.number - 1 : row.number] = False
        return "skip"

    size = int(block.bounds[-1])
    table = pyarrow.csv.read_csv(
        arrow.stream(memoryview(block.data)[:size]),
        # Arrow numbers invalid rows only when it uses no threads of its own.
        pyarrow.csv.ReadOptions(
            column_names=list(map(str, range(width))), use_threads=False, block_size=size + 1
        ),
        pyarrow.csv.ParseOptions(
            delimiter=delimiter,
            newlines_in_values=True,
            ignore_empty_lines=False,
            invalid_row_handler=note,
        ),
        pyarrow.csv.ConvertOptions(
            column_types={str(column): kind for column, kind in types.items()},
            include_columns=list(map(str, types)),
            null_values=[""],
            decimal_point=mark or _NO_MARK,
            check_utf8=False,
        ),
    )
    return table, fitting
