"""A workbook's sheet as CSV, so that its titles, header and cells are read as a text file's are."""

import csv
import io
from dataclasses import replace
from typing import IO, Any

import numpy as np
from python_calamine import (
    CalamineSheet,
    CalamineWorkbook,
    PasswordError,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from coolnet._tables.files.content import Content
from coolnet._tables.files.options import FileOptions
from coolnet._tables.spelling.values import cell_text
from coolnet_common.errors import InputError, suggest
from coolnet_common.logs import warn


def sheet_as_csv(
    content: Content, options: FileOptions, out: IO[bytes]
) -> tuple[Content, FileOptions]:
    """Write a sheet to `out`. Return that, and the options with which to read it."""
    try:
        with content.seekable() as file:
            file.seek(0)
            sheet = _choose(content.name, CalamineWorkbook.from_filelike(file), options.sheet)
            rows = _unmerged(sheet)
    except PasswordError:
        raise InputError(f"{content.name} needs a password; save it without one") from None
    except BaseException as error:  # A panic in Rust is no Exception.
        if isinstance(error, InputError | KeyboardInterrupt | SystemExit):
            raise
        raise InputError(f"{content.name} cannot be read as a workbook: {error}") from None

    mark, has_fractions = options.decimal or ".", False
    text = io.TextIOWrapper(out, "utf-8", "backslashreplace", newline="")
    writer, heights = csv.writer(text, lineterminator="\n"), []
    for row in rows:
        cells = [cell_text(value).replace("\r\n", "\n").replace("\r", "\n") for value in row]
        for column, value in enumerate(row):
            if isinstance(value, float) and "." in cells[column]:
                cells[column], has_fractions = cells[column].replace(".", mark), True
        writer.writerow(cells)
        heights.append(1 + "".join(cells).count("\n"))
    text.detach()
    written = Content(content.name, out, unit="row", row_starts=np.cumsum([1, *heights]))
    decimal = mark if has_fractions else options.decimal
    return written, replace(options, format="csv", encoding="utf-8", delimiter=",", decimal=decimal)


def _choose(name: str, book: CalamineWorkbook, wanted: str | None) -> CalamineSheet:
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if wanted:
        for sheet in sheets:
            if sheet.name.strip().casefold() == wanted.strip().casefold():
                return book.get_sheet_by_name(sheet.name)
        hint = suggest(wanted, [sheet.name for sheet in sheets])
        raise InputError(f"{name} has no sheet {wanted!r}; {hint}")
    shown = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    tables = (sheet for sheet in map(book.get_sheet_by_name, shown) if sheet.width > 1)
    if (first := next(tables, None)) is None:
        raise InputError(f"{name} has no sheet with two columns or more")
    if other := next(tables, None):
        warn(f"read the sheet {first.name!r} of {name}; --sheet names another, as {other.name!r}")
    return first


def _unmerged(sheet: CalamineSheet) -> list[list[Any]]:
    """Return the rows from the first on. A cell that is merged down a column is in each row."""
    rows = sheet.to_python(skip_empty_area=False)
    for (top, left), (bottom, right) in sheet.merged_cell_ranges or ():
        if left == right and top < len(rows) and left < len(rows[top]):
            for row in rows[top + 1 : bottom + 1]:
                row[left] = rows[top][left]
    return rows
