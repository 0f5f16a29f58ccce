"""Finding a table's clock: its column of dates, their zone, and the step between them."""

import math
import zoneinfo
from collections import Counter
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from coolnet._tables.files import Table
from coolnet._tables.spelling.dates import WEEKDAYS, offset_at, read_date
from coolnet._tables.steps import date_text, first_days, months_of, steps_of, weekdays_of
from coolnet_common.arrays import Floats, Ints
from coolnet_common.problem.grid import DAY, HOUR, MONTHS, SECONDS
from coolnet_common.problem.schema import Step, Time
from coolnet_common.text import name_words

MOST_REPEATS = 0.02  # the fraction of rows that may share their task and step with an earlier one

LEAST_REGULAR = 0.3  # with fewer gaps of one step, the rows are events that have a date
_YEAR_WORDS = {"year", "yr", "years", "jahr", "année", "annee", "año", "ano", "anno", "fy", "date"}
_COMMON = 0.05  # a gap between dates that is rarer than this does not decide the step
_MOST_OFFSETS = 400  # that a zone is tried on


class Clock(NamedTuple):
    """A clock, and how well some rows keep to it."""

    time: Time
    repeats: float  # the fraction of rows that share their task and step with an earlier one
    regular: float  # the fraction of a task's gaps that are one step


def holds_years(name: str, values: Floats) -> bool:
    """Unless its name says so, the range must be that of most tables' years."""
    values = values[~np.isnan(values)]
    least, most = (1000, 2999) if _YEAR_WORDS & {*name_words(name)} else (1900, 2100)
    return len(values) > 0 and bool(
        ((values % 1 == 0) & (values >= least) & (values <= most)).all()
    )


def starts_of_years(years: Floats) -> Floats:
    known = ~np.isnan(years)
    days = first_days(12 * (np.where(known, years, 1970).astype(np.int64) - 1970))
    return np.where(known, days * float(DAY), np.nan)


def zone_in(table: Table, column: str, spelling: str) -> str | None:
    """A zone whose clock shows the column's times as they are written, if they state offsets.

    If none does, as when some are in UTC, the commonest offset is taken.
    """
    if stated := table.zone(column):
        return stated
    if not any(_offsets(table.first_values(column), spelling)):
        return None
    offsets = {t: o for cells in table.distinct(column) for t, o in _offsets(cells, spelling)}
    counts = Counter(offsets.values())
    tried = sorted(offsets.items())[:: len(offsets) // _MOST_OFFSETS + 1]
    for name in sorted(zoneinfo.available_timezones()) if len(counts) > 1 else ():
        zone = zoneinfo.ZoneInfo(name)
        if all(offset_at(zone, instant) == offset for instant, offset in tried):
            return name
    minutes = counts.most_common(1)[0][0] // 60
    return f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"


def _offsets(cells: list[str], spelling: str) -> list[tuple[int, int]]:
    """The instant and the offset of each cell that states one."""
    moments = filter(None, (read_date(cell, spelling) for cell in cells))
    return [(each.local - each.offset, each.offset) for each in moments if each.offset is not None]


def find_clock(column: str, zone: str | None, tasks: Ints, seconds: Floats) -> Clock | None:
    """The clock that these rows keep, unless they are less than an hour apart or show no step."""
    known = ~np.isnan(seconds)
    order = np.lexsort((seconds[known], tasks[known]))
    tasks, seconds = tasks[known][order], seconds[known][order]
    follows = tasks[1:] == tasks[:-1]
    moves = follows & (seconds[1:] > seconds[:-1])
    if not moves.any() or not (found := _step(seconds[:-1][moves], seconds[1:][moves])):
        return None
    time = on_dates(Time(column, *found, zone=zone), np.unique(seconds))
    gaps = np.diff(steps_of(time, seconds))[follows]
    return Clock(
        time, float((gaps == 0).sum() / len(tasks)), float((gaps == 1).sum() / moves.sum())
    )


def _step(earlier: Floats, later: Floats) -> tuple[Step, int] | None:
    gaps = later - earlier
    usual = np.quantile(gaps, 0.25)
    if usual < 0.9 * HOUR:
        return None
    if usual < 0.9 * DAY:
        return "hour", _stride(np.rint(gaps / HOUR))
    days = _stride(np.rint(gaps / DAY))
    if days % 7 == 0 and days < 13 * 7:
        return "week", days // 7
    if usual < 26 * DAY:
        return "day", days
    months = _stride(np.rint(gaps / (30.44 * DAY)))
    units: tuple[tuple[Step, int], ...] = ("year", 12), ("quarter", 3), ("month", 1)
    return next((step, months // unit) for step, unit in units if months % unit == 0)


def _stride(gaps: Floats) -> int:
    """The greatest that divides all the common gaps."""
    values, counts = np.unique(gaps[gaps > 0], return_counts=True)
    common = values[counts >= _COMMON * counts.sum()].astype(np.int64).tolist()
    return min(math.gcd(*common) or 1, 1000)


def on_dates(time: Time, dates: Floats) -> Time:
    """Give a clock the origin of some sorted dates, and their days and hours if they skip any."""
    if time.step in MONTHS:
        return replace(time, origin=date_text(_monthly_origin(dates)))
    period = SECONDS[time.step] * time.stride
    phases, counts = np.unique(dates % period, return_counts=True)
    time = replace(time, origin=date_text(dates[dates % period == phases[counts.argmax()]][-1]))
    span = dates[-1] - dates[0]
    # A stray row, as for one open Sunday, does not open that day.
    weekdays = np.bincount(weekdays_of(dates), minlength=7)
    if period <= DAY and span >= 11 * DAY and not (usual := weekdays > weekdays.max() / 20).all():
        time = replace(time, days=tuple(np.array(WEEKDAYS)[usual].tolist()))
    hours = np.bincount((dates % DAY // HOUR).astype(np.int64), minlength=24)
    if period == HOUR and span >= 3 * DAY and not (usual := hours > hours.max() / 20).all():
        time = replace(time, hours=tuple(np.flatnonzero(usual).tolist()))
    return time


def _monthly_origin(dates: Floats) -> float:
    """A date on the commonest day of the month, or a month's end if most dates are at or near
    one."""
    months = months_of(dates)
    days, to_end = dates // DAY - first_days(months), first_days(months + 1) - 1 - dates // DAY
    values, counts = np.unique(days, return_counts=True)
    if (to_end <= 3).mean() > 0.5 and (to_end == 0).sum() >= counts.max():
        return float(dates[-1] + to_end[-1] * DAY)
    usual = days == values[counts.argmax()]
    within = usual & (to_end > 0)  # or the 30th of June would stand for the end
    return float(dates[within if within.any() else usual][-1])
