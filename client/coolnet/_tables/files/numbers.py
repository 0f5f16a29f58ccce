"""Columns of numbers, and the decimal mark that a file's numbers share."""

from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress

import numpy as np
import pyarrow as pa

from coolnet._tables.files import arrow
from coolnet._tables.files.spelling import Flaw, possible_marks, read_number
from coolnet_common.arrays import Floats, Ints
from coolnet_common.errors import InputError
from coolnet_common.limits import MAX_MAGNITUDE

_VOTES = 200


class Notation:
    """Reads the numbers of one file. `mark` is None for as long as only whole ones were seen.

    `survey` gives the file's numeric cells from the start, in batches. It is called only when
    neither `stated` nor `sample` settles the mark and a cell depends on it.
    """

    def __init__(
        self,
        stated: str | None,
        sample: Iterable[str],
        survey: Callable[[], Iterable[Iterable[str]]],
        *,
        prefers_point: bool,
    ) -> None:
        self._stated = stated
        self._survey = survey
        self._prefers_point = prefers_point
        self.mark = stated or self._vote(sample)

    def read(self, cells: pa.Array, place: Callable[[int], str]) -> tuple[Floats, Ints]:
        """Return each cell's value and `Flaw`. `place` names a cell, by index, in an error."""
        if cells.type == pa.float64():
            values, flaws = arrow.floats(cells), np.zeros(len(cells), np.int64)
        else:
            values, flaws = self._read_text(cells, place)
        if cells.null_count:
            flaws[arrow.nulls(cells)] = Flaw.EMPTY
        if len(values) and not -MAX_MAGNITUDE <= values.min() <= values.max() <= MAX_MAGNITUDE:
            odd = (flaws == Flaw.NONE) & ~(np.abs(values) <= MAX_MAGNITUDE)
            kinds = [np.isnan(values[odd]), np.isinf(values[odd])]
            flaws[odd] = np.select(kinds, [Flaw.NAN, Flaw.INFINITE], Flaw.HUGE)
        return values, flaws

    def _read_text(self, cells: pa.Array, place: Callable[[int], str]) -> tuple[Floats, Ints]:
        """Leave plain numbers to Arrow, and read each other spelling once."""
        import pyarrow.compute as pc

        values, flaws = np.zeros(len(cells)), np.zeros(len(cells), np.int64)
        cells = pc.ascii_trim_whitespace(cells)
        if self.mark == ".":
            with suppress(pa.ArrowInvalid):  # A few cells first: failing costs more than reading.
                cells[:64].cast(pa.float64())
                return arrow.floats(cells.cast(pa.float64())), flaws
        fraction = rf"([{self.mark}]\d*)?" if self.mark else ""
        plain = arrow.truths(pc.match_substring_regex(cells, rf"^-?\d+{fraction}([eE][+-]?\d+)?$"))
        digits = arrow.select(cells, plain)
        if self.mark == ",":
            digits = pc.replace_substring(digits, ",", ".")
        values[plain] = arrow.floats(digits.cast(pa.float64()))

        others = arrow.select(cells, ~plain).dictionary_encode()
        spellings: list[str] = [*others.dictionary.to_pylist(), ""]
        codes = arrow.codes(others)
        if self.mark is None and any(map(_needs_mark, spellings)):
            self.mark = next(filter(None, map(self._vote, self._survey())), None)
            if self.mark:
                return self._read_text(cells, place)
        read = [read_number(spelling, self.mark or ".") for spelling in spellings]
        kinds = np.array([flaw for _, flaw in read], np.int64)
        if not self._stated and (self.mark is None or Flaw.OTHER_MARK in kinds):
            for code in filter(lambda code: _is_ambiguous(spellings[code]), range(len(spellings))):
                index = int(np.flatnonzero(~plain)[np.argmax(codes == code)])
                raise _ambiguity(place(index), spellings[code])
        values[~plain] = np.array([value for value, _ in read])[codes]
        flaws[~plain] = kinds[codes]
        return values, flaws

    def _vote(self, cells: Iterable[str]) -> str | None:
        """Return the mark that most of the telling cells have."""
        votes: Counter[str] = Counter()
        for cell in cells:
            if cell.isdigit():
                continue
            marks = possible_marks(cell)
            if len(marks) == 2 and self._prefers_point and "." in cell:
                marks = "."
            if len(marks) == 1:
                votes[marks] += 1
                if votes[marks] == _VOTES:
                    break
        return max(".,", key=votes.__getitem__) if votes else None


def _is_ambiguous(cell: str) -> bool:
    return len(possible_marks(cell)) == 2 and read_number(cell, ".") != read_number(cell, ",")


def _needs_mark(cell: str) -> bool:
    return len(possible_marks(cell)) == 1 or _is_ambiguous(cell)


def _ambiguity(place: str, cell: str) -> InputError:
    point, comma = (read_number(cell, mark)[0] for mark in ".,")
    return InputError(
        f"{place}: {cell!r} is ambiguous; it is {point:g} with --decimal . "
        f"and {comma:g} with --decimal ,"
    )
