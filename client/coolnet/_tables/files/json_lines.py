"""JSON Lines: one object a line."""

import json
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.json

from coolnet._tables.files import arrow
from coolnet._tables.files.blocks import Block, Text, read_ahead
from coolnet._tables.files.source import Broken, Cells
from coolnet_common.errors import InputError


class _Whole(str):
    """A JSON integer, as it is written."""


class _Real(str):
    """Any other JSON number, as it is written."""


_DECODER = json.JSONDecoder(parse_int=_Whole, parse_float=_Real, parse_constant=str)


class JsonLines:
    """A `Source` whose columns are the keys of the first objects, or the given `names`."""

    origin = "the columns are the keys of the first objects"
    prefers_point = True

    def __init__(self, text: Text, names: list[str] | None = None) -> None:
        self._text, self.unit = text, text.unit
        self._sample = [row for row in map(_parse, text.head()) if row]
        self.names = names or list(dict.fromkeys(key for row in self._sample for key in row))
        if not names and (not self.names or text.head()[0].lstrip().startswith("[")):
            raise InputError(
                f"{text.name} is not JSON Lines, which has one whole object on each line, nor an "
                "array of objects; --format names another format"
            )

    def sample(self, column: int) -> list[str]:
        return [_as_number(row.get(self.names[column])) for row in self._sample]

    def is_flat(self, column: int) -> bool:
        return not any(isinstance(row.get(self.names[column]), list | dict) for row in self._sample)

    def cells(
        self, texts: Sequence[int], numbers: Sequence[int], mark: Callable[[], str | None]
    ) -> Iterator[Cells]:
        text_keys = [self.names[column] for column in texts]
        number_keys = [self.names[column] for column in numbers]
        schema = pa.schema(
            {key: self._type(key, pa.float64()) for key in number_keys}
            | {key: self._type(key, pa.int64()) for key in text_keys}
        )

        def read(block: Block) -> Cells:
            typed = _read_typed(block, schema, text_keys, number_keys)
            return typed or _read_mixed(block, text_keys, number_keys)

        return read_ahead(read, self._text.blocks())

    def _type(self, key: str, for_numbers: pa.DataType) -> pa.DataType:
        first = next((row[key] for row in self._sample if row.get(key) is not None), "")
        if isinstance(first, _Whole | _Real):
            return for_numbers
        return pa.bool_() if isinstance(first, bool) else pa.string()


def _read_typed(
    block: Block, schema: pa.Schema, texts: list[str], numbers: list[str]
) -> Cells | None:
    """Read a block with Arrow, if every line is an object with values of the expected types."""
    filled = ~block.made_of("")
    data = np.frombuffer(block.data, np.uint8)
    if not filled.any() or (data[block.bounds[:-1][filled]] != ord("{")).any():
        return None
    size = int(block.bounds[-1])
    try:
        table = pyarrow.json.read_json(
            arrow.stream(memoryview(block.data)[:size]),
            pyarrow.json.ReadOptions(use_threads=False, block_size=size + 1),
            pyarrow.json.ParseOptions(explicit_schema=schema, unexpected_field_behavior="ignore"),
        )
        table.validate(full=True)
    except pa.ArrowInvalid:
        return None
    if table.num_rows != filled.sum():
        return None
    columns = {key: arrow.whole(table[key]) for key in schema.names}
    for key, column in columns.items():
        if column.type != pa.float64():
            columns[key] = column.cast(pa.string())
    return Cells(
        [columns[key] for key in texts],
        [columns[key] for key in numbers],
        block.lines[filled],
        [],
        block.fraction,
    )


def _read_mixed(block: Block, texts: list[str], numbers: list[str]) -> Cells:
    """Read a block line by line, which Arrow cannot do."""
    rows, lines, broken = [], [], []
    for index in np.flatnonzero(~block.made_of("")).tolist():
        line, text = int(block.lines[index]), block.row(index)
        if (row := _parse(text)) is None:
            broken.append(Broken(line, "the line is not a JSON object", text))
        else:
            rows.append(row)
            lines.append(line)
    return Cells(
        [arrow.strings([_as_text(row.get(key)) for row in rows]) for key in texts],
        [arrow.strings([_as_number(row.get(key)) for row in rows]) for key in numbers],
        np.array(lines, np.int64),
        broken,
        block.fraction,
    )


def _parse(line: str) -> dict[str, object] | None:
    try:
        value = _DECODER.decode(line)
    except (ValueError, RecursionError):
        return None
    return value if isinstance(value, dict) else None


def _as_text(value: object) -> str:
    if isinstance(value, str):
        return value
    return "" if value is None else json.dumps(value, ensure_ascii=False)


def _as_number(value: object) -> str:
    """Spell a JSON number without its point, so that no decimal mark can change it."""
    if not isinstance(value, _Real):
        return _as_text(value)
    mantissa, _, exponent = value.lower().partition("e")
    whole, _, fraction = mantissa.partition(".")
    return f"{whole}{fraction}e{int(exponent or 0) - len(fraction)}" if len(exponent) < 9 else value
