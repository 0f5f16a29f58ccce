"""Putting a panel on a clock: finding its step, and with `--every`, summing its rows by period."""

import numpy as np

from coolnet._api.clocks import Clocks
from coolnet._infer.clock import MOST_REPEATS, find_clock, on_dates
from coolnet._infer.shapes import copies_of_rows
from coolnet._runs.forecast.panel import DATE_FORMS, SERIES, Panel, check_rows
from coolnet._tables.files import Labels, Rows
from coolnet._tables.files.rows import joined
from coolnet._tables.steps import date_text, first_days, is_open, steps_of, times_of
from coolnet_common.arrays import Floats, Ints
from coolnet_common.errors import InputError, listed
from coolnet_common.logs import warn
from coolnet_common.problem.grid import DAY, HOUR, grid_of
from coolnet_common.problem.schema import Step, Time

_SAMPLED_ROWS = 500_000  # of whole series, that a clock is found from
_COARSER = {"hour": "day", "day": "month", "week": "month", "month": "year", "quarter": "year"}
_EVERY = "--every hour, day, week, month, quarter or year"


def on_clock(
    name: str, panel: Panel, every: Step | None, known: Clocks | None
) -> tuple[Panel, Time]:
    """Return the panel of table `name`, oldest first, and its clock. A saved model has `known` its
    own."""
    time = known.problem.time if known else None
    if time and every and (every, 1) != (time.step, time.stride):
        raise InputError(f"--every {every} differs from the model's step, which is a {time.step}")
    tasks = panel.sample.rows.tasks
    some = np.flatnonzero(tasks % (len(tasks) // _SAMPLED_ROWS + 1) == 0)
    sampled = panel.with_rows(panel.sample.rows[some])
    clock = find_clock(panel.time, panel.sample.spec.zone, tasks[some], sampled.seconds)
    if every:
        kept = clock and not clock.repeats and (clock.time.step, clock.time.stride) == (every, 1)
        time = time or (clock.time if clock and kept else _periods(panel, every))
        panel = _summed(panel, time, known)
    else:
        time = _checked(name, sampled, time or (clock.time if clock else None))
    if (np.diff(seconds := panel.seconds) < 0).any():
        panel = panel.with_rows(panel.sample.rows[np.argsort(seconds, kind="stable")])
    return panel, time


def _checked(name: str, panel: Panel, time: Time | None) -> Time:
    """The clock, if the rows keep to it."""
    spec, tasks = panel.sample.spec, panel.sample.rows.tasks
    steps = steps_of(time, panel.seconds) if time else panel.seconds
    repeats = len(tasks) - len(np.unique(np.column_stack([tasks, steps]), axis=0))
    if repeats > MOST_REPEATS * len(tasks):
        if (copies := copies_of_rows(panel.sample)) > 1:
            raise InputError(
                f"nearly every row of {name} occurs {copies} times, as after a bad join. Remove "
                f"the copies, or if each is a sale of its own, sum them with {_EVERY}"
            )
        each = "" if spec.keys == (SERIES,) else f"{' and '.join(map(repr, spec.keys))} and "
        others = f" The other columns are {listed(panel.unused)}." if panel.unused else ""
        raise InputError(
            f"{name} has several rows for one {each}{panel.time!r}.{others} If the rows are of "
            f"different series, name each column that tells them apart with --task. If they are "
            f"receipts, sum them with {_EVERY}. If another column holds part of the date, join the "
            "two into one"
        )
    if time is None and len(np.unique(panel.seconds)) > 1 and len(tasks) > len(np.unique(tasks)):
        raise InputError(f"the rows of {name} are less than an hour apart; sum them with {_EVERY}")
    if time is None:
        raise InputError(f"no series of {name} has two dates, so it shows no step; give {_EVERY}")
    if repeats:
        warn("some rows repeat the date of an earlier one of their series; both are learned")
    return time


def _periods(panel: Panel, every: Step) -> Time:
    """Periods are dated by their first day, and a week's is a Monday."""
    time, seconds = Time(panel.time, every, zone=panel.sample.spec.zone), np.unique(panel.seconds)
    dates, coarser = seconds.astype(np.int64).astype("M8[s]"), _COARSER.get(every)
    if coarser and len(dates) > 2 and (dates == dates.astype(f"M8[{coarser[0].upper()}]")).all():
        raise InputError(
            f"{panel.time!r} gives only the {coarser}, so its rows cannot be summed by the "
            f"{every}. {DATE_FORMS}"
        )
    return on_dates(time, _starts(time, np.unique(_period_of(time, seconds))).astype(float))


def _period_of(time: Time, seconds: Floats) -> Ints:
    """As `steps_of`, but a week begins on its date, and is not centred there."""
    return steps_of(time, seconds - 3 * DAY * (time.step == "week"))


def _starts(time: Time, periods: Ints) -> Ints:
    grid = grid_of(time)
    if grid.months:
        return first_days(grid.first_month + periods * grid.months) * DAY
    return grid.start + 3 * DAY * (time.step == "week") + periods * grid.seconds


def _whole_periods(time: Time, seconds: Floats) -> tuple[int, int]:
    """The first and the last period that the rows cover as fully as they do the others.

    The sum of half a month would look like a fall in sales.
    """
    seconds = np.unique(seconds)
    periods, firsts = np.unique(_period_of(time, seconds), return_index=True)
    starts, ends = _starts(time, periods), _starts(time, periods + 1)
    heads, tails = seconds[firsts] - starts, ends - seconds[np.append(firsts[1:], 0) - 1]
    slack = max((ends[0] - starts[0]) / 10, HOUR)
    least = DAY * (len(periods) <= 3)  # too few to show how fully a period is usually covered
    early = heads[0] > heads[1:-1].max(initial=least) + slack
    late = tails[-1] > tails[1:-1].max(initial=least) + slack
    for partial, which, start in ((early, "first", starts[0]), (late, "last", starts[-1])):
        if partial:
            warn(
                f"left out the {which} {time.step}, from {date_text(float(start))}, as the rows "
                "cover only part of it"
            )
    return int(periods[0] + early), int(periods[-1] - late)


def _summed(panel: Panel, time: Time, known: Clocks | None) -> Panel:
    """A series has a row for each period from its first to the table's last. Of a feature, that
    holds the mean, or a category's last value."""
    first, last = _whole_periods(time, panel.seconds)
    if known:
        panel = panel.with_rows(joined([_resuming(panel, time, known, first), panel.sample.rows]))
    periods = _period_of(time, panel.seconds)
    inside = np.flatnonzero((first <= periods) & (periods <= last))
    if not len(inside) and not known:
        raise InputError(f"the rows do not cover one whole {time.step}; choose a shorter --every")
    rows, periods = panel.sample.rows[inside], periods[inside]
    if not len(inside):
        return panel.with_rows(rows)
    _, examples, tasks = np.unique(rows.tasks, return_index=True, return_inverse=True)
    begins = np.full(len(examples), last)
    np.minimum.at(begins, tasks, periods)
    lengths = last + 1 - begins
    span = " to ".join(date_text(float(each)) for each in times_of(time, np.array([first, last])))
    check_rows(
        total := int(lengths.sum()),
        f"{len(begins):,} series by the {time.step} from {span} are more rows",
    )

    offsets = lengths.cumsum() - lengths - begins  # period p of task z is cell offsets[z] + p
    cells, owners = offsets[tasks] + periods, np.repeat(examples, lengths)
    seconds = times_of(time, np.arange(total) - np.repeat(offsets, lengths))
    features = [
        seconds.astype(float) if name == panel.time else _of_cells(column, cells, total)
        for name, column in zip(panel.sample.spec.features, rows.features, strict=True)
    ]
    sums = np.bincount(cells, rows.targets, total).astype(float)
    summed = Rows([key[owners] for key in rows.keys], features, sums, rows.lines[owners], 1.0)
    return panel.with_rows(summed[np.flatnonzero(is_open(time, seconds) | (sums != 0))])


def _of_cells(column: Floats | Labels, cells: Ints, total: int) -> Floats | Labels:
    if isinstance(column, Labels):
        codes = np.full(total, len(column.names))
        codes[cells] = column.codes
        return Labels([*column.names, ""], codes)
    given = ~np.isnan(column)
    counts = np.bincount(cells[given], minlength=total)
    return np.bincount(cells[given], column[given], total) / np.where(counts, counts, np.nan)


def _resuming(panel: Panel, time: Time, known: Clocks, first: int) -> Rows:
    """A zero for each series of a saved model, which the table need not name if it sold nothing."""
    count = len(known.steps)
    seconds = _starts(time, np.maximum(known.steps.astype(np.int64) + 1, first)).astype(float)
    features = [
        Labels([""], np.zeros(count, np.int64))
        if isinstance(column, Labels)
        else seconds
        if name == panel.time
        else np.full(count, np.nan)
        for name, column in zip(panel.sample.spec.features, panel.sample.rows.features, strict=True)
    ]
    keys = [Labels(known.names, column) for column in known.codes.T]
    return Rows(keys, features, np.zeros(count), np.zeros(count, np.int64), 1.0)
