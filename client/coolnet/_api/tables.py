"""Whole tables from Python. They are read as files are, so this loads Arrow."""

from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import numpy as np
import pyarrow as pa

from coolnet._api.backends.base import Backend
from coolnet._api.forecasts import as_arrow, make_forecast
from coolnet._infer import infer
from coolnet._tables.files import FileOptions, Skips, open_table
from coolnet._tables.files.rows import joined
from coolnet._tables.stream import Chunk, plan, read_to_score
from coolnet_common.arrays import Floats
from coolnet_common.logs import warn
from coolnet_common.model.events import Batch, check_interval
from coolnet_common.problem.schema import Problem


def infer_problem(source: object, settings: dict[str, Any]) -> Problem:
    """Of the flags for files only `dates` is a setting: the problem keeps it for later readings."""
    with open_table(source, FileOptions(dates=settings.pop("dates", None))) as table:
        return infer(table, **settings)


def learn_table(problem: Problem, source: object, learn: Callable[[Batch], Floats]) -> Floats:
    """All rows are one batch, so that if one is refused, none is learned."""
    skips = Skips()
    with open_table(source) as table:
        spec, maker = plan(table, problem, problem.target.column)
        pages = list(table.pages(spec, skips, verbatim=False))
    if not pages:
        return np.empty(0)
    lines = np.concatenate([page.lines for page in pages])
    _report(skips, len(lines), "learned")
    rows = joined([page.usable for page in pages if page.usable])
    batch, predictions = maker.of(rows), np.full(len(lines), np.nan)
    with Chunk(batch, table.name, rows.lines, 1.0, table.unit).placing_errors():
        predictions[lines.searchsorted(rows.lines)] = learn(batch)
    return predictions


def predict_table(backend: Backend, source: object, interval: float | None) -> Floats:
    """What `Backend.forecast` gives, with NaN for a row that is unusable."""
    check_interval(backend.problem, interval)
    skips, parts = Skips(), [np.empty((0, 1 if interval is None else 3))]
    with open_table(source) as table:
        for batch, usable, lines, _, _ in read_to_score(table, backend.problem, skips):
            parts.append(np.full((len(lines), parts[0].shape[1]), np.nan))
            with Chunk(batch, table.name, lines[usable], 1.0, table.unit).placing_errors():
                parts[-1][usable] = backend.forecast(batch, interval)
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


def _report(skips: Skips, rows: int, done: str) -> None:
    if 0 < rows <= skips.total:
        raise skips.none_usable()
    if skips.total:
        warn(f"some rows were not {done}, and get NaN: {skips.in_brief()}")
