"""Between times and the steps of a problem's clock. A time is seconds since 1970, on the wall."""

import datetime as dt

import numpy as np

from coolnet._tables.spelling.dates import WEEKDAYS
from coolnet_common.arrays import Bools, Floats, Ints
from coolnet_common.errors import InputError
from coolnet_common.problem.grid import DAY, EPOCH, HOUR, LAST_SECOND, grid_of
from coolnet_common.problem.schema import Time

_SEASONS = {"hour": 24, "day": 7, "week": 52, "month": 12, "quarter": 4, "year": 1}


def months_of(seconds: Floats | Ints) -> Ints:
    """Since January 1970."""
    return (seconds // DAY).astype(np.int64).astype("M8[D]").astype("M8[M]").astype(np.int64)


def first_days(months: Ints) -> Ints:
    """The day since 1970 on which each month begins."""
    return months.astype("M8[M]").astype("M8[D]").astype(np.int64)


def weekdays_of(seconds: Floats | Ints) -> Ints:
    """Monday is 0."""
    return ((seconds // DAY + 3) % 7).astype(np.int64)


def date_text(seconds: float) -> str:
    """
    >>> date_text(0), date_text(90_000)
    ('1970-01-01', '1970-01-02 01:00:00')
    """
    return (EPOCH + dt.timedelta(seconds=seconds)).isoformat(" ").removesuffix(" 00:00:00")


def season_of(time: Time) -> int:
    """The steps in the shortest season, or 1 if there is none."""
    steps = _SEASONS[time.step]
    return 1 if steps % time.stride else steps // time.stride


def steps_of(time: Time, seconds: Floats) -> Ints:
    """The step that each time falls in: the series rule's `step_of`, for clients without numba."""
    grid = grid_of(time)
    if grid.months:
        return (months_of(seconds) - grid.first_month) // grid.months
    return ((seconds - grid.start) // grid.seconds).astype(np.int64)


def times_of(time: Time, steps: Ints) -> Ints:
    """Each step's date, which lies in it as the origin lies in its own: a month's end stays one."""
    grid = grid_of(time)
    if not grid.months:
        return grid.origin + steps * grid.seconds
    month = months_of(np.array(grid.origin))
    day = grid.origin // DAY - first_days(month)
    if grid.origin // DAY + 1 == first_days(month + 1):
        day = np.array(31)
    months = month + steps * grid.months
    days: Ints = np.minimum(first_days(months) + day, first_days(months + 1) - 1)
    return days * DAY + grid.origin % DAY


def is_open(time: Time, seconds: Ints) -> Bools:
    """Whether each time is on one of the problem's days, and in one of its hours."""
    days = np.isin(weekdays_of(seconds), [WEEKDAYS.index(day) for day in time.days or WEEKDAYS])
    return days & np.isin(seconds % DAY // HOUR, time.hours or range(24))


def coming_times(time: Time, last: int, count: int) -> Ints:
    """The dates of the `count` steps that follow step `last`, but for those that are not open."""
    sparseness = 7 * 24 if time.days or time.hours else 1
    seconds = times_of(time, last + 1 + np.arange(count * sparseness))
    seconds = seconds[is_open(time, seconds)][:count]
    if len(seconds) < count:
        raise InputError("time.days and time.hours leave none of the dates that follow time.origin")
    if seconds[-1] > LAST_SECOND:
        raise InputError(f"a horizon of {count:,} goes past the limit, which is the year 9999")
    return seconds
