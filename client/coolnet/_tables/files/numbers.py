"""Columns of numbers, and the decimal mark that a file's numbers share."""

from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress

import numpy as np
import pyarrow as pa

from coolnet._tables.files import arrow
from coolnet._tables.spelling.amounts import CURRENCY_SIGNS, ambiguity, undressed
from coolnet._tables.spelling.numbers import Flaw, is_ambiguous, possible_marks, read_number
from coolnet_common.arrays import Floats, Ints
from coolnet_common.limits import MAX_MAGNITUDE

Place = Callable[[int], str]  # names a cell, by its index, in an error

_VOTES = 200


class Notation:
    """Reads the numbers of one file. `mark` is None for as long as only whole ones were seen.

    `survey` gives the file's numeric cells from the start, in batches. It is called only when
    neither `stated` nor `sample` settles the mark and a cell depends on it. If `worldly`, money,
    percentages and durations are numbers too.
    """

    def __init__(
        self,
        stated: str | None,
        sample: Iterable[str],
        survey: Callable[[], Iterable[Iterable[str]]],
        *,
        prefers_point: bool,
        worldly: bool = False,
    ) -> None:
        self._stated = stated
        self._worldly = worldly
        self._survey = survey
        self._prefers_point = prefers_point
        self.mark = stated or self._vote(sample)

    def read(self, cells: pa.Array, place: Place, answers: bool = False) -> tuple[Floats, Ints]:
        """Return each cell's value and `Flaw`. `answers` is as for `read_number`."""
        if cells.type == pa.float64():
            values, flaws = arrow.floats(cells), np.zeros(len(cells), np.int64)
        else:
            values, flaws = self._read_text(cells, place, answers)
        if cells.null_count:
            flaws[arrow.nulls(cells)] = Flaw.EMPTY
        if len(values) and not -MAX_MAGNITUDE <= values.min() <= values.max() <= MAX_MAGNITUDE:
            odd = (flaws == Flaw.NONE) & ~(np.abs(values) <= MAX_MAGNITUDE)
            kinds = [np.isnan(values[odd]), np.isinf(values[odd])]
            flaws[odd] = np.select(kinds, [Flaw.NAN, Flaw.INFINITE], Flaw.HUGE)
        return values, flaws

    def _read_text(self, cells: pa.Array, place: Place, answers: bool) -> tuple[Floats, Ints]:
        """Leave plain numbers to Arrow, and read each other spelling once."""
        import pyarrow.compute as pc

        values, flaws = np.zeros(len(cells)), np.zeros(len(cells), np.int64)
        cells = pc.ascii_trim_whitespace(cells)
        bare = pc.utf8_trim(cells, CURRENCY_SIGNS + " ") if self._worldly else cells
        if self.mark == ".":
            with suppress(pa.ArrowInvalid):  # A few cells first: failing costs more than reading.
                bare[:64].cast(pa.float64())
                return arrow.floats(bare.cast(pa.float64())), flaws
        fraction = rf"([{self.mark}]\d*)?" if self.mark else ""
        plain = arrow.truths(pc.match_substring_regex(bare, rf"^-?\d+{fraction}([eE][+-]?\d+)?$"))
        digits = arrow.select(bare, plain)
        if self.mark == ",":
            digits = pc.replace_substring(digits, ",", ".")
        values[plain] = arrow.floats(digits.cast(pa.float64()))

        others = arrow.select(cells, ~plain).dictionary_encode()
        written: list[str] = [*others.dictionary.to_pylist(), ""]
        spellings = list(map(undressed, written)) if self._worldly else written
        codes = arrow.codes(others)
        if self.mark is None and any(map(_needs_mark, spellings)):
            self.mark = next(filter(None, map(self._vote, self._survey())), None)
            self.mark = self.mark or _grouping(spellings, values[plain])
            if self.mark:
                return self._read_text(cells, place, answers)
        read = [read_number(spelling, self.mark or ".", answers) for spelling in spellings]
        kinds = np.array([flaw for _, flaw in read], np.int64)
        if not self._stated and (self.mark is None or Flaw.OTHER_MARK in kinds):
            for code in filter(lambda code: is_ambiguous(spellings[code]), range(len(spellings))):
                index = int(np.flatnonzero(~plain)[np.argmax(codes == code)])
                raise ambiguity(place(index), written[code])
        values[~plain] = np.array([value for value, _ in read])[codes]
        flaws[~plain] = kinds[codes]
        return values, flaws

    def _vote(self, cells: Iterable[str]) -> str | None:
        """Return the mark that most of the telling cells have."""
        votes: Counter[str] = Counter()
        for cell in cells:
            if cell.isdigit():
                continue
            if self._worldly and not possible_marks(cell):
                cell = undressed(cell)
            marks = possible_marks(cell)
            if len(marks) == 2 and self._prefers_point and "." in cell:
                marks = "."
            if len(marks) == 1:
                votes[marks] += 1
                if votes[marks] == _VOTES:
                    break
        return max(".,", key=votes.__getitem__) if votes else None


def _grouping(cells: list[str], whole: Floats) -> str | None:
    """Return the decimal mark, if whole numbers beside them show that cells like 5,320 are whole.

    Whoever writes 960 with no decimals would not pad 5.32 with a zero, or keep 1.234 in the same
    column.
    """
    grouped = [cell for cell in cells if is_ambiguous(cell)]
    marks = {"." if "," in cell else "," for cell in grouped}
    padded = any(cell.endswith("0") for cell in grouped)
    telling = len(whole) and (padded or np.abs(whole).max() >= 100)
    return marks.pop() if telling and len(marks) == 1 else None


def _needs_mark(cell: str) -> bool:
    return len(possible_marks(cell)) == 1 or is_ambiguous(cell)
