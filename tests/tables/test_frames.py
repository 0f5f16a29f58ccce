"""A cell means the same in a file, in a data frame and as one value from Python."""

import datetime as dt
import io
import json
import subprocess
import sys
import uuid
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from coolnet._tables.encoder import Encoder
from coolnet._tables.files import Skips, open_table
from coolnet._tables.stream import read_to_score
from coolnet_common.errors import InputError
from coolnet_common.problem.file import build_problem, load_problem, render_problem

CSV = """store,price,open,kind,wait,when,sales
12345678901,1.5,true,a,0:01:30,2024-03-01 08:00:00,1
7,,false,,1:00:00,2024-03-02 20:30:00,2
,2,true,b,,2024-03-04 09:00:00,3
7,2.25,,b,0:00:00.5,,4
7,3,true,b,26:00:00,2024-03-09 23:00:00,5
"""
WAITS = [90, 3600, None, 0.5, 93_600]
TIMES = [(1, 8), (2, 20, 30), (4, 9), None, (9, 23)]
COLUMNS = {
    "store": [12345678901.0, 7.0, float("nan"), 7.0, 7.0],
    "price": [1.5, None, 2, 2.25, 3],
    "open": [True, False, True, None, True],
    "kind": ["a", None, "b", "b", "b"],
    "wait": [wait and dt.timedelta(seconds=wait) for wait in WAITS],
    "when": [time and dt.datetime(2024, 3, *time) for time in TIMES],
    "sales": [1, 2, 3, 4, 5],
}


def parquet(columns, **options):
    file = io.BytesIO()
    pq.write_table(pa.table(columns), file, **options)
    return file.getvalue()


def pandas(**settings):
    return pytest.importorskip("pandas").DataFrame(COLUMNS, **settings)


def polars():
    return pytest.importorskip("polars").DataFrame(COLUMNS, strict=False)


def categorical_polars():
    return polars().cast({"kind": pytest.importorskip("polars").Categorical})


TABLES = {
    "dict": lambda: COLUMNS,
    "records": lambda: pa.table(COLUMNS).to_pylist(),
    "numpy": lambda: (
        COLUMNS
        | {
            "price": np.ma.masked_equal([1.5, 0, 2, 2.25, 3], 0),
            "wait": np.array(COLUMNS["wait"], "m8[ms]"),
            "when": np.array(COLUMNS["when"], "M8[m]"),
        }
    ),
    "mixed": lambda: (
        COLUMNS
        | {
            "store": [12345678901, "7", None, 7.0, np.int8(7)],
            "price": ["$1.50", "NA", 2, Decimal("2.25"), np.float32(3)],
        }
    ),
    "arrow": lambda: pa.table(COLUMNS),
    "arrow stream": lambda: pa.table(COLUMNS).to_reader(2),
    "parquet": lambda: parquet(COLUMNS),
    "pandas": pandas,
    "pandas objects": lambda: pandas(dtype=object),
    "pandas nullable": lambda: pandas().convert_dtypes(),
    "pandas categorical": lambda: pandas().astype(dict.fromkeys(["store", "kind"], "category")),
    "pandas index": lambda: pandas().set_index("store"),
    "pandas zoned": lambda: pandas().assign(when=lambda f: f.when.dt.tz_localize("Asia/Tokyo")),
    "polars": polars,
    "polars categorical": categorical_polars,
}


@pytest.mark.parametrize("kind", TABLES)
def test_a_table_is_read_as_its_csv_is(reading, kind):
    expected, found = reading(CSV), reading(TABLES[kind]())
    assert found.tasks == expected.tasks == ["12345678901", "7", "7", "7"]
    assert found.features["price"] == [1.5, None, 2.25, 3]
    assert found.features["wait"] == [90, 3600, 0.5, 93_600]
    assert found.features["when.weekday"] == ["Friday", "Saturday", None, "Saturday"]
    assert (found.problem, found.features) == (expected.problem, expected.features)
    assert found.skipped == {"'store' is missing": [3]}


def test_bins_and_periods_are_read_as_they_print(reading):
    pd = pytest.importorskip("pandas")
    months = pd.period_range("2020-01", periods=2, freq="M")
    found = reading({"store": months, "bin": pd.cut(pd.Series([1, 3]), [0, 2, 4]), "sales": [1, 2]})
    assert (found.tasks, found.features) == (["2020-01", "2020-02"], {"bin": ["(0, 2]", "(2, 4]"]})


def test_an_inferred_problem_survives_its_file(reading, save):
    problem = reading(CSV).problem
    assert load_problem(save(render_problem(problem), "problem.toml")) == problem


def scored(source, problem, verbatim=False):
    with open_table(source) as table:
        return list(read_to_score(table, problem, Skips(), verbatim))


@pytest.mark.parametrize("kind", sorted(TABLES.keys() - {"parquet", "arrow stream"}))
def test_the_encoder_agrees_with_the_reader(reading, save, kind):
    problem = reading(CSV).problem
    (listing,) = scored(save(CSV), problem)
    encoded = Encoder(problem).many(TABLES[kind](), 5)
    np.testing.assert_array_equal(encoded.values[listing.usable], listing.batch.features)


def test_one_event_is_encoded_as_its_row_is(reading, save):
    problem = reading(CSV).problem
    header, *rows = (line.split(",") for line in CSV.replace("\n,", "\n7,").splitlines())
    (listing,) = scored(save(CSV.replace("\n,", "\n7,")), problem)
    encoder = Encoder(problem)
    for row, record, expected in zip(
        rows, TABLES["records"](), listing.batch.features, strict=True
    ):
        for given in (dict(zip(map(str.upper, header), row, strict=True)), row[1:-1], record):
            np.testing.assert_array_equal(encoder.one(given)[0], expected)


FEATURES = [{"name": "x"}, {"name": "kind", "levels": ["", "1", "a"]}]


def problem_of(version):
    tasks = {"columns": ["store"], "limit": 9}
    return build_problem({"format": version, "tasks": tasks, "features": FEATURES})


@pytest.mark.parametrize(
    ("value", "code", "levels"),
    [("A", 2, ()), (" a", 2, ()), (1.0, 1, ()), ("1.0", 1, ()), (True, 1, ()), ("NA", 0, ()),
     (np.nan, 0, ()), ("New", 3, [[], ["New"]])],
)  # fmt: skip
def test_a_level_is_found_or_named(value, code, levels):
    values, late = Encoder(problem_of(2)).one([0, value])
    assert (values[1], late) == (code, levels)


@pytest.mark.parametrize(
    ("version", "given", "message"),
    [
        (2, ["oops", "a"], "'x' is not a number: found 'oops'"),
        (2, ["1,234", "a"], "could be 1234 or 1.234"),
        (2, {"kind": "a", "xx": 1}, "'x' is missing; is 'xx' meant for it"),
        (2, [1], "each of the 2 features"),
        (1, ["$5", "a"], "is not a number"),
        (1, [None, "a"], "is missing"),
    ],
)
def test_a_value_that_cannot_be_encoded_is_explained(version, given, message):
    with pytest.raises(InputError, match=message):
        Encoder(problem_of(version)).one(given)


def test_the_encoder_loads_no_arrow_and_a_dict_no_pandas():
    script = """import sys, coolnet._tables.encoder
assert "pyarrow" not in sys.modules
from coolnet._tables.files import open_table
from coolnet._infer import infer
with open_table({"t": ["a", None, 1], "y": [1, 2, 3], "d": ["2020-01-01"] * 3}) as table:
    infer(table, task="t", target="y")
assert "pandas" not in sys.modules"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_every_row_to_score_is_accounted_for_with_its_own_text(save):
    text = ',store,x,kind\n0, a ,1.50,A\n1,,2,a\n2,b\n\n3,b,oops,"a\nb"\n4,b,,z\n5,c,1,a,"more"\n'
    (listing,) = scored(save(text), problem_of(2), verbatim=True)
    assert listing.lines.tolist() == [2, 3, 4, 6, 8, 9]
    assert listing.usable.tolist() == [True, False, False, False, True, False]
    assert list(zip(*listing.cells, strict=True)) == [
        ("0", " a ", "1.50", "A"),
        ("1", "", "2", "a"),
        ("2", "b", "", ""),
        ("3", "b", "oops", "a\nb"),
        ("4", "b", "", "z"),
        ("5", "c", "1", "a,more"),
    ]
    np.testing.assert_array_equal(listing.batch.features, [[1.5, 2], [np.nan, 3]])
    assert listing.batch.levels == [[], ["z"]]


@pytest.mark.parametrize("write", [parquet, lambda t: json.dumps(pa.table(t).to_pylist()[0])])
def test_columns_of_any_type_are_given_back(save, write):
    table = {"store": [None], "x": [0.25], "kind": ["a"], "tags": [["u", "v"]]}
    (listing,) = scored(save(write(table)), problem_of(2), verbatim=True)
    assert listing.cells == [[""], ["0.25"], ["a"], ['["u", "v"]']]
    assert (len(listing.batch), listing.usable.tolist()) == (0, [False])


def test_ids_in_parquet_keep_their_digits_from_format_2_on(reading):
    data = parquet({"store": [12345678901.0], "x": [1], "kind": ["a"], "target": [1]})
    assert reading(data, problem_of(2)).tasks == ["12345678901"]
    assert reading(data, problem_of(1)).tasks == ["1.2345678901e+10"]
    ids = pa.array([uuid.UUID(int=7).bytes], pa.uuid())
    assert reading(parquet({"store": ids, "sales": [1]})).tasks == [str(uuid.UUID(int=7))]


def test_damaged_parquet_is_refused(reading):
    plain = {"compression": None, "use_dictionary": False, "write_statistics": False}
    columns = {"store": ["north"], "sales": [1]}
    with pytest.raises(InputError, match="checksum"):
        reading(parquet(columns, write_page_checksum=True, **plain).replace(b"north", b"south"))
    with pytest.raises(InputError, match="'store' holds text that is not valid UTF-8"):
        reading(parquet(columns, **plain).replace(b"north", b"n\xffrth"))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"store": ["a"], "sales": [1, 2]}, "'sales' has 2 values, but 'store' has 1"),
        ({"store": "a", "sales": 1}, "'store' must be a sequence"),
        ({"store": [], "sales": []}, "no usable row: it has no rows"),
        (np.zeros((2, 2)), "a table is a data frame"),
    ],
)
def test_what_is_no_table_is_explained(reading, table, message):
    with pytest.raises(InputError, match=message):
        reading(table)


def test_one_row_of_a_frame_is_no_table(reading):
    with pytest.raises(InputError, match="not a Series"):
        reading(pytest.importorskip("pandas").Series({"store": "a", "sales": 1}))
