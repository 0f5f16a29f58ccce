"""Amounts and dates, as people spell them."""

import datetime as dt
import math
import random

import pytest

from coolnet._tables.encoder import Encoder
from coolnet._tables.spelling.dates import read_date
from coolnet_common.errors import InputError
from coolnet_common.problem.file import build_problem

EPOCH = dt.datetime(1970, 1, 1)


def table(column, cells, delimiter=","):
    rows = [["store", column, "sales"], *(["a", f'"{c}"', str(k % 5)] for k, c in enumerate(cells))]
    return "".join(delimiter.join(row) + "\n" for row in rows)


def with_x(version=2):
    tasks, target = {"columns": ["store"], "limit": 9}, {"column": "sales"}
    return build_problem(
        {"format": version, "tasks": tasks, "target": target, "features": [{"name": "x"}]}
    )


AMOUNTS = {
    "$84.23 ": 84.23, "$1,020": 1020, "-$5": -5, "$-5": -5, "($1,200.50)": -1200.5, "$ (7)": -7,
    "$ -": 0, "US$ 3": 3, "12.5 EUR": 12.5, "1.234,50 €": 1234.5, "R$ 2,50": 2.5, "Rs. 40": 40,
    "7%": 0.07, "12,5 %": 0.125, "(3%)": -0.03, "0:06:47": 407, "26:00:00.5": 93_600.5, "6:47": 407,
    "-0:01:00": -60, "1 days 02:00:00": 93_600, "-1 day, 23:00:00": -3600, "PT1H2M": 3720,
    "1h 5m": 3900, "12 min": 720, "1.5 hours": 5400, "TRUE": 1,
}  # fmt: skip


@pytest.mark.parametrize("cell", AMOUNTS)
def test_an_amount_is_a_number_from_format_2_on(reading, cell):
    text = table("x", [cell, "2"])
    assert reading(text, with_x()).features["x"] == [AMOUNTS[cell], 2]
    assert Encoder(with_x()).one([cell]) == ([AMOUNTS[cell]], ())
    assert reading(text, with_x(1)).skipped == {"'x' is not a number": [2]}


@pytest.mark.parametrize("cell", ["5m", "5 km", "1950s", "P3M", "$", "%", "$5k", "1:75", "5$5"])
def test_what_only_looks_like_an_amount_is_refused(reading, cell):
    assert reading(table("x", [cell, "2"]), with_x()).skipped == {"'x' is not a number": [2]}


def test_a_missing_number_costs_the_row_in_format_1_alone(reading):
    text = table("x", ["", "NA", "nan", "1", "inf"])
    assert reading(text, with_x()).features["x"] == [None, None, None, 1]
    assert reading(text, with_x(1)).lines == [5]


@pytest.mark.parametrize("delimiter", ";\t")
def test_the_commas_in_money_are_no_delimiters(reading, delimiter):
    text = "store;x;sales\na;5%;$1,200.50\nb;7%;$950.00\nb;7%;$2,000.00\n".replace(";", delimiter)
    assert reading(text).targets == [1200.5, 950, 2000]


def test_a_bare_number_shows_that_its_neighbours_are_thousands(reading):
    assert reading(table("x", ["5,320", "960"]), with_x()).features["x"] == [5320, 960]
    with pytest.raises(InputError, match="'5,320' is ambiguous"):
        reading(table("x", ["5,320", "7,896"]), with_x())


def moments():
    draw = random.Random(0)
    hours = sorted(draw.sample(range(24 * 800), 80))
    return [dt.datetime(2021, 1, 1) + dt.timedelta(hours=h, minutes=h % 60) for h in hours]


SPELLINGS = {
    "%Y-%m-%dT%H:%M:%S": "iso", "%Y-%m-%d %H:%M:%S.%f+09:00": "iso", "%Y/%m/%d %H:%M": "iso",
    "%Y-%m-%dT%H:%MZ": "iso", "%d %B %Y, %H:%M": "iso", "%a %b %d %H:%M:%S UTC %Y": "iso",
    "%A, %B %d, %Y at %I:%M %p": "iso", "%d-%b-%y %H:%M": "iso", "%d/%b/%Y:%H:%M:%S -0700": "iso",
    "%d/%m/%Y %H:%M": "dmy", "%d.%m.%y %H:%M": "dmy", "%m/%d/%Y %I:%M:%S %p": "mdy",
    "%m-%d-%y %H:%M": "mdy",
}  # fmt: skip


@pytest.mark.parametrize("pattern", SPELLINGS)
def test_a_date_gives_its_weekday_hour_and_season(reading, pattern):
    found = reading(table("at", [f"{moment:{pattern}}" for moment in moments()]))
    assert {feature.spelling for feature in found.problem.features} == {SPELLINGS[pattern]}
    assert found.features["at.weekday"] == [f"{moment:%A}" for moment in moments()]
    hours = [math.sin(2 * math.tau * (m.hour + m.minute / 60) / 24) for m in moments()]
    assert found.features["at.hour.sin2"] == pytest.approx(hours)
    seasons = [math.cos(math.tau * (int(f"{m:%j}") - 1) / 365) for m in moments()]
    assert found.features["at.season.cos1"] == pytest.approx(seasons, abs=0.02)
    assert found.warnings == []


@pytest.mark.parametrize(
    ("cell", "spelling", "moment"),
    [
        ("20240312", "iso", (2024, 3, 12)),
        ("2024-03", "iso", (2024, 3, 1)),
        ("Mar-24", "iso", (2024, 3, 1)),
        ("2024 Q2", "iso", (2024, 4, 1)),
        ("Sept. 3rd, 1999 12 am", "iso", (1999, 9, 3)),
        ("2024年3月12日", "iso", (2024, 3, 12)),
        ("2024-03-12", "mdy", (2024, 3, 12)),
        ("24/03/12", "ymd", (2024, 3, 12)),
        ("45363.5", "serial", (2024, 3, 12, 12)),
        ("1710201600", "unix", (2024, 3, 12)),
        *((cell, "dmy", None) for cell in ("31/02/2024", "1.5", "2024", "May", "12-Mar", "9:30")),
    ],
)
def test_one_date(cell, spelling, moment):
    found = read_date(cell, spelling)
    assert (found and EPOCH + dt.timedelta(seconds=found.local)) == (
        moment and dt.datetime(*moment)
    )


@pytest.mark.parametrize(
    ("step", "count", "pattern", "parts"),
    [
        (24, 30, "%F", {"weekday"}),
        (24 * 7, 60, "%F", {"season"}),
        (24 * 30.5, 24, "%Y-%m", {"season"}),
        (1, 48, "%F %T", {"hour"}),
        (1, 48, "%H:%M", {"hour"}),
        (24 * 365.25, 12, "%F", set()),
    ],
)
def test_a_date_gives_only_the_cycles_that_it_goes_through(reading, step, count, pattern, parts):
    dates = [dt.datetime(2020, 1, 9) + dt.timedelta(hours=step * k) for k in range(count)]
    found = reading(table("at", [f"{date:{pattern}}" for date in dates]), rule="filter")
    assert {feature.part for feature in found.problem.features} == parts


def test_a_season_is_found_beyond_the_read_ahead(reading, monkeypatch):
    monkeypatch.setattr("coolnet._infer.sample.READ_AHEAD_CELLS", 0)
    dates = [dt.date(2020, 1, 1) + dt.timedelta(k // 20) for k in range(8000)]
    assert "at.season.sin1" in reading(table("at", dates), rule="adaptive").features


def test_an_ambiguous_date_names_the_flag_that_settles_it(reading):
    text = table("at", [f"{day:02}/03/2024" for day in range(1, 13)])
    message = "'01/03/2024' is ambiguous; it is 2024-03-01 with --dates dmy and 2024-01-03 with"
    with pytest.raises(InputError, match=message):
        reading(text)
    problem = reading(text, options={"dates": "dmy"}, rule="filter").problem
    assert reading(text, problem).features["at.weekday"][0] == "Friday"
    assert reading(text, problem, options={"dates": "mdy"}).features["at.weekday"][0] == "Wednesday"
    (reason,) = reading(text + "a,03/25/2024,1\n", problem).skipped
    assert "--dates" in reason


def test_the_order_may_be_settled_far_below(reading):
    cells = ["01/03/2024"] * 3000 + [f"{day}/03/2024" for day in range(2, 14)]
    assert reading(table("at", cells), rule="adaptive").features["at.weekday"][0] == "Friday"


def test_a_file_out_of_order_is_pointed_out_and_can_be_sorted(reading):
    cells = ["2024-03-09", "", "2024-03-01 09:00+09:00", "2024-03-09", "2024-03-01 01:00Z"]
    (warning,) = reading(table("at", cells)).warnings
    assert "not oldest first" in warning
    assert "--sort-by at" in warning
    found = reading(table("at", cells), options={"sort_by": "at"})
    assert (found.lines, found.warnings) == ([4, 6, 2, 5, 3], [])
    assert reading(table("year", [2001, 1999, 2000]), options={"sort_by": "year"}).lines == [
        3,
        4,
        2,
    ]


def test_firsts_of_months_over_several_years_are_not_ambiguous(reading):
    firsts = [f"{month}/1/{year}" for year in (2023, 2024) for month in range(1, 13)]
    assert reading(table("at", firsts)).problem.time.step == "month"


def test_a_spreadsheets_error_is_an_empty_cell(reading):
    found = reading(table("x", ["1", "#DIV/0!", "3", "#VALUE!", "5"]))
    assert (found.features["x"], found.skipped) == ([1, None, 3, None, 5], {})
