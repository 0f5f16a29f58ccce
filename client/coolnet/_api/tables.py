"""Whole tables from Python. They are read as files are, so this loads Arrow."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np
import pyarrow as pa

from coolnet._api.backends.base import Backend
from coolnet._api.forecasts import as_arrow, make_forecast
from coolnet._infer import infer
from coolnet._tables.files import FileOptions, Skips, Table, open_table
from coolnet._tables.stream import Chunk, Listing, read_to_score
from coolnet_common.arrays import Floats
from coolnet_common.logs import warn
from coolnet_common.model.events import Batch, check_interval, spanning
from coolnet_common.problem.schema import Problem


def infer_problem(source: object, settings: dict[str, Any]) -> Problem:
    """Of the flags for files only `dates` is a setting: the problem keeps it for later readings."""
    with open_table(source, FileOptions(dates=settings.pop("dates", None))) as table:
        return infer(table, **settings)


def learn_table(problem: Problem, source: object, learn: Callable[[Batch], Floats]) -> Floats:
    """All rows are one batch, so that if one is refused, none is learned."""
    skips = Skips()
    with open_table(source) as table:
        listings = list(read_to_score(table, problem, skips, targets=True))
    if not listings:
        return np.empty(0)
    usable = np.concatenate([listing.usable for listing in listings])
    _report(skips, len(usable), "learned")
    whole = Listing(
        _joined(problem, [listing.batch for listing in listings]),
        usable,
        np.concatenate([listing.lines for listing in listings]),
        [],
        1.0,
    )
    predictions = np.full(len(usable), np.nan)
    with _chunk(table, whole).placing_errors():
        predictions[usable] = learn(whole.batch)
    return predictions


def predict_table(backend: Backend, source: object, interval: float | None) -> Floats:
    """What `Backend.forecast` gives, with NaN for a row that is unusable."""
    check_interval(backend.problem, interval)
    skips, parts = Skips(), [np.empty((0, 1 if interval is None else 3))]
    with open_table(source) as table:
        for listing in read_to_score(table, backend.problem, skips):
            parts.append(np.full((len(listing.usable), parts[0].shape[1]), np.nan))
            with _chunk(table, listing).placing_errors():
                parts[-1][listing.usable] = backend.forecast(listing.batch, interval)
    values = np.concatenate(parts)
    _report(skips, len(values), "predicted")
    return values


def forecast_series(backend: Backend, horizon: int, future: object, level: float) -> pa.Table:
    skips = Skips()
    with nullcontext() if future is None else open_table(future) as table:
        forecast = make_forecast(backend, horizon, table, level, skips)
    if skips.total:
        warn(f"some rows of the future were left out: {skips.in_brief()}")
    return as_arrow(backend.problem, forecast)


def _chunk(table: Table, listing: Listing) -> Chunk:
    return Chunk(listing.batch, table.name, listing.lines[listing.usable], 1.0, table.unit)


def _report(skips: Skips, rows: int, done: str) -> None:
    if 0 < rows <= skips.total:
        raise skips.none_usable()
    if skips.total:
        warn(f"some rows were not {done}, and get NaN: {skips.in_brief()}")


def _joined(problem: Problem, batches: Sequence[Batch]) -> Batch:
    names: list[str] = []
    levels: list[list[str]] = [[] for _ in problem.features]
    codes, features, start = [], np.concatenate([batch.features for batch in batches]), 0
    for batch in batches:
        codes.append(batch.codes + len(names))
        names += batch.names
        for k, late in enumerate(batch.levels):
            if late:
                column = features[start : start + len(batch), k]
                column[column >= len(problem.features[k].levels)] += len(levels[k])
                levels[k] += late
        start += len(batch)
    targets = np.concatenate([batch.targets for batch in batches])
    dates = spanning(*(batch.dates for batch in batches if len(batch)))
    return Batch(names, np.concatenate(codes), features, targets, levels, dates)
