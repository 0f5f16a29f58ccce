"""From the rows of a request to columns of Python's values, under the problem's own names."""

from collections.abc import Sequence
from functools import cache

from google.protobuf.struct_pb2 import Struct, Value

from coolnet._tables.spelling.values import cell_text
from coolnet_common.errors import InputError
from coolnet_common.limits import MAX_PLAIN_CELLS, MAX_PLAIN_ROWS
from coolnet_common.model.events import EventError
from coolnet_common.problem.schema import Problem
from coolnet_common.text import clean_name, column_key

Cell = str | float | bool | None
Columns = dict[str, list[Cell]]

REQUEST = "the request"


class RowError(EventError):
    """Worded as the place of any table's row is."""

    def __str__(self) -> str:
        return f"{REQUEST}, row {self.index + 1}: {self.cause}"


def columns_of(problem: Problem, rows: Sequence[Struct], learning: bool = False) -> Columns:
    """The columns that the problem reads and that some row has. The target is one if `learning`."""
    labels = {*problem.tasks.columns, *(f.name for f in problem.features if f.levels)}
    wanted = {*problem.tasks.columns, *(feature.source for feature in problem.features)}
    wanted |= {problem.target.column} if learning else set()
    if len(rows) > (most := min(MAX_PLAIN_ROWS, MAX_PLAIN_CELLS // len(wanted))):
        raise InputError(f"{len(rows):,} rows are past the limit of {most:,} a call")
    known = {column_key(name): name for name in sorted(wanted)}
    meant = cache(lambda key: key if key in wanted else known.get(column_key(key)))
    columns: Columns = {}
    for index, row in enumerate(rows):
        keys: dict[str, str] = {}
        for key in (fields := row.fields):
            if (name := meant(key)) is None or (name != key and name in fields):
                continue
            if (other := keys.setdefault(name, key)) != key:
                raise RowError(index, f"both {other!r} and {key!r} stand for {name!r}")
            if name not in columns:
                columns[name] = [None] * len(rows)
            columns[name][index] = cell_of(fields[key], index, name, is_label=name in labels)
    if not rows:
        return {name: [] for name in wanted}
    # The other names of one row are enough for an error to point out a misspelling.
    blank: list[Cell] = [None] * len(rows)
    return columns | {key: blank for key in rows[0].fields if not meant(key)}


def cell_of(value: Value, row: int, column: str, is_label: bool = False) -> Cell:
    match value.WhichOneof("kind"):
        case "number_value":
            if is_label and abs(value.number_value) >= 2**53:
                raise RowError(row, f"{column!r} is too large to be exact as a number; send text")
            return value.number_value
        case "string_value":
            return value.string_value
        case "bool_value":
            return value.bool_value
        case "list_value" | "struct_value":
            raise RowError(row, f"{column!r} must be text, a number, a boolean or null")
    return None


def task_of(problem: Problem, row: dict[str, Cell]) -> list[str]:
    names = {column: clean_name(cell_text(row.get(column))) for column in problem.tasks.columns}
    for column, name in names.items():
        if not name:
            raise InputError(f"{column!r} is missing")
    return list(names.values())
