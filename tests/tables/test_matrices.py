"""Matrices with and without labels, and CSV that is safe to open."""

import io

import numpy as np
import pytest

from commands import cool_json
from coolnet._tables.files import FileOptions, Matrix, read_matrix, write_matrix
from coolnet._tables.files.formulas import safe_cell
from coolnet_common.errors import InputError

VALUES = [[0, 1.5, np.nan], [3, 0, 4], [5, 6, 0]]
BARE = "0,1.5,\n3,0,4\n5,6,0\n"
FRAMED = ",a,b,c\na,0,1.5,\nb,3,0,4\nc,5,6,0\n"
ABC = ["a", "b", "c"]


@pytest.fixture
def read(tmp_path):
    def read(text, **flags):
        (tmp_path / "matrix.csv").write_bytes(text.encode())
        return read_matrix(str(tmp_path / "matrix.csv"), FileOptions(**flags))

    return read


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        (BARE, None),
        (BARE.replace("0", "-"), None),
        (BARE.replace("0", ""), None),
        (BARE.replace("0", "9999"), None),
        ("Costs\n\n" + BARE.replace("\n", ",\n\n") + ",,,\n", None),
        (BARE.replace(",", ";").replace(".", ","), None),
        (FRAMED, ABC),
        ("from" + FRAMED, ABC),
        (FRAMED[1:], ABC),
        (FRAMED.replace("\n", ",\n").replace("c,\n", "c\n"), ABC),
        (FRAMED.replace(",a,b,c", ",A,B,C"), ABC),
        ("Costs,,,\nYear,2014,,\n,,,\n" + FRAMED, ABC),
        ("a,b,c\n" + BARE, ABC),
        (FRAMED.partition("\n")[2], ABC),
        (",c,a,b\na,,0,1.5\nb,4,3,0\nc,0,5,6\n", ABC),
        (",30,10,20\n10,,0,1.5\n20,4,3,0\n30,0,5,6\n", ["10", "20", "30"]),
        ("0,1,2\n" + BARE, ["0", "1", "2"]),
        ("007,0,1.5,\n8,3,0,4\n9,5,6,0\n", ["007", "8", "9"]),
        ("place,street,a,b,c\na,Elm,0,1.5,\nb,Oak,3,0,4\nc,Ash,5,6,0\n", ABC),
        (FRAMED.replace("a", "NA"), ["NA", "b", "c"]),
    ],
)
def test_a_layout_gives_the_same_matrix(read, text, labels):
    matrix = read(text)
    np.testing.assert_array_equal(matrix.values, VALUES)
    assert matrix.labels == labels


@pytest.mark.parametrize(
    ("text", "flags"),
    [("0,,\n7.2,0,\n3.8,7.1,0\n", []), ("0,,3.8\n7.2,0,\n,7.1,0\n", ["--symmetric"])],
)
def test_half_a_matrix_is_mirrored_and_left_as_it_is(text, flags):
    result = cool_json("project", "-", *flags, input=text)
    assert result["matrix"] == [[0, 7.2, 3.8], [7.2, 0, 7.1], [3.8, 7.1, 0]]


def test_columns_may_be_aligned_with_spaces(read):
    assert read("  0  1.5\n 12    0 \n").values.tolist() == [[0, 1.5], [12, 0]]


def test_a_place_with_no_known_cost_is_kept(read):
    values = read(",,1\n,,\n2,,\n").values
    np.testing.assert_array_equal(values, [[0, np.nan, 1], [np.nan, 0, np.nan], [2, np.nan, 0]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Title\n" + FRAMED.replace("4", "far"), "line 4, column 4: 'far' is not a number"),
        (BARE.replace("3", "NaN"), "line 2, column 1: 'NaN' is NaN"),
        (BARE.replace("6", "inf"), "line 3, column 2: 'inf' is infinite"),
        (BARE.replace("6", "NA"), "leave the cell empty"),
        ("0,1,2\n7,0,\n3,5,0\n", "line 1 looks like the numbers of the columns"),
        ("p,q,x,y\na,Elm,0,1\nb,Oak,1,0\n", "columns 1, 2 hold text"),
        ("0,1,2\n1,0,4\n", "2 rows by 3 columns"),
        (FRAMED + "Total,8,7.5,4\n", "5 rows by 4 columns"),
        ("0,1,2\n3,0\n5,6,0\n", "line 2: '3,0' does not have the 3 cells"),
        (FRAMED.replace("\nc", "\nd"), "line 4: no column is labelled 'd'"),
        (FRAMED.replace("c", "b"), "2 columns are labelled 'b'"),
        ("0;1.234\n5;0\n", "line 1, column 2: '1.234' is ambiguous"),
        (",1,2\n1,,3\n2,4,\n", "--header-line 1"),
        ('{"a": 1}\n', "must be CSV or TSV"),
    ],
)
def test_a_bad_matrix_is_explained(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_the_header_line_settles_numeric_labels(read):
    matrix = read(",1,2\n1,,3\n2,4,\n", header_line=1)
    assert (matrix.values.tolist(), matrix.labels) == ([[0, 3], [4, 0]], ["1", "2"])


@pytest.mark.parametrize("known", [0, 0.5, 1])
@pytest.mark.parametrize("size", [1, 2, 3, 7, 150])
@pytest.mark.parametrize("names", [None, "", '=a;b,"c"\n\'@', "'-x|"])
def test_a_written_matrix_reads_back_exactly(read, size, known, names):
    draw = np.random.default_rng(size)
    values = np.where(draw.random((size, size)) < known, draw.lognormal(0, 9, (size, size)), np.nan)
    np.fill_diagonal(values, 0)
    labels = None if names is None else [f"{names}{index}" for index in range(size)]
    file = io.StringIO()
    write_matrix(file, Matrix(values, labels))
    matrix = read(file.getvalue())
    np.testing.assert_array_equal(matrix.values, values)
    assert matrix.labels == labels


def test_written_labels_cannot_run():
    file = io.StringIO()
    write_matrix(file, Matrix(np.zeros((1, 1)), ["=A1"]))
    assert file.getvalue() == "from/to,'=A1\n'=A1,0.0\n"


@pytest.mark.parametrize(
    "name", ["=A1", "+A1", "-2+3", "@SUM(A1)", "\tx", "\rx", " =A1", "\uff1dA"]
)
def test_a_formula_is_made_text(name):
    assert safe_cell(name) == "'" + name


def test_a_formula_after_another_delimiter_is_made_text():
    assert safe_cell("a;=A1") == "a;'=A1"


@pytest.mark.parametrize("name", ["", "Main St", "-3", "+1.5e3", "a-b=c", "'t Hoekje", "007"])
def test_an_ordinary_name_is_left_alone(name):
    assert safe_cell(name) == name


def test_titles_in_any_column_and_a_column_of_notes_are_passed_over(tmp_path):
    lines = [
        ",A title,,,",
        ",,,,",
        ",,More,,",
        "Miles,,a,b,c",
        "a,1 St,0,,",
        "b,2 St,7,0,",
        "c,3 St,4,6,0",
    ]
    (path := tmp_path / "titled.csv").write_text("\n".join(lines))
    matrix = read_matrix(str(path), FileOptions())
    assert (matrix.labels, matrix.values[2].tolist()) == (["a", "b", "c"], [4, 6, 0])
