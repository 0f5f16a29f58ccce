"""How people spell a date or a time."""

import datetime as dt
import re
from functools import lru_cache
from typing import NamedTuple

from coolnet._tables.spelling.numbers import Flaw, is_absent, tidy
from coolnet_common.problem.grid import DAY, EPOCH, HOUR

ORDERS = ("dmy", "mdy", "ymd")
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    name[:length]: month
    for month, name in enumerate(_MONTH_NAMES.split(), 1)
    for length in (3, 4, len(name))
}
_FILLERS = {name.lower()[:length] for name in WEEKDAYS for length in (3, 4, 5, 9)}
_FILLERS |= {"st", "nd", "rd", "th", "of", "at"}
_TIME = re.compile(
    r"(?:^|[ t:_])(?P<hour>\d\d?)"
    r"(?::(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d|60)(?:[.,]\d+)?)?|(?= ?[ap]\.?m\b))"
    r"(?: ?(?P<half>[ap])\.?m\b\.?)?"
    r"(?: ?(?:(?P<utc>z|utc|gmt)|[a-z]{1,3}[sde]t)(?![a-z]))?"
    r"(?: ?(?P<sign>[+-])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?(?: utc|\[[\w/+-]+\])?(?![\d:])"
)
_NUMERIC = re.compile(r"(\d{1,4})([-/.]) ?(\d\d?)\2 ?(\d{1,4})\.?")
_COUNT = re.compile(r"\d+(?:[.,]\d+)?")
# A spreadsheet's days and Unix's seconds: the unit, the count in 1970, and the plausible counts.
_COUNTS = {"serial": (DAY, 25_569, 20_000, 70_000), "unix": (1, 0, 3e8, 4e9)}
_YEAR = r"(?P<y>1[6-9]\d\d|2[01]\d\d)"
_DECIMAL_YEAR = re.compile(r"([12]\d{3})(?:[.,](\d+))?")
_EVIDENT = [
    re.compile(pattern)
    for pattern in (
        rf"{_YEAR}(?P<m>\d\d)(?P<d>\d\d)",
        rf"{_YEAR}(?:[-/]|[- ]?m)(?P<m>\d\d?)",
        rf"(?P<m>\d\d?)[-/]{_YEAR}",
        rf"{_YEAR}[- ]?q(?P<q>[1-4])",
        rf"q(?P<q>[1-4])[- /]?{_YEAR}",
        rf"{_YEAR}[- ]?w(?P<w>\d\d?)(?:-(?P<d>[1-7]))?",
        rf"{_YEAR}[年년] ?(?P<m>\d\d?)[月월](?: ?(?P<d>\d\d?)[日일])?",
    )
]


class Moment(NamedTuple):
    """Whole seconds since 1970 by the clock on the wall, and how far that is ahead of UTC."""

    local: int
    offset: int | None = None  # if the cell does not say

    def on_clock(self, zone: dt.tzinfo | None) -> int:
        """By the clock of this zone, if both that and the offset are known."""
        if zone is None or self.offset is None:
            return self.local
        instant = self.local - self.offset
        return instant + offset_at(zone, instant)


def offset_at(zone: dt.tzinfo, instant: float) -> int:
    within = min(max(instant, -6e10), 2e11)  # the years that Python has
    moment = EPOCH.replace(tzinfo=dt.UTC) + dt.timedelta(seconds=within)
    return int((moment.astimezone(zone).utcoffset() or dt.timedelta()).total_seconds())


def read_date(cell: str, spelling: str) -> Moment | None:
    """Read a date, with or without a time. `spelling` is as in the problem file.

    >>> read_date("2/1/70 1:00 PM", "dmy"), read_date("2/1/70", "iso")
    (Moment(local=133200, offset=None), None)
    """
    text, seconds, offset = tidy(cell), 0, None
    if len(text) > 80:
        return None
    if spelling in _COUNTS and _COUNT.fullmatch(text):
        unit, origin, least, most = _COUNTS[spelling]
        count = float(text.replace(",", "."))
        return Moment(round((count - origin) * unit)) if least <= count <= most else None
    if spelling == "year" and (year := _DECIMAL_YEAR.fullmatch(text)):
        months = 12 * float(f"0.{year[2] or 0}")  # R writes February 1949 as 1949.083
        text = f"{year[1]}-{round(months) + 1}-01" if abs(months - round(months)) < 0.01 else ""
    if time := _TIME.search(text):
        hour = int(time["hour"])
        if hour > (12 if time["half"] else 24):
            return None
        if time["half"]:
            hour = hour % 12 + 12 * (time["half"] == "p")
        seconds = HOUR * hour + 60 * int(time["minute"] or 0) + int(time["second"] or 0)
        if time["utc"]:
            offset = 0
        if time["sign"]:
            offset = int(time["sign"] + "60") * (
                60 * int(time["hours"]) + int(time["minutes"] or 0)
            )
        text = text[: time.start()] + text[time.end() :]
        if not text and spelling == "time":
            return Moment(seconds, offset)
    days = _days(text, spelling)
    return None if days is None else Moment(days * DAY + seconds, offset)


def date_flaw(cell: str) -> Flaw:
    """Say why `read_date` gave nothing."""
    if is_absent(cell) or tidy(cell) == "nat":
        return Flaw.MISSING
    return Flaw.OTHER_ORDER if any(read_date(cell, order) for order in ORDERS) else Flaw.NOT_DATE


@lru_cache(maxsize=1 << 14)
def _days(text: str, spelling: str) -> int | None:
    text = re.sub(r"[a-z]+\.?", lambda word: word[0] * (word[0].strip(".") not in _FILLERS), text)
    fields = _fields(text.strip(" ,"), spelling)
    if not fields or len(fields["y"]) not in (2, 4):
        return None
    year = int(fields["y"])
    if len(fields["y"]) == 2:
        year += 2000 if year < 69 else 1900
    day = int(fields.get("d") or 1)
    try:
        if "w" in fields:
            return (dt.datetime.fromisocalendar(year, int(fields["w"]), day) - EPOCH).days
        month = 3 * int(fields["q"]) - 2 if "q" in fields else int(fields["m"])
        return (dt.datetime(year, month, day) - EPOCH).days
    except ValueError:
        return None


def _fields(text: str, spelling: str) -> dict[str, str] | None:
    """Return the digits of the year, the quarter, month or week, and any day, by their initials."""
    if numeric := _NUMERIC.fullmatch(text):
        order = "ymd" if len(numeric[1]) == 4 else spelling
        return dict(zip(order, numeric.group(1, 3, 4), strict=True)) if order in ORDERS else None
    for pattern in _EVIDENT:
        if found := pattern.fullmatch(text):
            return found.groupdict()
    words, numbers = re.findall(r"[^-\d ,./']+", text), re.findall(r"\d+", text)
    if len(words) != 1 or words[0] not in _MONTHS or not 0 < max(map(len, numbers), default=0) < 5:
        return None
    month = {"m": str(_MONTHS[words[0]])}
    if len(numbers) == 2:
        year_first = len(numbers[0]) == 4 or (spelling == "ymd" and len(numbers[1]) < 4)
        return month | dict(zip("yd" if year_first else "dy", numbers, strict=True))
    is_year = len(numbers) == 1 and re.search(r"\d{4}|[a-z] ?[-/']\d\d", text)
    return month | {"y": numbers[0]} if is_year else None
