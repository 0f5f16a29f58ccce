"""The dates that a series' rows fall on. A time is seconds since 1970, by the clock on the wall."""

import datetime as dt
import re
import zoneinfo
from typing import NamedTuple

from coolnet_common.errors import InputError
from coolnet_common.problem.schema import Problem, Time

HOUR, DAY, WEEK = 3_600, 86_400, 604_800
YEAR = 365.2425 * DAY
SECONDS = {"hour": HOUR, "day": DAY, "week": WEEK}
MONTHS = {"month": 1, "quarter": 3, "year": 12}
EPOCH = dt.datetime(1970, 1, 1)
FIRST_SECOND, LAST_SECOND = -62_135_596_800, 253_402_300_799  # of the years 1 and 9999

_A_MONDAY = "1973-01-01"


class Grid(NamedTuple):
    """A step is so many `seconds` or so many `months`, and the other is 0. Step 0 holds
    `origin`."""

    seconds: int
    months: int
    origin: int
    start: int  # of step 0, if steps are seconds: each time belongs to the nearest date
    first_month: int  # of step 0, if steps are months, counted from January 1970


def time_feature(problem: Problem) -> int:
    """Which of a series' features is its time."""
    return [feature.part for feature in problem.features].index("time")


def grid_of(time: Time) -> Grid:
    try:
        date = dt.datetime.fromisoformat(time.origin or _A_MONDAY).replace(tzinfo=None)
    except ValueError:
        raise InputError(f"time.origin is {time.origin!r}; write it as 2030-12-31") from None
    origin, month = int((date - EPOCH).total_seconds()), 12 * (date.year - 1970) + date.month - 1
    if unit := MONTHS.get(time.step):
        return Grid(0, unit * time.stride, origin, 0, month - month % unit)
    seconds, whole = SECONDS[time.step] * time.stride, HOUR if time.step == "hour" else DAY
    start = origin - origin % whole - (seconds // whole - 1) // 2 * whole
    return Grid(seconds, 0, origin, start, 0)


def zone_of(name: str | None) -> dt.tzinfo | None:
    """A zone of the IANA database, or a fixed offset such as +01:00."""
    if name is None:
        return None
    try:
        if re.fullmatch(r"[+-]\d\d:\d\d", name):
            return dt.datetime.strptime(name, "%z").tzinfo
        return zoneinfo.ZoneInfo(name)
    except (ValueError, KeyError, OSError):
        raise InputError(f"time.zone is {name!r}; write it as Europe/Paris, or +01:00") from None
