"""The features that a sample's columns make."""

import re
from collections import Counter
from typing import Any

import numpy as np

from coolnet._infer.columns import Columns, Remarks
from coolnet._infer.sample import Sample, counted
from coolnet._infer.scales import center_and_scale
from coolnet._tables.calendar import NEARLY_A_YEAR, calendar_features
from coolnet._tables.files import Labels, RowSpec, Skips, Table
from coolnet._tables.levels import folded
from coolnet_common import limits
from coolnet_common.arrays import Floats, Ints
from coolnet_common.logs import warn
from coolnet_common.problem.grid import DAY

MOST_LEVELS = 1_000
_MEASURE_LEVELS = 20  # with more levels than this that look like numbers, it is hardly a category

Features = list[dict[str, Any]]


class FeatureChooser:
    """A column that the user named is always used, if it can be. Others must look useful."""

    def __init__(
        self, table: Table, sample: Sample, columns: Columns, tasks: int, remarks: Remarks
    ) -> None:
        self._table, self._sample, self._remarks = table, sample, remarks
        self._named = columns.features is not None
        self._categorical = set(map(table.column, columns.categorical))
        self._dates: dict[str, Floats] = {}
        self._years: dict[str, Floats] = {}
        spec = sample.spec
        room = min(limits.MAX_TASK_WEIGHTS, limits.MAX_TOTAL_WEIGHTS // 10 // tasks)
        room -= 1 + len(spec.numbers) + 17 * len(spec.dates)
        self._most_levels = min(MOST_LEVELS, max(2, room // max(len(spec.categorical), 1)))

    def features(self, clock: str | None = None) -> Features:
        """With the column of a series' `clock`, that and any other dates give no feature."""
        features: Features = []
        for name in self._sample.spec.features:
            column = self._sample.column(name)
            if name == clock:
                continue
            if clock and name in self._sample.spec.dates:
                self._remarks.leave_out(name, f"dates, beside those of {clock!r}")
            elif isinstance(column, Labels):
                features += self._category(name, counted(column))
            elif (known := ~np.isnan(column)).sum() <= (
                0 if self._named else (len(column) - 1) // 2
            ):
                self._remarks.leave_out(name, "mostly empty")
            elif name in self._sample.spec.dates:
                features += self._calendar(name, column)
            else:
                features += self._number(name, column[known])
        self._check_order(clock)
        return features

    def _number(self, name: str, values: Floats) -> Features:
        lines = self._sample.rows.lines
        whole = len(values) >= 10 and (values == values.round()).all()
        dense = whole and not self._named and np.ptp(values) <= np.ptp(lines)
        if dense and len(np.unique(values)) == len(lines):
            self._remarks.leave_out(name, "a row number")
            return []
        if whole and name.lower() == "year":
            self._years[name] = values
        center, scale = center_and_scale(values)
        return [{"name": name, "center": center, "scale": scale}]

    def _category(self, name: str, spellings: Counter[str]) -> Features:
        commonest: dict[str, str] = {}
        counts: Counter[str] = Counter()
        for spelling, count in spellings.most_common():
            counts[commonest.setdefault(folded(spelling), spelling)] += count
        rows, remarks = len(self._sample.rows), self._remarks
        if name not in self._categorical:
            are_codes = all(level.removesuffix(".0").isdigit() for level in counts if level)
            mixed = not are_codes and sum(map(_is_measure, counts)) > max(
                _MEASURE_LEVELS, len(counts) / 4
            )
            if not self._named and (len(counts) > max(rows / 2, 20) or len(counts) == rows >= 10):
                remarks.leave_out(name, "values that rarely repeat")
                return []
            if mixed and not self._named and len(counts) > rows / 20:
                remarks.leave_out(name, "numbers mixed with text")
                return []
            if are_codes and any(counts):
                remarks.add("read the codes in {} as categories, not as amounts", name)
            elif mixed:
                remarks.add("read {} as categories, as not all values are numbers or dates", name)
        fitting = [level for level in counts if len(level) <= limits.MAX_NAME_LENGTH] or [""]
        kept = sorted(fitting, key=lambda level: (-counts[level], level))[: self._most_levels]
        if len(kept) < len(counts):
            remarks.add("only the commonest levels of {} are sure of a weight", name)
        return [{"name": name, "levels": sorted(kept)}]

    def _calendar(self, name: str, column: Floats) -> Features:
        spelling, known = self._sample.spec.dates[name], column[~np.isnan(column)]
        for other, earlier in self._dates.items():
            if not self._named and np.mean(np.abs(column - earlier) < DAY / 8) > 0.9:
                self._remarks.leave_out(name, f"nearly the same as {other!r}")
                return []
        if spelling in ("serial", "unix"):
            counted_in = "a spreadsheet's days" if spelling == "serial" else "Unix time"
            self._remarks.add("read the numbers in {} as dates", name, counted_in)
        if spelling != "time":
            self._dates[name] = column
        features = calendar_features(name, spelling, known, self._span(name, known))
        if not features:
            self._remarks.leave_out(name, "dates that show no hour, weekday or season")
        return features

    def _span(self, name: str, known: Floats) -> float:
        """How long the table's dates go on, as far as that matters."""
        first, last = float(known.min()), float(known.max())
        if not self._sample.whole and last - first < NEARLY_A_YEAR:
            spec = RowSpec((), None, (name,), dates={name: self._sample.spec.dates[name]})
            for rows in self._table.rows(spec, Skips()):
                seconds = np.asarray(rows.features[0])
                first, last = min(first, seconds.min()), max(last, seconds.max())
                if last - first >= NEARLY_A_YEAR:
                    break
        return last - first

    def _check_order(self, clock: str | None) -> None:
        """A series needs only its own rows in order."""
        times = (
            {clock: np.asarray(self._sample.column(clock))} if clock else self._dates or self._years
        )
        if times and not self._table.options.sort_by:
            if clock and _rises(self._sample.rows.tasks, times[clock]):
                return
            if any(map(_is_oldest_first, times.values())):
                return
            name = next(iter(times))
            flag = name if re.fullmatch(r"[\w.-]+", name) else repr(name)
            advice = f"--sort-by {flag}" if self._table.is_file else "sorting it"
            warn(
                f"{self._table.name} is not oldest first, and rows are learned in the order they "
                f"come; {advice} puts them in the order of {name!r}"
            )


def _is_oldest_first(column: Floats) -> bool:
    """A few rows may be out of place, and all a little."""
    times = column[~np.isnan(column)]
    behind = np.maximum.accumulate(times) - times
    return bool(np.mean(behind > np.ptp(times) / 50) <= 0.02)


def _rises(tasks: Ints, times: Floats) -> bool:
    order = np.argsort(tasks, kind="stable")
    return bool(np.mean((np.diff(times[order]) < 0) & (np.diff(tasks[order]) == 0)) <= 0.02)


def _is_measure(text: str) -> bool:
    """Digits with at most a sign, a currency or a unit, or the marks of a date."""
    return bool(re.fullmatch(r"\W{0,2}\d[\d\W]*\w{0,3}", text))
