"""Turn batches of cells into the rows that a learner can use."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa

from coolnet._tables.files import arrow
from coolnet._tables.files.numbers import Notation
from coolnet._tables.files.skips import Skips
from coolnet._tables.files.source import Cells
from coolnet._tables.files.spelling import Flaw, is_absent, read_number
from coolnet_common.arrays import Floats, Ints
from coolnet_common.text import clean_name

CHUNK_ROWS = 1 << 16
ROUND_TRIP = "a trip back to its start"

ANSWERS = {"yes": 1.0, "y": 1.0, "true": 1.0, "no": 0.0, "n": 0.0, "false": 0.0}


@dataclass(frozen=True)
class RowSpec:
    """The columns to read. `keys` names a task, or the two ends of a pair."""

    keys: tuple[str, ...]
    target: str
    features: tuple[str, ...] = ()
    categorical: frozenset[str] = frozenset()
    target_kind: Literal["number", "binary", "cost"] = "number"

    @property
    def texts(self) -> list[str]:
        """The columns that are read as text."""
        categories = [name for name in self.features if name in self.categorical]
        return [*self.keys, *categories] + [self.target] * (self.target_kind == "binary")

    @property
    def numbers(self) -> list[str]:
        """The columns that are read as numbers."""
        measures = [name for name in self.features if name not in self.categorical]
        return measures + [self.target] * (self.target_kind != "binary")


@dataclass(frozen=True)
class Labels:
    """A column of text: row i holds `names[codes[i]]`."""

    names: list[str]
    codes: Ints

    def __getitem__(self, rows: Ints | slice) -> "Labels":
        """Return some rows, with just the names they use, in order of first use."""
        codes = self.codes[rows]
        first = np.full(len(self.names), len(codes))
        np.minimum.at(first, codes, np.arange(len(codes)))
        used = np.argsort(first)[: np.count_nonzero(first < len(codes))]
        renumbered = np.empty(len(self.names), np.int64)
        renumbered[used] = np.arange(len(used))
        return Labels([self.names[code] for code in used.tolist()], renumbered[codes])


@dataclass(frozen=True)
class Rows:
    """Usable rows in file order. The arrays may be read-only."""

    keys: list[Labels]
    features: list[Floats | Labels]
    targets: Floats
    lines: Ints
    fraction: float


class _Check(NamedTuple):
    """A way for rows to be unusable: `flaws` is nonzero where they are."""

    column: str | None
    flaws: Ints
    cells: pa.Array

    def reason(self, flaw: int) -> str:
        return ROUND_TRIP if self.column is None else f"{self.column!r} {Flaw(flaw).phrase}"


def usable_rows(
    cells: Cells, spec: RowSpec, notation: Notation, skips: Skips, place: str
) -> Iterator[Rows]:
    """Yield a batch's usable rows and count the others. `place` goes before a line number."""
    unusable: dict[str, list[int]] = defaultdict(list)
    found = {broken.line: broken.text for broken in cells.broken[:1]}
    for broken in cells.broken:
        unusable[broken.reason].append(broken.line)

    if len(cells.lines):
        rows, checks = _convert(cells, spec, notation, place)
        usable = np.ones(len(cells.lines), np.bool_)
        for check in checks:
            if not check.flaws.any():
                continue
            failing = np.flatnonzero(usable & (check.flaws != 0))
            usable[failing] = False
            for flaw in np.unique(check.flaws[failing]).tolist():
                indices = failing[check.flaws[failing] == flaw]
                unusable[check.reason(flaw)] += cells.lines[indices].tolist()
                cell = check.cells[int(indices[0])].as_py()
                found[int(cells.lines[indices[0]])] = "" if cell is None else str(cell)
        if skips.strict and unusable:  # The caller may have its own objection to an earlier row.
            usable &= cells.lines < min(map(min, unusable.values()))
        yield from _chunks(rows, np.flatnonzero(usable))

    for reason, lines in sorted(unusable.items(), key=lambda item: min(item[1])):
        skips.add(reason, np.sort(lines), found.get(min(lines)))


def _convert(
    cells: Cells, spec: RowSpec, notation: Notation, place: str
) -> tuple[Rows, list[_Check]]:
    """Return every row, and the checks in the order in which they explain an unusable one."""
    texts = dict(zip(spec.texts, cells.texts, strict=True))
    numbers = dict(zip(spec.numbers, cells.numbers, strict=True))
    checks = []

    def measure(column: str) -> tuple[Floats, Ints]:
        return notation.read(
            numbers[column], lambda index: f"{place} {cells.lines[index]}, column {column!r}"
        )

    known: dict[str, int] = {"": 0}  # Shared, so that equal ends of a pair have equal codes.
    codes = [_encode(texts[column], known) for column in spec.keys]
    keys = [Labels(list(known), key) for key in codes]
    for column, key in zip(spec.keys, codes, strict=True):
        checks.append(_Check(column, (key == 0) * int(Flaw.EMPTY), texts[column]))
    if len(codes) == 2:
        checks.append(_Check(None, (codes[0] == codes[1]).astype(np.int64), cells.texts[0]))

    if spec.target_kind == "binary":
        targets, flaws = _binary(_labels(texts[spec.target]))
        checks.append(_Check(spec.target, flaws, texts[spec.target]))
    else:
        targets, flaws = measure(spec.target)
        if spec.target_kind == "cost":
            never = flaws == Flaw.NEVER
            targets, flaws = np.where(never, np.inf, targets), np.where(never, 0, flaws)
        checks.append(_Check(spec.target, flaws, numbers[spec.target]))

    features: list[Floats | Labels] = []
    for column in spec.features:
        if column in spec.categorical:
            features.append(_labels(texts[column]))
        else:
            values, flaws = measure(column)
            features.append(values)
            checks.append(_Check(column, flaws, numbers[column]))
    return Rows(keys, features, targets, cells.lines, cells.fraction), checks


def _chunks(rows: Rows, usable: Ints) -> Iterator[Rows]:
    for start in range(0, len(usable), CHUNK_ROWS):
        span = slice(start, start + CHUNK_ROWS)
        picked = span if len(usable) == len(rows.lines) else usable[span]
        yield Rows(
            [key[picked] for key in rows.keys],
            [feature[picked] for feature in rows.features],
            rows.targets[picked],
            rows.lines[picked],
            rows.fraction,
        )


def _encode(cells: pa.Array, known: dict[str, int]) -> Ints:
    """Return the codes in `known` of the cleaned cells, adding the names that it lacks."""
    if not pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_encode()
    names = map(clean_name, [*cells.dictionary.to_pylist(), ""])
    return np.array([known.setdefault(name, len(known)) for name in names])[arrow.codes(cells)]


def _labels(cells: pa.Array) -> Labels:
    known: dict[str, int] = {}
    codes = _encode(cells, known)
    return Labels(list(known), codes)


def _binary(labels: Labels) -> tuple[Floats, Ints]:
    values, flaws = zip(*map(_answer, labels.names), strict=True)
    return np.array(values)[labels.codes], np.array(flaws, np.int64)[labels.codes]


def _answer(name: str) -> tuple[float, Flaw]:
    value = ANSWERS.get(name.lower(), read_number(name.replace(",", "."), ".")[0])
    if value in (-1, 0, 1):
        return float(value == 1), Flaw.NONE
    return 0.0, Flaw.MISSING if is_absent(name) else Flaw.NOT_BINARY
