"""Streams as people save them give the clean file's rows, or an error that names the cause."""

import csv
import gzip
import io
import json
import math
import os
import random
import subprocess
import sys
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from coolnet._tables.files import FileOptions, Labels, RowSpec, Skips, blocks, content, open_table
from coolnet_common.errors import InputError

PAIR = RowSpec(("from", "to"), "cost")
TASK = RowSpec(("task",), "y")
CLEAN = "from,to,cost\nCafé,007,1.5\n007,NA,-20\nNA,1.0,1234.25\n"
ROWS = [("Café", "007", 1.5), ("007", "NA", -20.0), ("NA", "1.0", 1234.25)]
RECORDS = [dict(zip(("from", "to", "cost"), row, strict=True)) for row in ROWS]
SEMICOLONS = "from;to;cost\nCafé;007;1,5\n007;NA;-20\nNA;1.0;1.234,25\n"


def json_lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


def parquet(columns, **options):
    file = io.BytesIO()
    pq.write_table(pa.table(columns), file, **options)
    return file.getvalue()


@pytest.fixture
def read(save):
    """Return the usable rows by line, and the first skipped lines by reason."""

    def read(data, spec=PAIR, **flags):
        options = FileOptions(**flags)
        skips, found = Skips(), {}
        with open_table(save(data), options) as table:
            for rows in table.rows(spec, skips):
                columns = map(cells_of, [*rows.keys, *rows.features, rows.targets])
                found |= zip(rows.lines.tolist(), zip(*columns, strict=True), strict=True)
        return found, {skip["reason"]: skip["lines"] for skip in skips.as_json()}

    return read


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(content, "HEAD_BYTES", 64)
    monkeypatch.setattr(content, "CHUNK_BYTES", 97)


def cells_of(column):
    if not isinstance(column, Labels):
        return column.tolist()
    cells = [column.names[code] for code in column.codes]
    assert column.names == list(dict.fromkeys(cells))
    return cells


def targets(result):
    return [row[-1] for row in result[0].values()]


def column_of(cells, delimiter=";"):
    return f"task{delimiter}y\n" + "".join(f'a{delimiter}"{cell}"\n' for cell in cells)


VARIANTS = {
    "clean": CLEAN,
    **{codec: CLEAN.encode(codec) for codec in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "cp1252": CLEAN.encode("cp1252"),
    "decomposed": CLEAN.replace("é", "e\u0301"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "unterminated": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "pipes": CLEAN.replace(",", "|"),
    "aligned": CLEAN.replace(",", "   "),
    "semicolons": SEMICOLONS,
    "sep line": "sep=:\n" + CLEAN.replace(",", ":"),
    "titles": "Trips, all\nExported, by me\n\n" + SEMICOLONS,
    "padded titles": "Trips,,\nYear,2014,\n,,\nplace,place,money\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,\n  \n,\n"),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "trailing in rows only": CLEAN.replace("\n", ",\n").replace("cost,", "cost"),
    "trailing in header only": CLEAN.replace("cost", "cost,"),
    "header spelling": CLEAN.replace("from,to,cost", " FROM ,T_o,Cost\xa0"),
    "spaces": CLEAN.replace(",", " , "),
    "spaces before quotes": '"' + CLEAN.replace(",", '", "').replace("\n", '"\n"')[:-1],
    "thousands": CLEAN.replace("1234.25", '"1,234.25"'),
    "gzip": gzip.compress(CLEAN.encode()),
    "jsonl": json_lines(RECORDS),
    "jsonl in utf-16": json_lines(RECORDS).encode("utf-16"),
    "parquet": parquet(pa.Table.from_pylist(RECORDS)),
    "gzipped parquet": gzip.compress(parquet(pa.Table.from_pylist(RECORDS))),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_variant_gives_the_clean_rows(read, variant):
    rows, skipped = read(VARIANTS[variant])
    assert (list(rows.values()), skipped) == (ROWS, {})


@pytest.mark.parametrize(
    ("data", "flags", "message"),
    [
        (b"", {}, "is empty"),
        ("\ufeff\n \n", {}, "is empty"),
        ("from,to,cost\n", {}, "no usable row"),
        ("from,to,cost\na,b,1,5\nb,c,2,5\n", {}, "2 rows: the row does not have the header's 3"),
        ("from,to,costs\na,b,1\n", {}, "did you mean 'costs'.*line 1.*--header-line"),
        ("from,to,cost,cost\na,b,1,2\n", {}, "'cost' is ambiguous"),
        (CLEAN + 'a,"b,1\nc,d,2\n', {}, "line 5: a cell opens with a quote"),
        (CLEAN + 'a,"b,1\nc,"d",2\n', {}, "line 5: a cell opens with a quote"),
        (gzip.compress(CLEAN.encode())[:-12], {}, "cut short"),
        (gzip.compress(CLEAN.encode())[:-8] + bytes(8), {}, "damaged gzip"),
        (VARIANTS["parquet"][:-20], {}, "not a whole Parquet file"),
        (parquet({"from": [[1]], "to": ["b"], "cost": [1]}), {}, "'from' holds list"),
        (b"PK\x03\x04" + bytes(30), {}, "Excel workbook"),
        (random.Random(0).randbytes(2000), {}, "binary data"),
        (json.dumps(RECORDS[0], indent=1), {}, "not JSON Lines"),
        (CLEAN, {"format": "jsonl"}, "not JSON Lines"),
        (VARIANTS["cp1252"], {"encoding": "utf-8"}, "line 2: the bytes e9.*--encoding"),
        (CLEAN, {"encoding": "base64"}, "--encoding 'base64' is not known"),
        (CLEAN, {"delimiter": "ab"}, "--delimiter must be"),
        (CLEAN, {"header_line": 9}, "nothing on line 9"),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "",
)
def test_an_unreadable_file_is_explained(read, data, flags, message):
    with pytest.raises(InputError, match=message):
        read(data, **flags)


@pytest.mark.parametrize(("name", "message"), [("absent", "does not exist"), ("", "directory")])
def test_a_path_that_is_no_file_is_explained(tmp_path, name, message):
    with pytest.raises(InputError, match=message), open_table(str(tmp_path / name), FileOptions()):
        pass


def test_flags_overrule_detection(read):
    data = "one:two:three\nfrom:to:cost\nŁódź:b:1.234\n".encode("cp1250")
    result = read(data, encoding="cp1250", delimiter=":", decimal=",", header_line=2)
    assert result == ({3: ("Łódź", "b", 1234.0)}, {})


@pytest.mark.usefixtures("small_blocks")
def test_a_late_legacy_byte_is_read_with_one_warning(read):
    data = b"task,y\n" + "Café,1\n".encode() * 100 + b"Caf\xe9,2\n" * 50
    with pytest.warns(UserWarning, match="--encoding") as logs:
        rows, _ = read(data, TASK)
    assert list(rows.values()) == [("Café", 1.0)] * 100 + [("Café", 2.0)] * 50
    assert len(logs) == 1


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.234", "0.5"], [1.234, 0.5]),
        (["1.234", "0,5"], [1234, 0.5]),
        (["1,234", "1,234,567", "12,34,567"], [1234, 1234567, 1234567]),
        (["1 234,5", "1\u202f234", "1'234"], [1234.5, 1234, 1234]),
        (["\u22121.5", "(2.5)", "3-", "\uff14", "+.5e1"], [-1.5, -2.5, -3, 4, 5]),
    ],
)
def test_numbers_are_read_as_people_spell_them(read, cells, values):
    assert targets(read(column_of(cells), TASK)) == values


@pytest.mark.parametrize(
    ("cells", "delimiter"),
    [(["7", "1.234"], ";"), (["7", "1,234"], ","), (["0,5", "1.234", "2,5", "0.5"], "\t")],
)
def test_an_ambiguous_number_stops_the_reading(read, cells, delimiter):
    with pytest.raises(InputError, match=r"line 3, column 'y': '1.234' is ambiguous.*--decimal"):
        read(column_of(cells, delimiter), TASK)


def test_one_stray_comma_does_not_turn_fractions_into_thousands(read):
    result = read(column_of(["1.234", "2.345", "1,5"], ","), TASK)
    assert targets(result) == [1.234, 2.345]
    assert list(result[1].values()) == [[4]]


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize(("last", "value"), [("0,5", 1234), ("0.5", 1.234)])
def test_the_decimal_mark_may_be_settled_far_below(read, last, value):
    cells = ["7"] * 200 + ["1.234"] + ["7"] * 200 + [last]
    assert targets(read(column_of(cells), TASK)) == [7] * 200 + [value] + [7] * 200 + [0.5]


@pytest.mark.parametrize("mark", ".,")
def test_a_dirty_neighbour_changes_no_bit(read, mark):
    draw = random.Random(1)
    values = [draw.gauss(0, 1) * 10 ** draw.randint(-30, 30) for _ in range(500)]
    cells = [repr(value).replace(".", mark) for value in values]
    assert targets(read(column_of(cells), TASK)) == values
    assert targets(read(column_of([*cells, "oops"]), TASK)) == values


@pytest.mark.parametrize("neighbour", ["2", "oops"])
@pytest.mark.parametrize(
    ("cell", "reason"),
    [
        ("", "is missing"),
        ("NA", "is missing"),
        ("0x10", "is not a number"),
        ("1_0", "is not a number"),
        ("1,2,3", "is not a number"),
        ("NaN", "is NaN"),
        ("-inf", "is infinite"),
        ("1e999", "is infinite"),
        ("-1e101", "is beyond ±1e100"),
    ],
)
def test_each_unusable_number_has_its_reason(read, cell, reason, neighbour):
    data = f"task;x;y\na;0.5;1\nb;{cell};1\nc;2;{neighbour}\n"
    rows, skipped = read(data, RowSpec(("task",), "y", ("x",)))
    assert 3 not in rows
    assert skipped[f"'x' {reason}"] == [3]


def test_binary_targets(read):
    cells = ["YES", "n", "True", "false", "+1", "-1", "0", "1.0", "2", "maybe", ""]
    result = read(column_of(cells), RowSpec(("task",), "y", target_kind="binary"))
    assert targets(result) == [1, 0, 1, 0, 1, 0, 0, 1]
    assert list(result[1].values()) == [[10, 11], [12]]


def test_a_cost_of_na_accepts_no_offer(read):
    cells = ["3", "NA", "n/a", "Never", "", "inf"]
    result = read(column_of(cells), RowSpec(("task",), "y", target_kind="cost"))
    assert targets(result) == [3, math.inf, math.inf, math.inf]
    assert result[1] == {"'y' is missing": [6], "'y' is infinite": [7]}


def test_columns_and_categories(save, read):
    data = ",task,Floor Area,kind,y\n0,a,NA,,1\n1,b,2.5, 07 ,2\n2,b,3,flat,3\n3,b,4,flat,4\n"
    with open_table(save(data), FileOptions()) as table:
        assert table.columns == ["task", "Floor Area", "kind", "y"]
        assert table.column("floor_area") == "Floor Area"
        assert [table.is_numeric(name) for name in table.columns] == [False, True, False, True]
    rows, _ = read(data, RowSpec(("task",), "y", ("kind",), frozenset({"kind"})))
    assert [row[1] for row in rows.values()] == ["", "07", "flat", "flat"]


def test_a_column_that_starts_empty_is_judged_by_its_first_values(save):
    with open_table(save("task,x\n" + "a,\n" * 2000 + "a,1\n"), FileOptions()) as table:
        assert table.is_numeric("x")


MESSY = 'Title\n\nfrom,to,cost\n"a\nb",c,1\n\nx,y,oops\nx,y\nx, x ,2\n,y,3\nx,y,4\n'


def test_skips_carry_physical_line_numbers(read):
    assert read(MESSY) == (
        {4: ("a\nb", "c", 1.0), 11: ("x", "y", 4.0)},
        {
            "'cost' is not a number": [7],
            "the row does not have the header's 3 cells": [8],
            "a trip back to its start": [9],
            "'from' is missing": [10],
        },
    )


def test_a_row_shifted_into_the_trailing_cell_is_not_misread(read):
    rows, skipped = read("from,to,cost\na,b,1,\na,b,2,\na,b,1,234\n")
    assert (list(rows), list(skipped.values())) == ([2, 3], [[4]])


def test_strict_gives_the_rows_above_the_first_bad_one_and_stops(save):
    with open_table(save(MESSY), FileOptions()) as table:
        chunks = table.rows(PAIR, Skips(strict=True))
        assert next(chunks).lines.tolist() == [4]
        with pytest.raises(InputError, match=r"stream.csv, line 7: 'cost' is not a number.*'oops'"):
            next(chunks)


def test_skips_count_every_row_and_keep_the_first_lines(save):
    skips = Skips(strict=False)
    with open_table(save("from,to,cost\na,b,1\n" + "a,a,1\n" * 1200), FileOptions()) as table:
        (rows,) = table.rows(PAIR, skips)
    skips.add("too far", rows.lines)
    assert skips.total == 1201
    assert skips.describe() == [
        "1,200 rows: a trip back to its start, as in 'a' (lines 3, 4, 5, 6, 7, ...)",
        "1 row: too far (line 2)",
    ]


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_block_boundaries_agree_with_the_standard_library(read, encoding, end):
    draw = random.Random(2)
    names = ["é", '5" disk', '"a,b"', '"a\nb"', '"a ""b"",\n"""', '"a"b', 'a""', '"""a"', "a,b"]
    lines = [f"{draw.choice(names)},{n}" if draw.random() < 0.9 else "" for n in range(600)]
    text = "task,y\n" + "\n".join(lines) + "\n"
    reader, expected, line = csv.reader(io.StringIO(text)), {}, 1
    for cells in reader:
        if len(cells) == 2 and line > 1:
            expected[line] = (cells[0], float(cells[1]))
        line = reader.line_num + 1
    rows, _ = read(text.replace("\n", end).encode(encoding), TASK, header_line=1)
    assert list(rows.items()) == list(expected.items())


@pytest.mark.usefixtures("small_blocks")
def test_an_endless_row_is_refused_before_it_fills_memory(read, monkeypatch):
    monkeypatch.setattr(blocks, "MAX_ROW_BYTES", 500)
    with pytest.raises(InputError, match="line 5 is longer than"):
        read(CLEAN + "x" * 1000)


def test_json_lines_of_mixed_types(read):
    text = '{"task": 7, "y": 1.234}\n\n{"task": "007", "y": "2,5"}\n{"task": 1.0, "y": 3e-1}\n'
    rows, skipped = read(text + '[1]\n{"task": null, "y": 1}\n{"task": 1,\n', TASK, decimal=",")
    assert rows == {1: ("7", 1.234), 3: ("007", 2.5), 4: ("1.0", 0.3)}
    assert skipped == {"the line is not a JSON object": [5, 7], "'task' is missing": [6]}


def test_json_ids_stay_text(read):
    records = [{"from": "2020-01-01", "to": 2**60 + 1, "cost": 1}]
    assert read(json_lines(records))[0] == {1: ("2020-01-01", str(2**60 + 1), 1.0)}


def test_parquet_types_and_row_numbers(read):
    columns = {
        "task": [7, None, 8, 9],
        "a.b": [Decimal("0.1")] * 4,
        "kind": pa.array(["u", "v", None, "u"]).dictionary_encode(),
        "y": [True, True, False, None],
    }
    spec = RowSpec(("task",), "y", ("a.b", "kind"), frozenset({"kind"}), "binary")
    assert read(parquet(columns, row_group_size=2), spec) == (
        {1: ("7", 0.1, "u", 1.0), 3: ("8", 0.1, "", 0.0)},
        {"'task' is missing": [2], "'y' is missing": [4]},
    )


def test_a_long_file_comes_in_bounded_chunks_with_rising_progress(save):
    with open_table(save("task,y\n" + "a,1\n" * 200_000), FileOptions()) as table:
        chunks = list(table.rows(TASK, Skips(strict=True)))
    assert sum(len(rows.lines) for rows in chunks) == 200_000
    assert max(len(rows.lines) for rows in chunks) < 100_000
    assert 0 < chunks[0].fraction < chunks[-1].fraction == 1


@pytest.mark.skipif(sys.platform == "win32", reason="needs /dev/fd")
def test_a_pipe_can_be_read_twice_and_has_the_digest_of_its_content(save):
    reading, writing = os.pipe()
    os.write(writing, gzip.compress(CLEAN.encode()))
    os.close(writing)
    with open_table(f"/dev/fd/{reading}", FileOptions()) as table:
        passes = [next(table.rows(PAIR, Skips(strict=True))).targets.tolist() for _ in range(2)]
        digest = table.digest()
    os.close(reading)
    assert passes == [[1.5, -20, 1234.25]] * 2
    for text in (CLEAN, CLEAN + "a,b,1\n"):
        with open_table(save(text), FileOptions()) as table:
            assert (table.digest() == digest) == (text == CLEAN)


SCRIPT = """
import sys
from coolnet._tables.files import FileOptions, RowSpec, Skips, open_table, read_matrix

class Watch:
    def find_spec(self, name, *_):
        if name == "pandas":
            print("pandas")

sys.meta_path.insert(0, Watch())
read_matrix(sys.argv[1], FileOptions())
for path in sys.argv[2:]:
    with open_table(path, FileOptions()) as table:
        table.is_numeric("cost")
        print(sum(len(r.lines) for r in table.rows(RowSpec(("from", "to"), "cost"), Skips(False))))
"""


def test_standard_input_is_read_and_no_reader_loads_pandas(save):
    files = [",a,b\na,0,\nb,1,0\n", SEMICOLONS, VARIANTS["jsonl"], VARIANTS["jsonl"] + "[\n"]
    files.append(parquet({"from": [1.0, math.nan], "to": [2, 3], "cost": [Decimal(1)] * 2}))
    paths = [save(data, str(index)) for index, data in enumerate(files)]
    command = [sys.executable, "-c", SCRIPT, *paths, "-"]
    done = subprocess.run(command, input=MESSY, capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["3", "3", "3", "1", "2"]
