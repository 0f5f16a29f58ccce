"""`cool forecast`: from a table as it is to a model that has learned it, and a backtest."""

import numpy as np

from coolnet._api.backends.embedded import Embedded
from coolnet._api.clocks import Clocks
from coolnet._api.forecasts import check_size, clock_of, named
from coolnet._infer.columns import Columns, Remarks
from coolnet._infer.features import FeatureChooser
from coolnet._infer.problem import name_columns, tables_from
from coolnet._infer.series import series_features, series_problem
from coolnet._report.backtest import History, Learned
from coolnet._runs.forecast.backtest import learn_and_backtest
from coolnet._runs.forecast.panel import Panel, Request, read_panel, read_panel_for
from coolnet._runs.forecast.periods import on_clock
from coolnet._tables.files import Skips, Table
from coolnet._tables.steps import steps_of
from coolnet._tables.stream import BatchMaker, Chunk, plan
from coolnet_common.logs import warn
from coolnet_common.problem.schema import Problem, Step, Time
from coolnet_common.text import column_key

_LEAST_FILLED = 0.9  # the fraction of its dates that a series has, unless it gets a note


def learn_table(
    table: Table,
    request: Request,
    every: Step | None,
    model: Embedded | None,
    ahead: int | Table | None,
    level: float,
    skips: Skips,
) -> tuple[Embedded, Learned]:
    """Into a new model, or else those rows into `model` that are later than it has seen.

    The backtest looks `ahead` by a horizon, or by as many dates as a plan has.
    """
    known = Clocks(model) if model else None
    if known:
        panel = read_panel_for(table, known.problem, known.names, skips)
    else:
        panel = read_panel(table, request, skips)
    panel, time = on_clock(table.name, panel, every, known)
    rows, spec = panel.sample.rows, panel.sample.spec
    problem = model.problem if model else _problem(table, panel, time)
    horizon = _dates_in(ahead, problem) if isinstance(ahead, Table) else ahead
    count = int(rows.tasks.max(initial=-1)) + 1
    horizon = check_size(0 if isinstance(ahead, Table) else count, horizon)
    model = model or Embedded(problem)

    columns = {column_key(name): name for name in spec.features}
    sources = [columns.get(column_key(feature.source)) for feature in model.problem.features]
    batch = BatchMaker(model.problem, sources, spec).of(rows)
    history = History(
        batch.names, batch.codes, rows.tasks, steps_of(time, panel.seconds), batch.targets
    )
    new = known.are_new(batch) if known else np.ones(len(batch), np.bool_)
    with Chunk(batch, table.name, rows.lines, 1.0, table.unit).placing_errors():
        model.check(batch)
    _note_gaps(history, time)
    backtest = learn_and_backtest(model, batch, history, new, horizon, level)
    passed_over = int((~new).sum()) if known else None
    return model, Learned(history, horizon, backtest, passed_over, panel.unused, panel.constant)


def _note_gaps(history: History, time: Time) -> None:
    """Many exports have no row where nothing was sold. Forecasts from those would be too high, and
    the backtest, which sees the same rows, would not show it."""
    firsts, lasts = np.zeros((2, history.count), np.int64)
    rows = np.arange(len(history.tasks))
    firsts[history.tasks[::-1]], lasts[history.tasks] = rows[::-1], rows
    open_part = (len(time.days) or 7) / 7 * (len(time.hours) or 24) / 24
    dates = (history.steps[lasts] - history.steps[firsts]) * open_part
    if len(gappy := firsts[np.bincount(history.tasks) < _LEAST_FILLED * dates]):
        warn(
            f"{len(gappy):,} series lack over {1 - _LEAST_FILLED:.0%} of their dates: "
            f"{named(history.names, history.codes[gappy])}. Those dates are taken to be unknown. "
            f"If they are zeros, the forecasts are too high: give --every {time.step}"
        )


def _dates_in(future: Table, problem: Problem) -> int:
    spec, _ = plan(future, problem, None, keyed=False, dated=True)
    place = spec.features.index(future.column(clock_of(problem).column))
    parts = [np.asarray(rows.features[place]) for rows in future.rows(spec, Skips())]
    return len(np.unique(np.concatenate(parts)))


def _problem(table: Table, panel: Panel, time: Time) -> Problem:
    tables, spec = tables_from({}), panel.sample.spec
    count, remarks = name_columns(tables, panel.sample), Remarks(table)
    named = Columns(spec.keys, False, spec.target or "", spec.features, ())
    features = FeatureChooser(table, panel.sample, named, count, remarks).features(time.column)
    remarks.say()
    features = series_features(features, panel.sample, time, spec.dates[time.column])
    return series_problem(tables, features, time, panel.sample.rows.targets, count)
