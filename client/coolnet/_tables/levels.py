"""A category's values, as positions among its levels."""

import re
from dataclasses import dataclass

import numpy as np

from coolnet._tables.spelling.values import cell_text
from coolnet_common.arrays import Ints
from coolnet_common.logs import warn
from coolnet_common.problem.features import Feature
from coolnet_common.problem.formats import format_of
from coolnet_common.problem.schema import Problem
from coolnet_common.text import clean_name

_BLANKS = ("", "na", "n/a", "nan", "null", "<na>", "#n/a")  # what data frames read as missing
_TRUTHS = {"true": "1", "false": "0"}
_WHOLE = re.compile(r"(-?\d+)\.0+")


def folded(level: str) -> str:
    """What the spellings of one level have in common.

    >>> folded("Flyer"), folded("7.0")
    ('flyer', '7')
    """
    return _without_zeros(level).casefold()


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


class Category:
    """Finds a feature's levels. If there may be late ones, it names them for the model."""

    def __init__(self, feature: Feature, problem: Problem) -> None:
        late = format_of(problem).late_levels
        self._feature, self._late = feature, late
        self._fold = folded if late else str.casefold
        self._codes = {self._fold(level): code for code, level in enumerate(feature.levels)}
        self._codes |= {level: code for code, level in enumerate(feature.levels)}
        if late:
            for blank in (blank for blank in _BLANKS if blank in self._codes):
                self._codes = dict.fromkeys(_BLANKS, self._codes[blank]) | self._codes
        if problem.time:  # unless a blank is a level, it is missing, and stands for the usual one
            self._codes = dict.fromkeys(_BLANKS, -1) | self._codes

    def code(self, value: object, unlisted: dict[str, int]) -> int:
        """The position of a value's level, counting on through `unlisted`, which it may add to.

        Where levels cannot come late, any other value gets -1 and a warning.
        """
        codes = self._codes
        if isinstance(value, str) and value in codes:
            return codes[value]
        text = clean_name(cell_text(value))
        spellings = [str(value) if text else "", text, self._fold(text)]
        if self._late or not isinstance(value, str):
            spellings.append(_TRUTHS.get(text.lower(), text))
        for spelling in spellings:
            if spelling in codes:
                return codes[spelling]
        levels = self._feature.levels
        if self._late:
            return unlisted.setdefault(_without_zeros(text), len(levels) + len(unlisted))
        listed = ", ".join(map(repr, levels[:5])) + ", ..." * (len(levels) > 5)
        warn(
            f"some values of {self._feature.name!r} are none of its levels ({listed}), "
            "and get no weight"
        )
        return -1


def _without_zeros(text: str) -> str:
    """A column of whole numbers is often saved as floats, once one of them is missing."""
    return whole[1] if (whole := _WHOLE.fullmatch(text)) else text
