"""Tables inside workbooks, zip archives and JSON arrays."""

import datetime as dt
import io
import json
import zipfile

import pytest

from coolnet._tables.files import FileOptions, content, read_matrix
from coolnet_common.errors import InputError

HEADER = ["store", "day", "price", "sales"]
ROWS = [[7, dt.date(2024, 3, 1), 1.234, 5], ["Café", dt.date(2024, 3, 9), None, 6.5]] * 2
ROWS += [[7, dt.date(2024, 3, 10), 2, 1]]
RECORDS = [dict(zip(HEADER, row, strict=True)) for row in ROWS]
ARRAY = json.dumps(RECORDS, default=str, indent=1, ensure_ascii=False)
CSV = "".join(",".join(str(cell or "") for cell in row) + "\n" for row in [HEADER, *ROWS])


def zipped(files):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return file.getvalue()


def xlsx(merged=None, **sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if merged:
        sheet.merge_cells(merged)
    book.save(file := io.BytesIO())
    return file.getvalue()


def xls():
    xlwt = pytest.importorskip("xlwt")
    sheet = (book := xlwt.Workbook()).add_sheet("data")
    for i, row in enumerate([HEADER, *ROWS]):
        for j, cell in enumerate(row):
            sheet.write(i, j, cell, xlwt.easyxf(num_format_str="D/M/YY" if j == 1 else "General"))
    book.save(file := io.BytesIO())
    return file.getvalue()


def ods():
    def cell(value):
        kind, key = {str: ("string", "string-value"), dt.date: ("date", "date-value")}.get(
            type(value), ("float", "value")
        )
        typed = f'office:value-type="{kind}" office:{key}="{value}"' if value else ""
        return f"<table:table-cell {typed}></table:table-cell>"

    rows = (f"<table:table-row>{''.join(map(cell, r))}</table:table-row>" for r in [HEADER, *ROWS])
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest/>",
            "content.xml": f'<table:table table:name="data">{"".join(rows)}</table:table>',
        }
    )


CONTAINERS = {
    "xlsx": lambda: xlsx(notes=[["Read me"]], data=[["Sales"], [], HEADER, *ROWS]),
    "xls": xls,
    "ods": ods,
    "zip": lambda: zipped({"a/t.csv": CSV, "README.txt": "hello", "__MACOSX/._t.csv": "x"}),
    "zipped xlsx": lambda: zipped({"t.xlsx": xlsx(data=[HEADER, *ROWS])}),
    "array": lambda: ARRAY,
    "array in utf-16": lambda: ARRAY.encode("utf-16"),
}


@pytest.mark.parametrize("kind", CONTAINERS)
def test_a_container_gives_the_rows_of_its_csv(reading, kind):
    expected, found = reading(CSV), reading(CONTAINERS[kind]())
    assert found.features["price"] == [1.234, None, 1.234, None, 2]
    assert (found.problem, found.features) == (expected.problem, expected.features)
    assert (found.tasks, found.targets) == (expected.tasks, expected.targets)


def test_an_array_may_be_cut_into_chunks_anywhere(reading, monkeypatch):
    monkeypatch.setattr(content, "HEAD_BYTES", 64)
    monkeypatch.setattr(content, "CHUNK_BYTES", 7)
    items = [{"store": 'é"],{', "sales": k + 0.5} for k in range(30)]
    found = reading(json.dumps([*items, 123456789], ensure_ascii=False))
    assert found.targets == [item["sales"] for item in items]
    assert list(found.skipped.values()) == [[31]]


def test_a_sheet_is_chosen_and_its_rows_keep_their_numbers(reading):
    rows = [[], ["store", "sales", "a\nnote"], ["a", 1], [None, 2], ["b", "oops"], ["b", 3]]
    book = xlsx("A3:A4", first=[HEADER, ROWS[0]], second=rows)
    assert "--sheet names another, as 'second'" in reading(book).warnings[0]
    found = reading(book, options={"sheet": "Second"})
    assert (found.tasks, found.lines) == (["a", "a", "b"], [3, 4, 6])


def test_a_matrix_may_be_a_workbook(save):
    matrix = read_matrix(save(xlsx(m=[["", "a", "b"], ["a", 0, 1.5], ["b", 2, 0]])), FileOptions())
    assert (matrix.labels, matrix.values.tolist()) == (["a", "b"], [[0, 1.5], [2, 0]])


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (lambda: zipped({"a.csv": CSV, "b.csv": CSV}), {}, "holds 'a.csv' and 'b.csv'"),
        (lambda: zipped({"a.csv": CSV})[:-30], {}, "cannot be unpacked"),
        (lambda: zipped({"[Content_Types].xml": ""}), {}, "cannot be read as a workbook"),
        (lambda: xls()[:600], {}, "cannot be read as a workbook"),
        (xls, {"sheet": "date"}, "did you mean 'data'"),
        (lambda: ARRAY[:-20], {}, "not a whole JSON array: after item 4"),
    ],
)
def test_a_bad_container_is_explained(reading, data, options, message):
    with pytest.raises(InputError, match=message):
        reading(data(), options=options)
