"""Turn batches of cells into the rows that a learner can use."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from coolnet._tables.files import arrow, typed
from coolnet._tables.files.dates import read_dates
from coolnet._tables.files.numbers import Notation
from coolnet._tables.files.rows import Rows, RowSpec
from coolnet._tables.files.skips import Skips
from coolnet._tables.files.source import Cells
from coolnet._tables.files.totals import says_total
from coolnet._tables.levels import Labels
from coolnet._tables.spelling.numbers import ABSENCES, Flaw, read_class
from coolnet_common.arrays import Floats, Ints
from coolnet_common.text import clean_name

ROUND_TRIP = "a trip back to its start"
TOTALS = "a row of totals"


class _Check(NamedTuple):
    """A way for rows to be unusable: `flaws` is nonzero where they are."""

    column: str
    flaws: Ints
    cells: pa.Array
    cause: str | None = None

    def reason(self, flaw: int) -> str:
        return self.cause or f"{self.column!r} {Flaw(flaw).phrase}"


class Converter:
    """Converts the cells of the table `name`, whose rows are each a `unit`."""

    def __init__(self, spec: RowSpec, notation: Notation, name: str, unit: str) -> None:
        self._spec, self._notation, self._name, self._unit = spec, notation, name, unit

    def usable_rows(self, cells: Cells, skips: Skips) -> Iterator[Rows]:
        """Yield a batch's usable rows and count the others."""
        unusable: dict[str, list[int]] = defaultdict(list)
        found = {broken.line: (broken.text, "") for broken in cells.broken[:1]}
        for broken in cells.broken:
            unusable[broken.reason].append(broken.line)

        if len(cells.lines):
            rows, checks = self._convert(cells)
            usable = np.ones(len(cells.lines), np.bool_)
            for check in checks:
                if not check.flaws.any():
                    continue
                failing = np.flatnonzero(usable & (check.flaws != 0))
                usable[failing] = self._spec.wide and check.column in self._spec.numbers
                skips.by_column[check.column] += len(failing)
                for flaw in np.unique(check.flaws[failing]).tolist():
                    indices = failing[check.flaws[failing] == flaw]
                    unusable[check.reason(flaw)] += cells.lines[indices].tolist()
                    cell = check.cells[int(indices[0])].as_py()
                    text = "" if cell is None else str(cell)
                    found[int(cells.lines[indices[0]])] = text, check.column
            if skips.strict and unusable:  # The caller may object to an earlier row itself.
                usable &= cells.lines < min(map(min, unusable.values()))
            yield from rows.chunks(None if usable.all() else np.flatnonzero(usable))

        for reason, lines in sorted(unusable.items(), key=lambda item: min(item[1])):
            skips.add(reason, np.sort(lines), *found.get(min(lines), (None, "")))

    def _convert(self, cells: Cells) -> tuple[Rows, list[_Check]]:
        """Return every row, and the checks in the order in which they explain an unusable one."""
        spec = self._spec
        given = dict(zip(spec.texts, cells.texts, strict=False))
        given |= zip(spec.numbers, cells.numbers, strict=True)

        known: dict[str, int] = {"": 0}  # Shared, so that equal ends of a pair have equal codes.
        codes = [self._encode(column, given[column], known) for column in spec.keys]
        names = list(known)
        labels = {name: Labels(names, key) for name, key in zip(spec.keys, codes, strict=True)}
        labels |= {name: self._labels(name, given[name]) for name in spec.categorical}
        checks = []
        for column, listed in spec.listed.items():
            totals = [n not in listed and says_total(n, listed) for n in labels[column].names]
            if any(totals):
                flaws = np.array(totals, np.int64)[labels[column].codes]
                checks.append(_Check(column, flaws, given[column], TOTALS))
        for column, key in zip(spec.keys, codes, strict=True):
            checks.append(_Check(column, (key == 0) * int(Flaw.EMPTY), given[column]))
        if spec.pairs:
            same = (codes[0] == codes[1]).astype(np.int64)
            checks.append(_Check(spec.keys[0], same, cells.texts[0], ROUND_TRIP))

        targets = np.zeros(len(cells.lines))
        if spec.target:
            targets, flaws = self._targets(spec.target, given[spec.target], cells.lines)
            checks.append(_Check(spec.target, flaws, given[spec.target]))

        features: list[Floats | Labels] = []
        for column in spec.features:
            if column in spec.categorical:
                features.append(labels[column])
                continue
            if column in spec.dates:
                spelling, place = spec.dates[column], self._place(column)
                values, flaws = read_dates(given[column], spelling, place, spec.zone)
            else:
                values, flaws = self._measure(column, given[column], cells.lines, answers=True)
            if spec.missing_features and column not in spec.required and flaws.any():
                absent = np.isin(flaws, ABSENCES)
                values, flaws = np.where(absent, np.nan, values), np.where(absent, 0, flaws)
            features.append(np.where(flaws, np.nan, values) if spec.wide else values)
            checks.append(_Check(column, flaws, given[column]))
        keys = [labels[column] for column in spec.keys]
        return Rows(keys, features, targets, cells.lines, cells.fraction), checks

    def _targets(self, column: str, cells: pa.Array, lines: Ints) -> tuple[Floats, Ints]:
        kind = self._spec.target_kind
        if kind == "binary":
            labels = self._labels(column, cells)
            read = np.array([read_class(name, self._spec.classes) for name in labels.names], float)
            return read[labels.codes, 0], read[labels.codes, 1].astype(np.int64)
        # As a cost, False would be 0: the opposite of a refusal.
        targets, flaws = self._measure(column, cells, lines, answers=kind != "cost")
        if kind == "cost":
            never = flaws == Flaw.NEVER
            return np.where(never, np.inf, targets), np.where(never, 0, flaws)
        return targets, flaws

    def _measure(
        self, column: str, cells: pa.Array, lines: Ints, answers: bool
    ) -> tuple[Floats, Ints]:
        """With `answers`, true and false are 1 and 0."""
        if answers and cells.type == pa.bool_():
            cells = cells.cast(pa.float64())
        cells = typed.as_numbers(cells, self._place(column))
        return self._notation.read(
            cells,
            lambda index: f"{self._name}, {self._unit} {lines[index]}, column {column!r}",
            answers and self._spec.worldly_cells,
        )

    def _labels(self, column: str, cells: pa.Array) -> Labels:
        known: dict[str, int] = {}
        codes = self._encode(column, cells, known)
        return Labels(list(known), codes)

    def _encode(self, column: str, cells: pa.Array, known: dict[str, int]) -> Ints:
        """Return the codes in `known` of the cleaned cells, adding the names that it lacks."""
        cells = typed.as_text(cells, self._place(column), self._spec.worldly_cells)
        if not pa.types.is_dictionary(cells.type):
            cells = cells.dictionary_encode()
        names = [clean_name(name or "") for name in [*cells.dictionary.to_pylist(), ""]]
        return np.array([known.setdefault(name, len(known)) for name in names])[arrow.codes(cells)]

    def _place(self, column: str) -> str:
        return f"{self._name}: column {column!r}"
