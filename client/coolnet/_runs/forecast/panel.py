"""Reading a table of any usual shape as a panel: a row for each series and date, oldest first.

A table is *long*, with the task, the date and the target in columns; or *wide*, with a column for
each date; or it has a row for each date and a column for each series.
"""

from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from coolnet._infer.clock import holds_years, zone_in
from coolnet._infer.columns import Columns, Remarks, row_spec
from coolnet._infer.sample import Sample, read_ahead
from coolnet._infer.series import is_constant
from coolnet._infer.shapes import date_columns
from coolnet._infer.totals import without_totals
from coolnet._runs.progress import Progress
from coolnet._tables.files import Labels, Rows, RowSpec, Skips, Table, arrow
from coolnet._tables.files.convert import TOTALS
from coolnet._tables.files.dates import column_spelling, read_dates
from coolnet._tables.files.rows import joined
from coolnet._tables.files.totals import says_total
from coolnet._tables.spelling.dates import read_date
from coolnet._tables.stream import plan
from coolnet_common import limits
from coolnet_common.arrays import Floats
from coolnet_common.errors import InputError, listed
from coolnet_common.problem.schema import Problem

SERIES, DATE, VALUE = "series", "date", "value"  # the names of columns that a table lacks
DATE_FORMS = "A date must be in one column, such as 2030-12-31 08:00, 2030-12, 2030-W52 or 2030-Q4"
_WIDE = RowSpec((), None, wide=True, missing_features=True, worldly_cells=True)
_CHUNKS_SAMPLED = 8
_STRAY_DATES = 6  # fewer unreadable ones may be footnotes, however short the table


@dataclass(frozen=True)
class Request:
    """What the user named. `known` are the columns of the plan."""

    tasks: tuple[str, ...]
    targets: tuple[str, ...]
    time: str | None
    known: tuple[str, ...] = ()


@dataclass(frozen=True)
class Panel:
    """The time is the feature `time` of the rows."""

    sample: Sample
    time: str
    unused: tuple[str, ...] = ()  # the table's other columns,
    constant: tuple[str, ...] = ()  # but for these, which never change within a series

    @property
    def seconds(self) -> Floats:
        return np.asarray(self.sample.column(self.time))

    def with_rows(self, rows: Rows) -> "Panel":
        return replace(self, sample=replace(self.sample, rows=rows))


def read_panel(table: Table, request: Request, skips: Skips) -> Panel:
    """For a new model."""
    dates = date_columns(table)
    if dates and not any(
        table.has(name) and table.column(name) not in dates for name in request.targets
    ):
        others = tuple(name for name in table.columns if name not in dates)
        if not request.tasks and len(others) != 1:
            raise InputError(
                f"{table.name} has a column for each date; name its series with --task. The other "
                f"columns are {listed(others) if others else 'none'}"
            )
        target = next((name for name in request.targets if not table.has(name)), VALUE)
        return _by_date(table, request.tasks or others, request.time or DATE, target, skips)
    if not request.tasks:
        return _by_series(table, request, _time_column(table, request), skips)
    if len(request.targets) != 1:
        raise InputError(
            f"name the one column to forecast with --target, of {listed(table.columns)}. If the "
            "table has a column for each date, head those with dates such as 2030-12-31"
        )
    return _long(table, request, _time_column(table, request), skips)


def read_panel_for(table: Table, problem: Problem, series: list[str], skips: Skips) -> Panel:
    """For a saved model, which has these `series`."""
    assert problem.time
    tasks, time, target = problem.tasks.columns, problem.time.column, problem.target.column
    if date_columns(table) and not table.has(time):
        return _by_date(table, tasks, time, target, skips)
    if tasks == (SERIES,) and not table.has(SERIES):
        known = tuple(filter(table.has, series))
        request = Request((), known, time, tuple(each.source for each in problem.features))
        return _by_series(table, request, table.column(time), skips, problem.time.zone)
    spec, _ = plan(table, problem, target)
    return Panel(Sample(spec, _read(table, spec, skips), True), table.column(time))


def _read(table: Table, spec: RowSpec, skips: Skips) -> Rows:
    parts, count = [], 0
    with Progress("reading", "rows") as progress:
        for rows in table.rows(spec, skips):
            parts.append(rows)
            progress.advance(len(rows), rows.fraction)
            check_rows(count := count + len(rows) * (1 if spec.target else len(spec.features)))
    rows = joined(parts)
    # What is left would keep another clock, such as every January of a monthly table.
    if any(skips.by_column[time] >= max(len(rows), _STRAY_DATES) for time in spec.required):
        raise InputError(f"{table.name}: most dates cannot be read: {skips.in_brief()}")
    return rows


def check_rows(count: int, cause: str = "") -> None:
    if count > limits.MAX_PANEL_ROWS:
        raise InputError(
            f"{cause or 'the table has more rows of series and dates'} than the limit of "
            f"{limits.MAX_PANEL_ROWS:,}; `cool run --save` learns a table of any length"
        )


def _spelling(table: Table, name: str) -> str | None:
    """How a column's dates or years are written, if it holds any."""
    if not table.is_flat(name) or table.columns.count(name) > 1:
        return None
    if (spelling := table.date_spelling(name)) and spelling != "time":
        return spelling
    cells = table.first_values(name)
    if cells and all(read_date(cell, "year") for cell in cells):
        return "year" if holds_years(name, np.array([float(cell[:4]) for cell in cells])) else None
    return None


def _time_column(table: Table, request: Request) -> str:
    """Of several columns of dates, the one that best tells a series' rows apart."""
    if request.time:
        return table.column(request.time)
    keys = tuple(map(table.column, request.tasks))
    named = {*keys, *map(table.column, request.targets)}
    found = {name: _spelling(table, name) for name in table.columns if name not in named}
    dates = {name: spelling for name, spelling in found.items() if spelling}
    if not any(map(table.first_values, table.columns)):
        raise InputError(f"{table.name} has no rows")
    if not dates:
        raise InputError(
            f"{table.name} has no column of dates or years; its columns are "
            f"{listed(table.columns)}. {DATE_FORMS}"
        )
    if len(dates) == 1:
        return next(iter(dates))
    spec = replace(_WIDE, keys=keys, features=tuple(dates), dates=dates, crossed=True)
    rows = joined(list(islice(table.rows(spec, Skips()), _CHUNKS_SAMPLED)))
    distinct = {
        name: len(np.unique(np.column_stack([rows.tasks, np.nan_to_num(column)]), axis=0))
        for name, column in zip(dates, map(np.asarray, rows.features), strict=True)
    }
    return max(dates, key=lambda name: (distinct[name], dates[name] != "year"))


def _dated(table: Table, spec: RowSpec, time: str, zone: str | None = None) -> RowSpec:
    """`spec`, with the time as its first feature."""
    cells = table.first_values(time)
    spelling = _spelling(table, time) or ("year" if cells and read_date(cells[0], "year") else None)
    if spelling is None:
        found = f": found {cells[0][:60]!r}" if cells else ""
        raise InputError(
            f"{table.name}: column {time!r} holds neither dates nor years{found}. {DATE_FORMS}"
        )
    return replace(
        spec,
        features=(time, *spec.features),
        dates={**spec.dates, time: spelling},
        zone=zone or zone_in(table, time, spelling),
        required=frozenset([time]),
    )


def _long(table: Table, request: Request, time: str, skips: Skips) -> Panel:
    columns = Columns(request.tasks, False, request.targets[0], None, ())
    spec = row_spec(table, columns, "squared", Remarks(table))
    ahead = {table.column(name) for name in request.known if table.has(name)}
    others = [name for name in spec.features if name != time]
    constant = []
    if others:
        sample = read_ahead(table, _only(spec, others), strict=False)
        spec, tasks = sample.spec, sample.rows.tasks
        for name in (name for name in others if name not in ahead):
            column = sample.column(name)
            values = column.codes if isinstance(column, Labels) else column
            if is_constant(tasks, values) and tasks.max() + 1 < len(tasks):
                constant.append(name)
    unused = tuple(name for name in others if name not in {*ahead, *constant})
    spec = _dated(table, _only(spec, [name for name in others if name in ahead]), time)
    rows = _without_totals(_read(table, spec, skips), skips)
    return Panel(Sample(spec, rows, True), time, unused, tuple(constant))


def _only(spec: RowSpec, features: list[str]) -> RowSpec:
    dates = {name: spelling for name, spelling in spec.dates.items() if name in features}
    categorical = spec.categorical & {*features}
    return replace(spec, features=tuple(features), categorical=categorical, dates=dates)


def _without_totals(rows: Rows, skips: Skips) -> Rows:
    if len(kept := without_totals(rows)) < len(rows):
        skips.add(TOTALS, np.setdiff1d(rows.lines, kept.lines))
    return kept


def _by_date(table: Table, tasks: tuple[str, ...], time: str, target: str, skips: Skips) -> Panel:
    keys, dates = tuple(map(table.column, tasks)), date_columns(table)
    unused = tuple(name for name in table.columns if name not in (*keys, *dates))
    place, stated = "its header", table.options.dates
    spelling = column_spelling(table.name, place, dates, iter([dates]), stated) or "year"
    seconds, flaws = read_dates(arrow.strings(dates), spelling, place, None)
    for name in np.array(dates)[flaws != 0][:1].tolist():
        raise InputError(f"{table.name}: column {name!r} is not named by a date as the others are")
    rows = _read(table, replace(_WIDE, keys=keys, features=tuple(dates), crossed=True), skips)
    values = np.array(rows.features)
    columns, places = np.nonzero(~np.isnan(values))
    tasks_of_cells = [key[places] for key in rows.keys]
    long = Rows(tasks_of_cells, [seconds[columns]], values[columns, places], rows.lines[places], 1)
    spec = RowSpec(keys, target, (time,), dates={time: spelling}, crossed=len(keys) > 1)
    return Panel(Sample(spec, _without_totals(_filled(table, long), skips), True), time, unused)


def _by_series(
    table: Table, request: Request, time: str, skips: Skips, zone: str | None = None
) -> Panel:
    ahead = [table.column(name) for name in request.known if table.has(name)]
    series = list(map(table.column, request.targets))
    ahead = [name for name in ahead if name not in (time, *series)]
    others = [name for name in table.columns if name not in (time, *series, *ahead)]
    if not series:
        numbers = [name for name in others if table.is_flat(name) and table.is_numeric(name)]
        series = [name for name in numbers if not (says_total(name, ()) or _spelling(table, name))]
    if not series:
        raise InputError(f"{table.name} has no column of numbers to forecast, beside {time!r}")
    unused = tuple(name for name in others if name not in series)
    categorical = frozenset(name for name in ahead if not table.is_numeric(name))
    spec = replace(_WIDE, features=(*ahead, *series), categorical=categorical)
    rows = _read(table, spec := _dated(table, spec, time, zone), skips)
    values = np.array(rows.features[1 + len(ahead) :]).T
    places, columns = np.nonzero(~np.isnan(values))
    features = [feature[places] for feature in rows.features[: 1 + len(ahead)]]
    long = Rows([Labels(series, columns)], features, values[places, columns], rows.lines[places], 1)
    target = series[0] if len(series) == 1 else VALUE
    spec = replace(spec, keys=(SERIES,), target=target, features=(time, *ahead))
    return Panel(Sample(spec, _filled(table, long), True), time, unused)


def _filled(table: Table, rows: Rows) -> Rows:
    if not len(rows):
        raise InputError(f"{table.name} has no number to forecast: its cells are empty")
    return rows
