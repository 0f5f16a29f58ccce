"""Square matrices of costs, with or without labels."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from coolnet._tables.files import arrow
from coolnet._tables.files.blocks import Text
from coolnet._tables.files.formulas import original_cell
from coolnet._tables.files.grid import Grid, read_grid
from coolnet._tables.files.numbers import Notation
from coolnet._tables.files.options import FileOptions
from coolnet._tables.files.skips import excerpt
from coolnet._tables.files.unpack import open_file
from coolnet._tables.spelling.numbers import Flaw, is_word, possible_marks
from coolnet_common.arrays import Floats, Ints
from coolnet_common.errors import InputError, suggest
from coolnet_common.logs import warn

_ALL = slice(None)


@dataclass(frozen=True)
class Matrix:
    """`values[i, j]` is the cost from i to j, or NaN if it is unknown."""

    values: Floats
    labels: list[str] | None = None


def read_matrix(path: str, options: FileOptions) -> Matrix:
    """Read a square matrix. Its diagonal becomes 0, whatever the file holds there."""
    with open_file(path, options) as (content, options):
        name = content.name
        if (kind := content.format(options)) not in ("csv", "tsv"):
            raise InputError(f"{name} is {kind}, but a matrix must be CSV or TSV, or a workbook")
        whole = read_grid(Text(content, options), options)

    readings = list(_readings(whole, titled=not options.header_line))
    for grid in readings:
        if edges := _labelled_edges(name, grid, stated=bool(options.header_line)):
            break
    else:
        rows, columns = readings[0].index.shape
        raise InputError(
            f"{name} is not a square matrix: split at {whole.delimiter!r}, it is {rows:,} rows "
            f"by {columns:,} columns, counting any labels{_text_columns(readings[0])} "
            "(see --delimiter and --header-line)"
        )

    top, left = edges
    if edges == (0, 0):
        _check_numbering(name, grid)
    body = grid.part(slice(top, None), slice(left, None))
    across = _labels(name, grid.texts(grid.index[0, left:]), "column") if top else None
    down = _labels(name, grid.texts(grid.index[top:, 0]), "row") if left else None
    if across and down:
        body = body.part(_ALL, _alignment(name, across, down, body))
    return Matrix(_values(name, body, options), down or across)


def _readings(grid: Grid, *, titled: bool) -> Iterator[Grid]:
    """Yield the grid without its titles, empty rows and margins, then with more and more of them.

    An empty row or column is layout unless the matrix is square only with it.
    """
    filled = grid.filled()
    rows = filled.sum(axis=1) > 0
    for row in np.flatnonzero(rows) if titled else ():
        sparse = filled[row].sum() <= min(2, filled.sum(axis=1).max() - 1)
        texts = grid.texts(grid.index[row])
        # A title may stand in any column. But a header whose corner is empty names the rows.
        first = texts[0] or (max(texts) if filled[row].sum() == 1 < filled.shape[1] - 2 else "")
        if not (sparse and is_word(first)):
            break
        rows[row] = False
    used = filled[rows].any(axis=0)
    columns = np.logical_or.accumulate(used) & np.logical_or.accumulate(used[::-1])[::-1]
    yield from (grid.part(down, across) for down in (rows, _ALL) for across in (columns, _ALL))
    yield from _without_notes(grid.part(rows, columns))


def _without_notes(grid: Grid) -> Iterator[Grid]:
    """Yield a matrix that has columns such as addresses beside its labels, without those."""
    rows, columns = grid.index.shape
    if columns <= rows or rows < 3:
        return
    header = grid.texts(grid.index[0])
    for column in range(columns):
        labels = set(grid.texts(grid.index[1:, column]))
        costs = [k for k, label in enumerate(header) if label in labels and k != column]
        if len(costs) == len(labels) == rows - 1 and "" not in labels:
            yield grid.part(_ALL, np.array([column, *costs]))


def _text_columns(grid: Grid) -> str:
    """Name the columns of text, for a message, if there are more than labels need."""
    wordy = [_wordy(grid.texts(column)) for column in grid.index[:20].T]
    named = ", ".join(map(str, grid.columns[np.array(wordy, np.bool_)][:5]))
    return f", and columns {named} hold text" if sum(wordy) > 1 else ""


def _check_numbering(name: str, grid: Grid) -> None:
    """A first row of 0, 1, 2 and so on may be a header, though the square needs it for costs."""
    size, first = len(grid.index), grid.texts(grid.index[0])
    counting = first in ([str(n + start) for n in range(size)] for start in (0, 1))
    if size < 3 or not counting or first == grid.texts(grid.index[:, 0]):
        return
    doubt = f"{name}, line {grid.lines[0]} looks like the numbers of the columns"
    if not np.triu(grid.filled(), 1)[1:].any():
        raise InputError(
            f"{doubt}, but only {size - 1} rows follow for {size} columns; add the missing row, "
            "or if the line holds costs, write its first as 0.0"
        )
    if size > 3:
        warn(f"{doubt}, but is read as costs, since the matrix is square only with it")


def _labelled_edges(name: str, grid: Grid, *, stated: bool) -> tuple[int, int] | None:
    """Return how many rows and columns (0 or 1) hold labels, or None if no square is left."""
    rows, columns = grid.index.shape
    if not rows or not columns:
        return None
    if rows == columns:
        return (1, 1) if rows > 1 and (stated or _is_framed(name, grid)) else (0, 0)
    if rows == columns + 1 and (stated or _starts_with_labels(grid, grid.index)):
        return 1, 0
    if columns == rows + 1 and not stated and _starts_with_labels(grid, grid.index.T):
        return 0, 1
    return None


def _is_framed(name: str, grid: Grid) -> bool:
    """Say whether the first row and column of a square grid are labels."""
    corner, *diagonal = grid.texts(grid.index.diagonal())
    across, down = grid.texts(grid.index[0, 1:]), grid.texts(grid.index[1:, 0])
    same = _distinct(across) and set(across) == set(down)
    if same and any(map(is_word, across)):
        return True
    if possible_marks(corner):
        return False
    if _wordy(across) or _wordy(down):
        return True
    whole = all(_distinct(edge) and all(map(str.isdigit, edge)) for edge in (across, down))
    on_diagonal = set(diagonal) == {corner}
    if same and whole and on_diagonal:
        raise InputError(
            f"{name}, line {grid.lines[0]} could hold labels or costs; "
            f"give --header-line {grid.lines[0]} for labels, or put 0 in the first cell for costs"
        )
    return (same or whole) and not on_diagonal


def _starts_with_labels(grid: Grid, index: Ints) -> bool:
    """Say whether the first row of `index` labels the square below it."""
    edge = grid.texts(index[0])
    if _wordy(edge):
        return all(edge) and not _wordy(grid.texts(index[1:, 0]))
    if not (_distinct(edge) and all(map(str.isdigit, edge))):
        return False
    # Numbers could be the costs of a matrix that lost a line. Its diagonal would be out of place.
    counting = edge in ([str(n + first) for n in range(len(edge))] for first in (0, 1))
    below, through = (len(set(grid.texts(part.diagonal()))) == 1 for part in (index[1:], index))
    return below or (counting and not through)


def _wordy(cells: list[str]) -> bool:
    return 2 * sum(map(is_word, cells)) > len(cells)


def _distinct(cells: list[str]) -> bool:
    return all(cells) and len(set(cells)) == len(cells)


def _labels(name: str, cells: list[str], kind: str) -> list[str]:
    if "" in cells:
        raise InputError(f"{name}: {kind} {cells.index('') + 1} of the matrix has no label")
    label, count = Counter(cells).most_common(1)[0]
    if count > 1:
        raise InputError(f"{name}: {count} {kind}s are labelled {excerpt(label)}")
    return [original_cell(cell) for cell in cells]


def _alignment(name: str, across: list[str], down: list[str], body: Grid) -> Ints:
    """Return the column of each row's label. Case is ignored where that merges no labels."""
    fold = str.casefold if len({label.casefold() for label in across + down}) == len(down) else str
    positions = {fold(label): position for position, label in enumerate(across)}
    order = [positions.pop(fold(label), -1) for label in down]
    if -1 in order:
        row = order.index(-1)
        left = [across[position] for position in positions.values()]
        raise InputError(
            f"{name}, line {body.lines[row]}: no column is labelled {excerpt(down[row])} "
            f"like this row; {suggest(down[row], left)}"
        )
    return np.array(order)


def _values(name: str, body: Grid, options: FileOptions) -> Floats:
    size = len(body.index)
    costs = ~np.eye(size, dtype=np.bool_)
    cells = arrow.take(body.cells, body.index[costs])

    def place(index: int) -> str:
        row, column = np.argwhere(costs)[index]
        return f"{name}, line {body.lines[row]}, column {body.columns[column]}"

    def survey() -> Iterator[list[str]]:
        return (cells[start : start + 10_000].to_pylist() for start in range(0, len(cells), 10_000))

    notation = Notation(
        options.decimal,
        next(survey(), []),
        survey,
        prefers_point=body.delimiter in ", ",
        worldly=True,
    )
    numbers, flaws = notation.read(cells, place)
    for index in np.flatnonzero(flaws > Flaw.EMPTY)[:1].tolist():
        flaw = Flaw(flaws[index])
        phrase = Flaw.TEXT.phrase if flaw in (Flaw.MISSING, Flaw.NEVER) else flaw.phrase
        raise InputError(
            f"{place(index)}: {excerpt(cells[index].as_py())} {phrase}; "
            "leave the cell empty if the cost is unknown"
        )
    values = np.zeros((size, size))
    values[costs] = np.where(flaws == Flaw.EMPTY, np.nan, numbers)
    return values
