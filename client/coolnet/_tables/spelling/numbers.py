"""How people spell one number, and what a cell holds if it is not one."""

import math
import re
from enum import IntEnum
from functools import lru_cache

from coolnet_common.text import clean_name


class Flaw(IntEnum):
    """Why a cell gives no usable number."""

    NONE = 0
    EMPTY = 1
    MISSING = 2
    NEVER = 3
    TEXT = 4
    OTHER_MARK = 5
    NAN = 6
    INFINITE = 7
    HUGE = 8
    NOT_BINARY = 9
    NOT_DATE = 10
    OTHER_ORDER = 11
    NO_CLASS = 12

    @property
    def phrase(self) -> str:
        """The end of a sentence that starts with the cell or its column."""
        return _PHRASES.get(self, "is missing")


_PHRASES = {
    Flaw.TEXT: "is not a number",
    Flaw.OTHER_MARK: "has another decimal mark than expected (see --decimal)",
    Flaw.NAN: "is NaN",
    Flaw.INFINITE: "is infinite",
    Flaw.HUGE: "is beyond ±1e100",
    Flaw.NOT_BINARY: "is not 0/1, -1/+1, yes/no or true/false",
    Flaw.NO_CLASS: "is neither of target.classes",
    Flaw.NOT_DATE: "is not a date",
    Flaw.OTHER_ORDER: "has day and month in another order than expected (see --dates)",
}
ABSENCES = (Flaw.EMPTY, Flaw.MISSING, Flaw.NEVER, Flaw.NAN)
ANSWERS = {"yes": 1.0, "y": 1.0, "true": 1.0, "no": 0.0, "n": 0.0, "false": 0.0}
_ABSENT = {
    "": Flaw.EMPTY,
    **dict.fromkeys(("na", "n/a", "never"), Flaw.NEVER),
    **dict.fromkeys(
        ("#n/a", "<na>", "n.a.", "null", "none", "nil", "missing", "\\n", "-", "--", "—", "?", "."),
        Flaw.MISSING,
    ),
    # A spreadsheet's errors, which in a workbook are empty cells too.
    **dict.fromkeys(
        ("#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!", "#spill!", "#calc!"),
        Flaw.MISSING,
    ),
}
_TO_ASCII = str.maketrans(
    {0xFF01 + offset: 0x21 + offset for offset in range(94)}  # the full-width forms
    | {0x2212: ord("-"), 0x2013: ord("-"), 0x2019: ord("'"), 0x2009: ord(" ")}
)
_NOT_FINITE = re.compile(r"[+-]?(?:nan|inf|infinity)")
_NEGATED = re.compile(r"\(([\d.,' ]+)\)|([\d.,' ]+)-")
_OTHER = {".": ",", ",": "."}
# Digits are grouped in threes, or in India in twos before the last three.
_SPELT = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)"
        rf"(?:\d*|[1-9]\d{{0,2}}(?P<group>[{other}' ])"
        r"(?:(?:\d{3}(?P=group))*|(?:\d\d(?P=group))+)\d{3})"
        rf"(?:[{mark}]\d*)?(?:e[+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in _OTHER.items()
}


def read_number(cell: str, mark: str, answers: bool = False) -> tuple[float, Flaw]:
    """Read a cell whose decimal mark is `mark`. NaN and infinity count as numbers here.

    With `answers`, yes and no are 1 and 0.

    >>> read_number(" 1.234,5 ", ",")
    (1234.5, <Flaw.NONE: 0>)
    """
    text = tidy(cell)
    if match := _SPELT[mark].fullmatch(text):
        return float(text.replace(match["group"] or " ", "").replace(mark, ".")), Flaw.NONE
    if _NOT_FINITE.fullmatch(text):
        return float(text), Flaw.NONE
    if _SPELT[_OTHER[mark]].fullmatch(text):
        return math.nan, Flaw.OTHER_MARK
    if answers and (word := clean_name(cell).lower()) in ANSWERS:
        return ANSWERS[word], Flaw.NONE
    return math.nan, _ABSENT.get(text, Flaw.TEXT)


def read_class(cell: str, classes: tuple[str, str] | None) -> tuple[float, Flaw]:
    """Read a yes-or-no target, which may be one of the `classes`: the words for 0 and for 1."""
    for number, word in enumerate(classes or ()):
        if clean_name(cell).casefold() == word.casefold():
            return number, Flaw.NONE
    if (value := read_number(cell.replace(",", "."), ".", answers=True)[0]) in (-1, 0, 1):
        return float(value == 1), Flaw.NONE
    return 0.0, Flaw.MISSING if is_absent(cell) else Flaw.NO_CLASS if classes else Flaw.NOT_BINARY


@lru_cache(maxsize=4096)
def possible_marks(cell: str) -> str:
    """Return the decimal marks under which a cell is a number.

    >>> [possible_marks(cell) for cell in ("1.5", "1.234.567", "1,234", "12", "x")]
    ['.', ',', '.,', '.,', '']
    """
    text = tidy(cell)
    return "".join(mark for mark, spelt in _SPELT.items() if spelt.fullmatch(text))


def is_absent(cell: str) -> bool:
    """Say whether a cell stands for no value at all."""
    text = tidy(cell)
    return text in _ABSENT or text == "nan"


def is_word(cell: str) -> bool:
    """Say whether a cell holds something other than a number."""
    return not (possible_marks(cell) or is_absent(cell))


def is_ambiguous(cell: str) -> bool:
    """Say whether a cell is one number with a decimal point and another with a decimal comma."""
    return len(possible_marks(cell)) == 2 and read_number(cell, ".") != read_number(cell, ",")


def tidy(cell: str) -> str:
    """Return a cell in lower case, with plain digits and signs."""
    text = clean_name(cell).lower()
    if not text.isascii():
        text = text.translate(_TO_ASCII)
    if negated := _NEGATED.fullmatch(text):
        return "-" + (negated[1] or negated[2]).strip()
    return text
