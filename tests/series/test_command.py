"""`cool forecast` and `forecast`, on the shapes of table that people keep."""

import io
import re

import numpy as np
import pandas as pd
import pytest

from commands import cool
from coolnet import InputError, Model, Problem
from panels import learned, panel, seasonal

COLUMNS = ["--task", "store", "--target", "sales"]


@pytest.fixture
def forecast(tmp_path):
    """Returns the rows that the command prints, and what it says."""

    def run(table, *flags, status=0):
        if table is not None:
            table.to_csv(tmp_path / "table.csv", index=False)
        done = cool(
            "forecast", *["table.csv"] * (table is not None), *flags, status=status, cwd=tmp_path
        )
        exact = dict.fromkeys(["prediction", "lower", "upper"], float)
        rows = None if status else pd.read_csv(io.StringIO(done.stdout), converters=exact)
        return rows, done.stderr

    return run


def test_the_command_sorts_by_time_and_prints_what_the_method_returns(forecast):
    table = seasonal(40, 4)
    rows, _ = forecast(
        table.sort_values("date", ascending=False, kind="stable"),
        *COLUMNS,
        "--horizon",
        3,
        "--interval",
        0.8,
    )
    expected = learned(table).forecast(3, level=0.8).to_pandas()
    assert list(rows) == ["store", "date", "prediction", "lower", "upper"]
    assert rows.values.tolist() == expected.astype({"date": str}).values.tolist()


@pytest.mark.parametrize(
    ("step", "start", "coming"),
    [
        ("ME", "2020-09-30", ["2024-01-31", "2024-02-29"]),
        ("QE", "2013-03-31", ["2023-03-31", "2023-06-30"]),
        ("B", "2024-01-01", ["2024-02-26", "2024-02-27"]),
        ("14D", "2024-01-05", ["2025-07-18", "2025-08-01"]),
        ("6h", "2024-01-01 03:00", ["2024-01-11 03:00:00", "2024-01-11 09:00:00"]),
        ("bh", "2024-01-01 09:00", ["2024-01-06 09:00:00", "2024-01-06 10:00:00"]),
    ],
)
def test_dates_go_on_as_the_tables_do(step, start, coming, forecast):
    rows, _ = forecast(panel(np.arange(40.0)[:, None], step, start), *COLUMNS, "--horizon", 2)
    assert rows.date.tolist() == coming


def test_years_stay_years(forecast):
    table = pd.DataFrame({"store": "a", "year": range(1990, 2020), "sales": np.arange(30.0)})
    assert forecast(table, *COLUMNS, "--horizon", 2)[0].year.tolist() == [2020, 2021]


@pytest.mark.parametrize(
    ("dates", "coming"),
    [
        (np.round(1949 + np.arange(30) / 12, 3), "1951-07-01"),
        (pd.date_range("2020-11-02", "2021-01-04", freq="7D").strftime("%G W%V"), "2021-01-11"),
    ],
)
def test_fractions_of_years_and_numbered_weeks_are_dates(dates, coming, forecast):
    rows, said = forecast(pd.DataFrame({"time": dates, "sales": 5}), "--horizon", 1)
    assert rows.time.tolist() == [coming]
    assert f"{len(dates)} rows of 1 series" in said


def test_it_names_the_series_whose_zeros_may_have_no_row(forecast):
    table = panel(np.random.default_rng(0).poisson([30, 1], (90, 2)), "B")
    assert "lack" not in forecast(table, *COLUMNS, "--horizon", 1)[1]
    sold = table.query("sales > 0")
    rows, said = forecast(sold, *COLUMNS, "--horizon", 1)
    assert "1 series lack over 10% of their dates: 's1'" in said
    summed, said = forecast(sold, *COLUMNS, "--horizon", 1, "--every", "day")
    assert "lack" not in said
    assert summed.prediction[1] < 0.8 * rows.prediction[1]


def test_an_update_does_not_take_the_end_of_a_week_for_all_of_it(forecast):
    table, flags = panel(np.full((70, 1), 10)), ["--every", "week", "--horizon", 1]
    forecast(table[:63], *COLUMNS, *flags, "--save", "model.db")
    rows, said = forecast(table[69:], "--model", "model.db", *flags)
    assert "left out the first week, from 2021-03-08" in said
    assert rows.prediction[0] == pytest.approx(70, rel=0.01)


def test_tasks_may_be_listed_with_commas(forecast):
    table = seasonal(12, 2).assign(item="tea")
    rows, _ = forecast(table, "--task", "store,item", "--target", "sales", "--horizon", 1)
    assert rows[["store", "item"]].values.tolist() == [["s0", "tea"], ["s1", "tea"]]


def test_an_instant_is_the_same_however_it_is_spelled(forecast):
    hours = pd.date_range("2024-03-20", "2024-10-26 23:00", freq="h", tz="Europe/Paris")[-5200:]
    table = pd.DataFrame({"store": "a", "date": hours, "sales": 50.0 + 30 * (hours.hour == 8)})
    rows, _ = forecast(table, *COLUMNS, "--horizon", 10, "--save", "model.db")
    assert rows.date[2:4].tolist() == ["2024-10-27 02:00:00+02:00", "2024-10-27 02:00:00+01:00"]
    assert rows.date[rows.prediction.argmax()] == "2024-10-27 08:00:00+01:00"
    in_utc = table.assign(date=hours.tz_convert("UTC"))
    again, said = forecast(in_utc, "--model", "model.db", "--horizon", 10)
    assert again.equals(rows)
    assert "0 new rows; passed over 5,200" in said


def test_a_series_that_ended_is_left_out_and_one_a_little_behind_is_not(forecast):
    table = seasonal(40, 3).query(
        "(store != 's0' or date < '2019') and (store != 's1' or date < '2021-04')"
    )
    rows, said = forecast(table, *COLUMNS, "--horizon", 1)
    assert rows[["store", "date"]].values.tolist() == [["s1", "2021-05-01"], ["s2", "2021-05-01"]]
    assert "left out 1 series that ended over 6 months before 2021-04-01: 's0'" in said


def test_only_what_is_known_ahead_is_used(forecast, tmp_path):
    random = np.random.default_rng(0)
    deal = 1 * (random.random(64) < 0.3)
    sales = (100 + 50 * deal[:, None]) * random.lognormal(0, 0.02, (64, 3))
    table = panel(sales, "7D", deal=deal, visits=sales / 3, area=np.tile([5, 7, 9], (64, 1)))
    table[-12:][["store", "date", "deal"]].to_csv(tmp_path / "plan.csv", index=False)
    rows, said = forecast(table[:-12], *COLUMNS, "--future", "plan.csv")
    assert rows.prediction.tolist() == pytest.approx(table.sales[-12:].tolist(), rel=0.08)
    assert re.search("not used +'visits'", said)
    assert re.search("constant +'area'", said)
    table[-12::3][["date", "deal"]].to_csv(tmp_path / "plan.csv", index=False)  # one for all stores
    for_all, _ = forecast(table[:-12], *COLUMNS, "--future", "plan.csv")
    assert sorted(for_all.prediction) == sorted(rows.prediction)


@pytest.mark.parametrize("shape", ["by date", "by series"])
def test_a_wide_table_gives_the_same_and_can_be_updated(shape, forecast):
    table = seasonal(40, 4).astype({"date": str})
    index, columns = ("store", "date") if shape == "by date" else ("date", "store")
    flags = ["--task", "store"] if shape == "by date" else []

    def wide(rows):
        return rows.pivot(index=index, columns=columns, values="sales").reset_index()

    expected = forecast(table, *COLUMNS, "--horizon", 2)[0].prediction.tolist()
    assert forecast(wide(table), *flags, "--horizon", 2)[0].prediction.tolist() == expected
    forecast(wide(table[:-8]), *flags, "--horizon", 2, "--save", "model.db")
    rows, said = forecast(wide(table), "--model", "model.db", "--horizon", 2)
    assert rows.prediction.tolist() == expected
    assert "8 new rows; passed over 152" in said


def test_a_word_in_a_wide_table_costs_only_its_cell(forecast):
    wide = seasonal(20, 4).pivot(index="date", columns="store", values="sales").astype(object)
    wide.iloc[-1, 0] = None
    expected, _ = forecast(wide.reset_index(), "--horizon", 1)
    wide.iloc[-1, 0] = "withheld"
    rows, said = forecast(wide.reset_index(), "--horizon", 1)
    assert rows.equals(expected)
    assert "'withheld' (line 21)" in said


def test_targets_choose_among_a_wide_tables_series(forecast):
    wide = seasonal(20, 4).pivot(index="date", columns="store", values="sales").reset_index()
    assert forecast(wide, "--target", "s3,s1", "--horizon", 1)[0].series.tolist() == ["s1", "s3"]


def test_receipts_are_summed_by_whole_periods_with_zeros_between(forecast):
    random = np.random.default_rng(0)
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.sort(random.uniform(0, 213, 3000)), "D")
    stores = random.choice(["busy", "rare"], 3000, p=[0.99, 0.01])
    stores[0] = "rare"
    receipts = pd.DataFrame({"store": stores, "date": times.round("s"), "sales": 2})
    assert "--every" in forecast(receipts, *COLUMNS, "--horizon", 2, status=2)[1]
    rows, said = forecast(receipts, *COLUMNS, "--horizon", 2, "--every", "week")
    assert "left out the last week, from 2024-07-29" in said
    weeks = receipts.date.dt.to_period("W").dt.start_time
    sums = receipts.pivot_table("sales", weeks, "store", "sum", fill_value=0)[:-1][["rare", "busy"]]
    summed, _ = forecast(sums.stack().rename("sales").reset_index(), *COLUMNS, "--horizon", 2)
    assert rows.equals(summed)


def test_the_backtest_is_what_forecasting_from_each_origin_gives(forecast):
    table, errors = seasonal(60, 5), []
    for cut in (240, 260, 280):
        past, coming = table[:cut], table[cut : cut + 20]
        naive = np.tile(past.sales[-5:], 4), table.sales[cut - 60 : cut - 40]
        errors.append(
            np.abs(np.array([learned(past).predict_many(coming), *naive]) - coming.sales.values)
        )
    said = forecast(table, *COLUMNS, "--horizon", 4)[1]
    printed = re.search(
        r"absolute error +(\S+) \(the last value: (\S+); the last season: (\S+)\)", said
    )
    numbers = [float(each.replace(",", "")) for each in printed.groups()]
    assert numbers == pytest.approx(np.hstack(errors).mean(axis=1), rel=1e-3)


def test_it_says_when_a_naive_forecast_did_better(forecast):
    stairs = np.where(np.arange(40) < 30, np.arange(40), 30.0)[:, None] ** 2
    said = forecast(panel(stairs, "YS"), *COLUMNS, "--horizon", 3)[1]
    assert "A naive forecast did better: repeating the last value" in said
    line = np.arange(40.0)[:, None] * [7, 9]
    said = forecast(panel(np.hstack([stairs, line]), "7D"), *COLUMNS, "--horizon", 3)[1]
    assert "2 better than the last value, 1 worse" in said
    assert "season" not in said  # none has passed


def test_run_too_learns_only_the_new_rows_of_a_grown_file(forecast, tmp_path):
    table = seasonal(30, 4)
    forecast(table[:-8], *COLUMNS, "--horizon", 1, "--save", "model.db")
    table.to_csv(tmp_path / "grown.csv", index=False)
    for new in (8, 0):
        done = cool("run", "grown.csv", "--model", "model.db", "--save", "model.db", cwd=tmp_path)
        assert f"passed over {120 - new}" in done.stderr
        assert Model.load(tmp_path / "model.db").status()["events"] == 120


def test_names_stay_text_in_the_report_and_the_csv(forecast, tmp_path):
    names = {"s7": "<script>alert(1)</script>", "s6": "=1+1", "s5": "$x^$"}
    rows, _ = forecast(
        seasonal(40, 8).replace(names), *COLUMNS, "--horizon", 3, "--report", "page.html"
    )
    page = (tmp_path / "page.html").read_text()
    assert "'=1+1" in rows.store.tolist()
    assert "<script" not in page
    assert "&lt;script&gt;" in page
    assert page.count("<svg") == 1 + 6 + 6 + 1


@pytest.mark.parametrize(
    ("change", "flags", "cause"),
    [
        (lambda t: t, ["--horizon", 10**9], "limit of 10,000"),
        (lambda t: t.assign(store=t.index % 1200), ["--horizon", 9000], "limit of 10,000,000 rows"),
        (lambda t: t, ["--horizon", 1, "--every", "week"], "gives only the month"),
        (
            lambda t: t.assign(date=(2000 + t.index // 100 / 5).astype(str)),
            ["--horizon", 1, "--time", "date"],
            "most dates cannot be read",
        ),
        (
            lambda t: t.assign(store=t.index, date=t.date + pd.Timedelta("9h")),
            ["--horizon", 1, "--every", "hour"],
            "limit of 50,000,000",
        ),
        (lambda t: t, [], "--horizon"),
        (lambda t: t.drop(columns="date"), ["--horizon", 1], "no column of dates"),
        (lambda t: pd.concat([t, t]), ["--horizon", 1], "occurs 2 times"),
        (
            lambda t: t.assign(store="a", shop=t.store),
            ["--horizon", 1],
            "several rows for one 'store' and 'date'. The other columns are 'shop'",
        ),
    ],
)
def test_what_cannot_be_forecast_is_refused_by_name(change, flags, cause, forecast):
    assert cause in forecast(change(seasonal(48, 100)), *COLUMNS, *flags, status=2)[1]


def test_a_model_without_a_clock_is_told_so():
    with pytest.raises(InputError, match="needs the series rule"):
        Model(Problem.from_dict({"tasks": {"limit": 1}})).forecast(1)


def test_run_says_that_a_table_is_wide_or_repeated(tmp_path):
    table = seasonal(12, 6).astype({"date": str})
    table.pivot(index="store", columns="date", values="sales").to_csv(tmp_path / "wide.csv")
    done = cool("run", tmp_path / "wide.csv", "--task", "store", "--target", "2018-12-01")
    assert "is wide" in done.stderr
    table.loc[table.index.repeat(3)].to_csv(tmp_path / "thrice.csv", index=False)
    assert "occurs 3 times" in cool("run", tmp_path / "thrice.csv", *COLUMNS).stderr


@pytest.mark.parametrize("rule", ["series", "filter"])
def test_score_notes_strangers_and_without_a_clock_far_dates(rule, tmp_path):
    table = seasonal(48, 3).replace({"s1": "Northgate"})
    table[:108].to_csv(tmp_path / "past.csv", index=False)
    cool("run", "past.csv", *COLUMNS, "--rule", rule, "--save", "model.db", cwd=tmp_path)
    table[108:111].to_csv(tmp_path / "next.csv", index=False)
    assert not cool("score", "next.csv", "--model", "model.db", cwd=tmp_path).stderr
    table[108:].replace({"Northgate": "Northgat"}).to_csv(tmp_path / "year.csv", index=False)
    said = cool("score", "year.csv", "--model", "model.db", cwd=tmp_path).stderr
    assert "12 rows name a task that was never learned" in said
    assert "'Northgat' (did you mean 'Northgate'?)" in said
    assert ("far past the last that was learned, 2020-12-01" in said) == (rule == "filter")
