"""The series rule gives the right answers on synthetic panels whose truth is known."""

import numpy as np
import pandas as pd
import pytest

from cases import assert_same
from coolnet import InputError, Model, Problem
from panels import ahead, learned, panel, seasonal
from sites_in_process import Hub, Spoke, assert_agree

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def random():
    return np.random.default_rng(0)


def off(rows, truth=None):
    return np.abs(rows.p / (rows.sales if truth is None else truth) - 1).mean()


def test_a_line_goes_on(random):
    line = 100 + np.arange(120)[:, None] * random.uniform(1, 3, 10)
    rows = ahead(panel(line + random.normal(size=line.shape), "MS"), 24)
    assert off(rows) < 0.01  # the last value is 12% off
    assert rows.covered.mean() > 0.85


def test_sizes_from_ten_to_ten_billion_are_each_forecast_and_covered(random):
    week = np.array([1, 1, 1, 1, 1.2, 1.5, 0.6])[np.arange(250) % 7, None]
    truth = np.geomspace(10, 1e10, 60) * week
    values = truth * random.normal(1, 0.1, truth.shape)
    values[:222][random.random((222, 60)) < 0.004] = -3  # returns
    rows = ahead(panel(values), 28).assign(truth=truth[-28:].ravel())
    for _, third in rows.groupby(np.tile(np.arange(60) // 20, 28)):
        assert off(third, third.truth) < 0.04
        assert 0.85 < third.covered.mean() < 0.98


def test_a_new_store_has_its_first_december_from_the_others():
    table = seasonal(48, 20)
    table = table[(table.store != "s7") | (table.date >= "2021-06-01")]
    errors = [
        off(ahead(table, 3, **each).query("store == 's7'")[-1:]) for each in ({}, {"alpha": 0})
    ]
    assert errors[0] < 0.12 < 0.3 < errors[1]


@pytest.mark.parametrize(("step", "season"), [("MS", 12), ("QS", 4), ("7D", 52)])
def test_a_fourfold_peak_is_no_outlier(step, season, random):
    peak = np.arange(3 * season) % season == season - 1
    values = np.where(peak, 2000, 500)[:, None] * random.lognormal(0, 0.05, (3 * season, 10))
    assert off(ahead(panel(values, step), 3)[-10:], 2000) < 0.2


def test_a_few_noisy_rows_start_no_runaway_trend():
    rows = learned(panel(np.array([[25.0], [4], [7], [40]]), "7D")).forecast(26)
    assert max(rows["prediction"].to_pylist()) < 3 * 40


def test_one_week_of_the_year_stands_out_from_its_neighbours(random):
    weeks = pd.date_range("2021-01-04", periods=208, freq="7D").isocalendar().week.to_numpy()
    values = 500 * np.where(weeks == 47, 1.5, 1)[:, None] * random.lognormal(0, 0.05, (208, 20))
    totals = ahead(panel(values, "7D"), 12).groupby("date").p.mean().to_numpy()
    peak = weeks[-12:] == 47
    assert totals[peak] > 1.35 * 500
    assert (np.abs(totals[~peak] / 500 - 1) < 0.1).all()


def test_intervals_widen_with_the_time_that_has_passed(random):
    values = 200 + random.normal(size=(251, 100)).cumsum(axis=0) + random.normal(0, 2, (251, 100))
    table, day = panel(values), np.arange(251).repeat(100)
    absent = np.tile(np.arange(100) < 60, 251)
    rows = ahead(table[~absent | (day < 100) | (day == 250)], 1)
    widths = (rows.upper - rows.lower).to_numpy()
    assert 3 < widths[:60].mean() / widths[60:].mean() < 9  # the truth is 4.8
    assert rows.covered[:60].mean() > 0.8


@pytest.mark.parametrize("kind", ["skewed", "rare"])
def test_forecasts_are_means_and_never_negative(kind, random):
    values = random.lognormal(0, 1, (600, 60)) / np.exp(0.5)
    if kind == "rare":
        values = (random.random((600, 60)) < 0.05) * 20.0
    rows = ahead(panel(values), 14)
    assert rows.p.mean() == pytest.approx(1, rel=0.15)
    assert rows.lower.min() >= 0
    assert rows.covered.mean() > 0.87


def test_an_interval_reaches_zero_if_many_amounts_are_zero(random):
    rows = ahead(panel(random.poisson(1.2, (200, 20)) * 12.75), 14)
    assert (rows.sales == 0).mean() > 0.25
    assert rows.covered.mean() > 0.87


@pytest.mark.parametrize("level", [0.1, 0.5, 0.95])
def test_the_absolute_and_quantile_losses_give_their_quantile(level, random):
    settings = {"loss": "absolute"} if level == 0.5 else {"quantile": level}
    rows = ahead(panel(random.lognormal(3, 0.8, (400, 100))), 14, **settings)
    assert (rows.sales <= rows.p).mean() == pytest.approx(level, abs=0.04)


@pytest.mark.parametrize("flagged", [False, True])
def test_a_closed_shop_sells_nothing(flagged, random):
    opens = random.random(200) < 0.8 if flagged else np.arange(200) % 7 != 6
    values = opens[:, None] * random.lognormal(8, 0.2, (200, 5))
    rows = ahead(panel(values, **({"open": 1 * opens} if flagged else {})), 28)
    assert rows[rows.sales == 0].upper.max() == 0
    assert rows[rows.sales > 0].p.mean() == pytest.approx(np.exp(8.02), rel=0.08)


def test_one_flagged_sale_day_teaches_the_next(random):
    sale = np.isin(np.arange(200), [90, 199])
    rows = ahead(
        panel(random.poisson(np.where(sale, 2000, 100)[:, None], (200, 8)), sale=1 * sale), 1
    )
    assert off(rows) < 0.08


@pytest.mark.parametrize("feature", ["number", "category"])
def test_a_missing_feature_is_the_series_usual_and_widens_the_interval(feature, random):
    sizes, busy = np.geomspace(100, 1e5, 12), random.random((80, 12)) < 0.5
    values = sizes * np.where(busy, 1.2, 0.8) * random.lognormal(0, 0.01, (80, 12))
    given = values / 9 if feature == "number" else np.where(busy, "fair", "none")
    table = panel(values, "MS", visits=given)
    model, known = learned(table[:-12]), table[-12:]
    with pytest.warns(UserWarning, match="'visits' is not given"):
        blind = model.predict_many(known.assign(visits=None))
    assert np.abs(blind / sizes - 1).max() < 0.15
    widths = [
        np.ptp(model.predict_interval(rows), axis=1) for rows in (known, known.assign(visits=None))
    ]
    assert (widths[1] > 4 * widths[0]).all()


@pytest.mark.parametrize("mishap", ["late", "repeated", "mistyped", "wild"])
def test_one_odd_row_is_learned_and_does_little_harm(mishap):
    table = seasonal(72, 6)
    odd = table[200:201].copy()
    if mishap == "mistyped":
        odd["date"] += pd.DateOffset(years=180)
    odd["sales"] *= 1e6 if mishap == "wild" else 1
    place = 350 if mishap == "late" else 201
    model = learned(table[:-36])
    other = Model(model.problem)
    other.learn(pd.concat([table[:place], odd, table[place:-36]]))
    assert other.status()["events"] == model.status()["events"] + 1
    np.testing.assert_allclose(
        other.predict_many(table[-36:]), model.predict_many(table[-36:]), 0.12
    )


def test_sales_that_begin_after_zeros_and_targets_below_zero_are_followed(random):
    values = random.normal([5000, -40, 0], [100, 1, 0], (103, 3))
    values[:100, 0] = 0
    rows = ahead(panel(values), 1)
    assert rows.p.tolist() == pytest.approx([5000, -40, 0], rel=0.25)


@pytest.mark.parametrize("step", ["h", "D", "7D", "MS", "QS", "YS"])
def test_extreme_rows_leave_every_number_finite(step, random):
    table = panel(random.lognormal(size=(120, 4)), step, x=random.normal(size=(120, 4)))
    model = Model(Problem.infer(table, task="store", target="sales"))
    table.loc[::13, "sales"] = np.resize([1e100, -1e100, 1e-300, 0], len(table[::13]))
    table.loc[::17, "x"] = np.resize([1e100, np.nan, -1e-300], len(table[::17]))
    model.learn(table)
    assert model.status()["state"] == "healthy"
    assert np.isfinite(model.forecast(500)["upper"]).all()
    assert np.isfinite(model.weights().values).all()


def test_weights_show_the_next_forecast_the_trend_and_the_effects(random):
    price = random.normal(0, 1, (90, 4))
    values = 100 + 2 * np.arange(90)[:, None] - 5 * price + random.normal(0, 0.3, (90, 4))
    weights = learned(panel(values, "MS", price=price)).weights()["s0"]
    assert weights == pytest.approx({"date": 2, "price": -5, "intercept": 280}, rel=0.05)


def test_single_events_and_a_saved_model_give_the_same_bits(tmp_path):
    table = seasonal(30, 5)
    whole = learned(table)
    model = Model(whole.problem)
    model.learn(table[:100])
    model.save(tmp_path / "model.db")
    model = Model.load(tmp_path / "model.db")
    for row in table[100:].itertuples():
        model.feedback(model.predict(row.store, {"date": row.date}).id, row.sales)
    assert_same(model, whole)
    assert model.status()["coverage"] == whole.status()["coverage"]
    assert model.predict("s0").value == model.forecast(1)["prediction"][0].as_py()


def test_learners_give_the_same_bits_through_a_crash(cluster):
    table = seasonal(40, 8)
    model = learned(table)
    client = cluster.start(model.problem, 2)
    client.learn(table[:200])
    cluster.kill(cluster.coordinator)
    cluster.start_coordinator()
    client.learn(table[200:])
    assert_same(client, model)
    assert client.status()["coverage"] == model.status()["coverage"]
    assert client.forecast(5).equals(model.forecast(5))
    printed = cluster.cool("forecast", "--horizon", 5).stdout.splitlines()
    assert float(printed[1].split(",")[2]) == model.forecast(5)["prediction"][0].as_py()


def test_sites_with_the_series_split_among_them_pool_as_one_model_does(tmp_path):
    table = seasonal(48, 12)
    table = table[(table.store != "s7") | (table.date >= "2021-06-01")]
    past, coming = table[:-36], table[-36:]
    model = learned(past)
    hub = Hub(model.problem, tmp_path / "hub")
    sites = [Spoke(model.problem, tmp_path / name) for name in "ab"]
    for _, rows in past.groupby("date"):
        for site, own in zip(sites, (rows.store == "s7", rows.store != "s7"), strict=True):
            site.learn(rows[own])
            site.sync(hub)
    for site in sites:
        site.sync(hub)
        assert_agree(site, hub)
    np.testing.assert_allclose(hub.predict_many(coming), model.predict_many(coming), rtol=0.05)
    assert hub.weights().counters.tolist() == model.weights().counters.tolist()
    for node in (hub, *sites):
        node.close()


@pytest.mark.parametrize(
    "settings",
    [
        {"rule": "filter"},
        {"log_above": 1},
        {"lower": 0},
        {"epsilon": 1},
        {"features": []},
        {"structure": "shared"},
    ],
    ids=str,
)
def test_a_flag_that_it_cannot_serve_leaves_the_filter(settings):
    problem = Problem.infer(seasonal(20, 3), task="store", target="sales", **settings)
    assert (problem.rule.name, problem.format) == ("filter", 2)


def test_events_that_merely_have_a_date_are_left_to_the_filter(random):
    table = panel(random.normal(size=(3000, 3)))
    for rows in (table.sample(frac=0.02, random_state=0).sort_index(), pd.concat([table[:90]] * 2)):
        assert Problem.infer(rows, task="store", target="sales").rule.name == "filter"


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"format": 2}, "need format = 3"),
        ({"time": None, "rule": {"name": "series"}}, r"needs a \[time\] table"),
        ({"rule": {"name": "filter"}}, "need rule.name = 'series'"),
        ({"loss": {"name": "logistic"}}, "cannot serve the logistic loss"),
        ({"time": {"column": "d", "step": "weeks"}}, "did you mean 'week'"),
        ({"time": {"column": "d", "step": "day", "zone": "Mars"}}, "time.zone is 'Mars'"),
        ({"features": [{"name": "k", "levels": list(map(str, range(70)))}]}, "its limit is 64"),
    ],
)
def test_what_it_cannot_do_is_refused(tables, cause):
    usual = {"format": 3, "tasks": {"limit": 3}, "time": {"column": "d", "step": "day"}}
    with pytest.raises(InputError, match=cause):
        Problem.from_dict(usual | tables)
