"""Columns of dates, and the spelling that a column's dates share."""

import datetime as dt
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, filterfalse

import numpy as np
import pyarrow as pa

from coolnet._tables.files import arrow, typed
from coolnet._tables.spelling.dates import ORDERS, date_flaw, read_date
from coolnet._tables.spelling.numbers import Flaw, is_absent
from coolnet_common.arrays import Floats, Ints
from coolnet_common.errors import InputError
from coolnet_common.problem.grid import DAY, EPOCH, zone_of
from coolnet_common.text import name_words

# Dates that are counts look like any numbers, so the column's name must tell.
_COUNT_NAMES = {
    "serial": {"date", "datetime", "timestamp", "when"},
    "unix": {"date", "datetime", "timestamp", "when", "time", "ts", "epoch", "at"},
}
_LENGTH_NAMES = {"duration", "length", "elapsed", "pace", "lap"}
_PLAIN_NUMBER = re.compile(r"-?(?:\d{1,7}|\d*\.\d+)")


def read_dates(cells: pa.Array, spelling: str, place: str, zone: str | None) -> tuple[Floats, Ints]:
    """Return each cell's whole seconds since 1970, and its `Flaw`.

    A time that states its offset is put on the clock of `zone`, if one is given.
    """
    import pyarrow.compute as pc

    if pa.types.is_date(cells.type):
        cells = cells.cast(pa.timestamp("s"), safe=False)
    if pa.types.is_timestamp(cells.type):
        if cells.type.tz:
            cells = pc.local_timestamp(
                cells.cast(pa.timestamp(cells.type.unit, zone or cells.type.tz))
            )
        return np.floor(typed.seconds(cells)), arrow.nulls(cells) * int(Flaw.EMPTY)

    cells = typed.as_text(cells, place)
    if not pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_encode()
    distinct = cells.dictionary
    values, flaws = np.zeros(len(distinct) + 1), np.zeros(len(distinct) + 1, np.int64)
    flaws[-1] = Flaw.EMPTY
    plain = arrow.truths(pc.match_substring_regex(distinct, r"^[12]\d{3}-\d\d-\d\d([ T][\d:.]+)?$"))
    left = np.ones(len(distinct), np.bool_)
    with suppress(pa.ArrowInvalid):
        stamps = arrow.select(distinct, plain).cast(pa.timestamp("us"))
        values[:-1][plain], left = np.floor(typed.seconds(stamps)), ~plain
    for code, cell in zip(
        np.flatnonzero(left).tolist(), arrow.select(distinct, left).to_pylist(), strict=True
    ):
        if moment := read_date(cell or "", spelling):
            values[code] = moment.on_clock(zone_of(zone))
        else:
            flaws[code] = date_flaw(cell or "")
    codes = arrow.codes(cells)
    return values[codes], flaws[codes]


def column_spelling(
    table: str, column: str, first: list[str], survey: Iterator[list[str]], stated: str | None
) -> str | None:
    """Return the spelling of a column's dates or times of day, or None if it holds neither.

    `first` has its first values, and `survey` gives all that differ, in batches.
    """
    words = name_words(column)
    possible = filterfalse(_PLAIN_NUMBER.fullmatch, first)  # reading a date is slow
    dates = [cell for cell in possible if any(read_date(cell, order) for order in ORDERS)]
    if 2 * len(dates) <= len(first):
        for spelling, names in _COUNT_NAMES.items():
            if first and names & {*words} and all(read_date(c, spelling) for c in first):
                return spelling
        is_clock = first and all(read_date(cell, "time") for cell in first)
        return "time" if is_clock and _are_times_of_day(column, next(survey)) else None
    if all(cell.strip().isdigit() for cell in dates) and len(dates) < 0.95 * len(first):
        return None  # Some numbers of eight digits are dates by chance.
    if all(read_date(cell, "iso") for cell in dates):
        return stated or "iso"
    return stated or _settle_order(chain([first], survey), f"{table}, column {column!r}")


def _are_times_of_day(column: str, cells: list[str]) -> bool:
    """Durations look the same, but are mostly short, or go past 24:00."""
    moments = [read_date(cell, "time") for cell in cells if not is_absent(cell)]
    seconds = [moment.local for moment in moments if moment]
    if len(seconds) < 0.98 * len(moments) or _LENGTH_NAMES & {*name_words(column)}:
        return False
    return bool(np.median(seconds) >= DAY / 4) or cells[0].lower().endswith(("m", "m."))


def _settle_order(batches: Iterable[list[str]], place: str) -> str:
    """Return the one order that fits a column's dates, reading no more of them than it takes."""
    days: dict[str, set[int]] = {order: set() for order in ORDERS}
    fits: Counter[str] = Counter()
    example = None
    for cells in batches:
        for cell in cells:
            read = {order: read_date(cell, order) for order in ORDERS}
            for order, moment in read.items():
                if moment:
                    days[order].add(moment.local // DAY)
                    fits[order] += 1
            if len({*read.values()} - {None}) > 1:
                example = example or cell
        best = [order for order in ORDERS if fits[order] == max(fits.values(), default=0)]
        # Most two-digit years could be days too, but would scatter the dates over decades.
        spans = {order: max(days[order], default=0) - min(days[order], default=0) for order in best}
        if len(best) > 1 and spans.get("ymd", 0) > min(spans.values()):
            best.remove("ymd")
        if len(best) == 1:
            return best[0]
    if example is None:
        return best[0]
    # 1/1, 2/1 and so on are the firsts of months, rather than twelve days of each January.
    monthly = [order for order in best if _is_monthly(days[order])]
    if len(monthly) == 1:
        return monthly[0]
    meanings = [
        f"{EPOCH.date() + dt.timedelta(moment.local // DAY)} with --dates {order}"
        for order in best
        if (moment := read_date(example, order))
    ]
    raise InputError(f"{place}: {example!r} is ambiguous; it is {' and '.join(meanings)}")


def _is_monthly(days: set[int]) -> bool:
    """Whether these are the firsts of months, of more than one year.

    Within one year they could as well be a few days of January.
    """
    dates = [EPOCH + dt.timedelta(day) for day in days]
    return all(date.day == 1 for date in dates) and len({date.year for date in dates}) > 1
