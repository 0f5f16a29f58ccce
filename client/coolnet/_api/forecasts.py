"""`forecast`: the coming rows of a model's series, with their predictions, as an Arrow table."""

import datetime as dt
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from coolnet._api.backends.base import Backend
from coolnet._api.clocks import Clocks
from coolnet._api.weights import unused_name
from coolnet._tables.files import Labels, Rows, Skips, Table, arrow
from coolnet._tables.files.rows import joined
from coolnet._tables.steps import coming_times, date_text, months_of, times_of
from coolnet._tables.stream import note_missing, plan
from coolnet_common import limits
from coolnet_common.arrays import Floats, Ints
from coolnet_common.errors import InputError, listed
from coolnet_common.logs import warn
from coolnet_common.model.events import Batch, check_interval
from coolnet_common.model.tasks import task_labels
from coolnet_common.problem.features import all_missing
from coolnet_common.problem.grid import DAY, EPOCH, grid_of, time_feature, zone_of
from coolnet_common.problem.schema import Problem, Time

# A series has ended if it is this many steps behind the others.
_ENDED = {"hour": 168, "day": 28, "week": 8, "month": 6, "quarter": 4, "year": 3}
_OTHERS = 0.9  # "the others" are at this quantile of all clocks, so a few stray dates do not count


class Forecast(NamedTuple):
    """A row of `values` for each event of `batch`: its prediction, and its interval's ends."""

    batch: Batch
    instants: Ints  # of the events: their times in UTC if the clock has a zone, else on the wall
    values: Floats


def clock_of(problem: Problem) -> Time:
    if problem.time is None:
        raise InputError(
            f"a forecast needs the series rule, but this problem's rule is {problem.rule.name}, "
            "which has no clock; `cool score` and predict_many predict for given rows"
        )
    return problem.time


def check_size(series: int, horizon: object) -> int:
    if isinstance(horizon, bool) or not isinstance(horizon, int | np.integer) or horizon < 1:
        raise InputError(f"the horizon is a number of steps, 1 or more, not {horizon!r}")
    if horizon > limits.MAX_HORIZON:
        raise InputError(f"a horizon of {horizon:,} is past the limit of {limits.MAX_HORIZON:,}")
    if series * int(horizon) > limits.MAX_FORECAST_ROWS:
        raise InputError(
            f"{series:,} series at a horizon of {horizon:,} are past the limit of "
            f"{limits.MAX_FORECAST_ROWS:,} rows of forecasts"
        )
    return int(horizon)


def make_forecast(
    backend: Backend, horizon: int, future: Table | None, level: float, skips: Skips
) -> Forecast:
    """For the rows of `future`, or else for the next `horizon` dates of each live series."""
    time = clock_of(backend.problem)
    check_interval(backend.problem, level)
    check_size(0, horizon)
    if not len((clocks := Clocks(backend)).steps):
        raise InputError("this model has learned nothing yet, so it has no series to forecast")
    if future is None:
        batch, instants = _coming_rows(clocks, time, horizon)
    else:
        batch = _planned_rows(clocks, time, future, skips)
        zone, column = zone_of(time.zone), time_feature(clocks.problem)
        seconds, places = np.unique(batch.features[:, column], return_inverse=True)
        instants = np.array([_instants(each, zone, True)[0] for each in seconds.tolist()])[places]
    return Forecast(batch, instants, backend.forecast(batch, level))


def _live_series(clocks: Clocks, time: Time) -> tuple[Ints, Ints]:
    """Those that have not ended, and the step that each goes on from. Most share one."""
    latest = np.quantile(clocks.steps, _OTHERS, method="higher")
    most = max(_ENDED[time.step] // time.stride, 3)
    ended = clocks.steps < latest - most
    if count := int(ended.sum()):
        last = date_text(float(times_of(time, np.array(int(latest)))))
        warn(
            f"left out {count:,} series that ended over {most * time.stride} {time.step}s before "
            f"{last}: {named(clocks.names, clocks.codes[ended])}"
        )
    live = np.flatnonzero(~ended)
    return live, np.maximum(clocks.steps[live], latest).astype(np.int64)


def named(names: list[str], codes: Ints) -> str:
    """Some tasks, in a sentence."""
    return listed(
        [each if isinstance(each, str) else " / ".join(each) for each in task_labels(names, codes)]
    )


def _coming_rows(clocks: Clocks, time: Time, horizon: int) -> tuple[Batch, Ints]:
    problem, (live, lasts) = clocks.problem, _live_series(clocks, time)
    check_size(len(live), horizon)
    starts, places = np.unique(lasts, return_inverse=True)
    dates = np.array([_coming_dates(time, last, horizon) for last in starts.tolist()])
    seconds, instants = dates[places].reshape(-1, 2).T
    features = np.tile(all_missing(problem.features), (len(seconds), 1))
    features[:, time_feature(problem)] = seconds
    note_missing(problem, features[:1])
    codes = np.repeat(clocks.codes[live], horizon, axis=0)
    return Batch(clocks.names, codes, features, np.zeros(len(codes))), instants


def _coming_dates(time: Time, last: int, horizon: int) -> list[tuple[int, int]]:
    """Each on the wall, and as an instant. Hours follow the zone's clock as it jumps."""
    zone, hourly = zone_of(time.zone), grid_of(time).seconds == 3600
    skipped = horizon // 1000 + 1 if zone and hourly else 0
    times = coming_times(time, last, horizon + skipped).tolist()
    return [(each, instant) for each in times for instant in _instants(each, zone, not hourly)][
        :horizon
    ]


def _instants(seconds: float, zone: dt.tzinfo | None, just_one: bool) -> list[int]:
    """When a zone's clock shows this time: twice as it goes back, and never as it goes forward."""
    if zone is None:
        return [int(seconds)]
    time = (EPOCH + dt.timedelta(seconds=seconds)).replace(tzinfo=zone)
    first, second = (int(time.replace(fold=fold).timestamp()) for fold in (0, 1))
    return [first] if just_one or first == second else [first, second] if first < second else []


def _planned_rows(clocks: Clocks, time: Time, future: Table, skips: Skips) -> Batch:
    """A plan that names no task, such as a calendar of holidays, is for every live series."""
    problem = clocks.problem
    for_all = not any(map(future.has, problem.tasks.columns))
    spec, maker = plan(future, problem, None, keyed=not for_all, dated=True)
    if not (parts := list(future.rows(spec, skips))):
        raise skips.none_usable()
    rows = joined(parts)
    if for_all:
        codes = clocks.codes[_live_series(clocks, time)[0]]
        check_size(len(codes), len(rows))
        each = rows[np.tile(np.arange(len(rows)), len(codes))]
        keys = [Labels(clocks.names, column) for column in np.repeat(codes, len(rows), axis=0).T]
        rows = Rows(keys, each.features, each.targets, each.lines, 1.0)
    batch = maker.of(rows)
    if len(unknown := np.unique(batch.codes[clocks.places(batch) == len(clocks.steps)], axis=0)):
        warn(
            f"{future.name} names series with no history, which get a usual series' forecast: "
            + named(batch.names, unknown)
        )
    if past := int((~clocks.are_new(batch)).sum()):
        warn(f"{past:,} rows of {future.name} are not later than their series' last date")
    return batch


def as_arrow(problem: Problem, forecast: Forecast) -> pa.Table:
    time, batch = clock_of(problem), forecast.batch
    names = arrow.strings(batch.names)
    columns = {
        name: arrow.take(names, batch.codes[:, k]) for k, name in enumerate(problem.tasks.columns)
    }
    seconds = batch.features[:, time_feature(problem)].astype(np.int64)
    if time.step == "year" and problem.features[time_feature(problem)].spelling == "year":
        dates = arrow.from_numpy(months_of(seconds) // 12 + 1970)
    elif time.step != "hour" and not (seconds % DAY).any():
        dates = arrow.from_numpy((seconds // DAY).astype(np.int32)).cast(pa.date32())
    else:
        dates = arrow.from_numpy(forecast.instants).cast(pa.timestamp("s", time.zone))
    columns[time.column] = dates
    for name, values in zip(("prediction", "lower", "upper"), forecast.values.T, strict=True):
        columns[unused_name(name, columns)] = arrow.from_numpy(values)
    return pa.Table.from_arrays(list(columns.values()), list(columns))
