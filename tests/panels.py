"""Synthetic panels for the tests of series."""

import numpy as np
import pandas as pd

from coolnet import Model, Problem


def panel(values, step="D", start="2021-01-04", **features):
    """A long table of `values[date, store]`. A feature may be one for each date, or for each
    cell."""
    count, stores = values.shape
    dates = pd.date_range(start, periods=count, freq=step).repeat(stores)
    columns = {"store": np.tile([f"s{k}" for k in range(stores)], count), "date": dates}
    for name, given in (features | {"sales": values}).items():
        columns[name] = np.broadcast_to(np.reshape(given, (count, -1)), values.shape).ravel()
    return pd.DataFrame(columns)


def seasonal(dates, stores, seed=0, noise=0.05):
    """Monthly sales with a peak in December."""
    random, sizes = np.random.default_rng(seed), np.geomspace(100, 10_000, stores)
    peak = np.where(np.arange(dates) % 12 == 11, 1.6, 1)[:, None]
    return panel(sizes * peak * random.lognormal(0, noise, (dates, stores)), "MS", "2018-01-01")


def learned(table, **settings):
    model = Model(Problem.infer(table, task="store", target="sales", **settings))
    assert model.problem.rule.name == "series"
    model.learn(table)
    return model


def ahead(table, dates, **settings):
    """The rows of the last `dates`, with forecasts from a model of the earlier ones."""
    coming = table.date >= table.date.unique()[-dates]
    model, rows = learned(table[~coming], **settings), table[coming].copy()
    rows["p"] = model.predict_many(rows)
    rows[["lower", "upper"]] = model.predict_interval(rows)
    return rows.assign(covered=rows.sales.between(rows.lower, rows.upper))
