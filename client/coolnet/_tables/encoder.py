"""The features of a batch, from a table's columns or from the values that a Python caller gives.

What a cell means is stated in `spelling`, `levels` and `calendar`. `files` applies that to Arrow's
columns. This module applies it to Python's values, so that a client need not load Arrow.
"""

import math
import operator
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from coolnet._tables.calendar import Part
from coolnet._tables.levels import Category, Labels
from coolnet._tables.named import by_name, keys_of, matching
from coolnet._tables.spelling.amounts import ambiguity, undressed
from coolnet._tables.spelling.dates import date_flaw, read_date
from coolnet._tables.spelling.numbers import ABSENCES, Flaw, is_ambiguous, read_number
from coolnet._tables.spelling.values import cell_text, number_text
from coolnet_common.arrays import Floats
from coolnet_common.errors import InputError, nearest
from coolnet_common.model.events import EventError, Levels, Row
from coolnet_common.problem.features import Feature
from coolnet_common.problem.formats import format_of
from coolnet_common.problem.grid import zone_of
from coolnet_common.problem.schema import Problem

_PLAIN = (int, float, np.floating, np.bool_)
_FLOAT, _LISTS = frozenset([float, np.float64]), (list, tuple)
_WRONG_WIDTH = "each event must have a value for each of the {} features"
_part = lru_cache(256)(Part)  # making one takes longer than encoding a small batch does


class Encoded(NamedTuple):
    """The `features` and `levels` of a `Batch`."""

    values: Floats
    levels: Levels


class Encoder:
    """`columns` is what an event has a value for: the features, but one date for all its parts."""

    def __init__(self, problem: Problem) -> None:
        self._format, time = format_of(problem), problem.time
        # With no date, an event of a series is its next.
        self._clock = time.column if time else None
        self._zone = zone_of(time.zone) if time else None
        self.columns = list(dict.fromkeys(feature.source for feature in problem.features))
        self._plan = [
            (
                feature,
                self.columns.index(feature.source),
                _part(feature) if feature.part else None,
                Category(feature, problem) if feature.levels else None,
            )
            for feature in problem.features
        ]
        self._pick = operator.itemgetter(*self.columns) if len(self.columns) > 1 else None
        self._all_numbers = not any(each.part or each.levels for each in problem.features)

    def encode(self, columns: Sequence[Floats | Labels | None], count: int) -> Encoded:
        """From what was read for each feature: its numbers, its dates' seconds, or its labels.

        A feature whose column is None is missing in every event.
        """
        values = np.empty((len(self._plan), count))
        unlisted: list[dict[str, int]] = [{} for _ in self._plan]
        for k, (feature, _, part, category) in enumerate(self._plan):
            if (column := columns[k]) is None:
                values[k] = -1 if feature.levels else np.nan
            elif isinstance(column, Labels):
                assert category
                found = [category.code(name, unlisted[k]) for name in column.names]
                values[k] = np.array(found, np.float64)[column.codes]
            else:
                values[k] = part.many(column) if part else column
        levels = list(map(list, unlisted)) if any(unlisted) else ()
        return Encoded(np.ascontiguousarray(values.T), levels)

    def many(self, features: Any, count: int) -> Encoded:
        """Many events' features: a mapping of columns, such as a data frame, or a row for each."""
        given, dates = self._columns(features), {}
        columns: list[Floats | Labels] = []
        for feature, column, part, category in self._plan:
            cells = _flat(given[column], feature.source, count)
            if part:
                if column not in dates:
                    dates[column] = _each(self._date, feature, cells)
                cells = dates[column]
            elif category:
                cells = Labels(cells, np.arange(count))
            elif cells.dtype.kind not in "biuf":
                cells = _each(self._number, feature, cells)
            columns.append(cells)
        return self.encode(columns, count)

    def one(self, features: Any) -> tuple[Row, Levels]:
        """One event's features: a mapping from their columns, or a sequence in that order.

        This is `many` without its arrays, which would take longer than learning the event does.
        """
        cells = self._cells(features)
        if self._all_numbers and type(cells) in _LISTS and _FLOAT.issuperset(map(type, cells)):
            return cells, ()
        dates = {}
        values: list[Any] = []
        unlisted: dict[int, dict[str, int]] = {}
        for feature, column, part, category in self._plan:
            cell = cells[column]
            if part:
                if column not in dates:
                    dates[column] = self._date(feature, cell)
                cell = part.one(dates[column])
            elif category:
                cell = category.code(cell, unlisted.setdefault(len(values), {}))
            elif type(cell) is not float:
                cell = self._number(feature, cell)
            values.append(cell)
        late = any(unlisted.values())
        return values, [list(unlisted.get(k, ())) for k in range(len(values))] if late else ()

    def _number(self, feature: Feature, value: object) -> float:
        if isinstance(value, _PLAIN):
            try:
                return float(value)
            except OverflowError:
                return math.inf
        cell = number_text(value)
        text = undressed(cell) if self._format.worldly_cells else cell
        if "," in text and is_ambiguous(text):
            raise ambiguity(f"feature {feature.name!r}", cell, "write it without the comma")
        number, flaw = read_number(text, ".", answers=self._format.worldly_cells)
        if flaw == Flaw.OTHER_MARK:
            number, flaw = read_number(text, ",")
        return self._unusable(feature, cell, flaw) if flaw else number

    def _date(self, feature: Feature, value: object) -> float:
        cell = cell_text(value)
        if moment := read_date(cell, feature.spelling or "iso"):
            return moment.on_clock(self._zone)
        return self._unusable(feature, cell, date_flaw(cell))

    def _unusable(self, feature: Feature, cell: str, flaw: Flaw) -> float:
        if flaw in ABSENCES and self._format.missing_features:
            return math.nan
        cause = "is not a date as the problem spells them" if flaw == Flaw.OTHER_ORDER else None
        advice = "; write it as 2030-12-31" * (flaw in (Flaw.OTHER_ORDER, Flaw.NOT_DATE))
        raise InputError(
            f"feature {feature.source!r} {cause or flaw.phrase}: found {cell[:60]!r}{advice}"
        )

    def _cells(self, given: Any) -> Any:
        """A value, or a column of them, for each of `columns`."""
        if type(given) is list and len(given) == len(self.columns):
            return given
        if type(given) is dict:
            try:
                return self._pick(given) if self._pick else [given[key] for key in self.columns]
            except KeyError:
                pass
        if isinstance(given, np.ndarray) and given.dtype.kind in "biuf":
            given = given.tolist()
        elif (keys := keys_of(given := by_name(given))) is not None:
            return [None if key is None else given[key] for key in self._matching(keys)]
        if given is None and self.columns == [self._clock]:
            return [None]
        if given is None and self.columns:
            raise InputError(
                f"this problem needs the features {', '.join(map(repr, self.columns))}"
            )
        cells = () if given is None else given
        if isinstance(cells, str) or _length(cells) != len(self.columns):
            raise InputError(_WRONG_WIDTH.format(len(self.columns)))
        return cells

    def _columns(self, given: Any) -> Any:
        if given is None or keys_of(given := by_name(given)) is not None:
            return self._cells(given)
        if isinstance(given, np.ndarray) and given.shape[1:] == (len(self.columns),):
            return given.T
        if not hasattr(given, "__iter__"):
            raise InputError(_WRONG_WIDTH.format(len(self.columns)))
        return list(zip(*map(self._cells, given), strict=True)) or [()] * len(self.columns)

    def _matching(self, keys: list[Any]) -> list[Any]:
        found = matching(self.columns, keys)
        for name, key in zip(self.columns, found, strict=True):
            if key is not None or name == self._clock:
                continue
            others = [str(key) for key in keys if key not in found]
            hint = f"; is {near!r} meant for it?" if (near := nearest(name, others)) else ""
            raise InputError(f"the feature {name!r} is missing{hint}")
        return found


def _length(values: Any) -> int | None:
    try:
        return len(values)
    except TypeError:
        return None


def _flat(column: Any, name: str, count: int) -> Any:
    """An array of numbers, or of Python's own values."""
    if column is None:
        return np.full(count, None)
    if isinstance(column, list | tuple):
        plain = set(map(type, column)) <= {float}
        cells = np.array(column) if plain else np.fromiter(column, object, len(column))
    elif isinstance(column, np.ma.MaskedArray):
        cells = np.array(column.tolist(), object)
    elif hasattr(column, "to_pylist"):
        cells = np.fromiter(column.to_pylist(), object)
    elif hasattr(column, "to_list") and np.asarray(column[:1]).dtype.kind not in "biuf":
        cells = np.fromiter(column.to_list(), object)  # NumPy would drop a time's zone
    else:
        cells = np.asarray(column)
    if cells.shape != (count,):
        raise InputError(
            f"the values of feature {name!r} have shape {cells.shape}, but there are {count} events"
        )
    return cells


def _each(read: Callable[[Feature, Any], float], feature: Feature, cells: Any) -> Floats:
    values = np.empty(len(cells))
    for event, cell in enumerate(cells):
        try:
            values[event] = read(feature, cell)
        except InputError as error:
            raise EventError(event, str(error)) from None
    return values
