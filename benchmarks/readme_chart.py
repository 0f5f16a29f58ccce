"""Draws docs/forecast.svg: what the README's first example forecasts, and what then happens."""

import tempfile
from pathlib import Path

import pandas as pd
from matplotlib import dates

from commands import COOL, finish, generate
from coolnet._paper.synthetic import STORES, WEEKS
from coolnet._report.charts import COORDINATED, HISTORY, INDEPENDENT, label_axes, new_axes, svg

STORE, HORIZON = "store-01", 8

with tempfile.TemporaryDirectory() as scratch:
    table = generate(Path(scratch, "sales.csv"), "sales")
    longer = generate(Path(scratch, "longer.csv"), "sales", "--events", STORES * (WEEKS + HORIZON))
    flags = "--task", "store", "--target", "sales", "--horizon", HORIZON
    (made := Path(scratch, "forecast.csv")).write_text(
        finish(*COOL, "forecast", table, *flags).output
    )
    sales, forecast = (
        pd.read_csv(path, parse_dates=["date"]).query("store == @STORE") for path in (longer, made)
    )

axes, past, outcome = new_axes(8, 2.4), sales[WEEKS - 64 : WEEKS], sales[WEEKS:]
axes.plot(past.date, past.sales, color=HISTORY, linewidth=1, label="history")
axes.plot(forecast.date, forecast.prediction, color=COORDINATED, label="forecast")
interval = forecast.date, forecast.lower, forecast.upper
axes.fill_between(*interval, color=COORDINATED, alpha=0.2, linewidth=0, label="90% interval")
axes.plot(outcome.date, outcome.sales, ".", color=INDEPENDENT, label="what then happened")
axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(axes.xaxis.get_major_locator()))
label_axes(axes, "", "", "weekly sales (synthetic)", legend_above=True)
Path(__file__).parents[1].joinpath("docs", "forecast.svg").write_text(svg(axes))
