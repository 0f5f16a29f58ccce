"""Money, percentages and durations, as the plain numbers that they stand for."""

import re
from decimal import Decimal

from coolnet._tables.spelling.numbers import possible_marks, read_number, tidy
from coolnet_common.errors import InputError
from coolnet_common.problem.grid import DAY, HOUR

CURRENCY_SIGNS = "$£¥€₹₩₽₺₪₫₱₦₴฿"

_CODES = (
    "usd|eur|gbp|jpy|cny|rmb|chf|cad|aud|nzd|hkd|sgd|inr|brl|mxn|zar|sek|nok|dkk|pln|czk|huf|rub|"
    "krw|aed|idr|kr|zł|kč|rs|rp|円|元"
)
_CURRENCY = rf"(?:(?:us|ca?|au?|nz|hk|s|r|mx)?[{CURRENCY_SIGNS}]|(?:{_CODES})\.?)"
_DIGITS = r"[-+(]? ?[.,]?\d[\d.,' ]*[-)]?"
_MONEY = re.compile(
    rf"(?P<open>[-+(]?) ?(?:(?P<sign>{_CURRENCY}) ?(?P<after>{_DIGITS}|-)(?: ?(?:{_CODES}))?"
    rf"|(?P<before>{_DIGITS}) ?{_CURRENCY}(?P<close>\)?))"
)
_PERCENTAGE = re.compile(r"(\(?)([-+]?[.,]?\d[\d.,' ]*?) ?%\)?")

_COUNT = r"(\d{1,15}(?:[.,]\d{1,2}|\.\d+)?)"
_CLOCK = re.compile(
    r"(?:(-?\d{1,9}) days?,? \+?)?(?:(\d{1,9}):(?=\d\d:))?(\d{1,9}):([0-5]\d(?:[.,]\d+)?)"
)
_UNITS = ("d(?:ays?)?", "h(?:ours?|rs?)?", "m(?:in(?:ute)?s?)?", "s(?:ec(?:ond)?s?)?")
_WORDED = re.compile("(?:pt?)?" + "".join(rf"(?:{_COUNT} ?{unit}[ ,t]*)?" for unit in _UNITS))
_NO_DURATION = re.compile(r"[\d.,]+ ?m|\d+0s(?<=\d{4}s)|p[^t]*m")  # metres, a decade, months
_SECONDS = (DAY, HOUR, 60, 1)


def undressed(cell: str) -> str:
    """Spell an amount as a plain number with the cell's own decimal mark. Other cells stay.

    >>> [undressed(cell) for cell in ("1.020,50 €", "-$5", "7.5%", "1:02:05", "2h 5m", "5 km")]
    ['1.020,50', '-5', '7.5e-2', '3725', '7500', '5 km']
    """
    text = tidy(cell)
    if money := _MONEY.fullmatch(text):
        digits = (money["after"] or money["before"]).strip()
        if digits == "-":  # as accountants write nothing
            return "0"
        if money["sign"] in ("$", "£", "¥", "₹") and re.fullmatch(r"[1-9]\d{0,2},\d{3}", digits):
            digits += ".0"  # Where these signs come first, a comma groups thousands.
        return money["open"] + digits + (money["close"] or "")
    if share := _PERCENTAGE.fullmatch(text):
        return f"{'-' * len(share[1])}{share[2]}e-2"
    return _seconds(text) or cell


def is_amount(cell: str) -> bool:
    """Say whether a cell is a number, plain or not, under either decimal mark."""
    return bool(possible_marks(cell) or possible_marks(undressed(cell)))


def exactly(number: Decimal) -> str:
    """Spell a number without its point, so that no decimal mark can change it."""
    sign, digits, exponent = number.as_tuple()
    if not isinstance(exponent, int):
        return str(number)
    return "-" * sign + "".join(map(str, digits)) + (f"e{exponent}" if exponent else "")


def ambiguity(place: str, cell: str, advice: str = "") -> InputError:
    """Return the error for a cell whose decimal mark nothing settles."""
    point, comma = (read_number(undressed(cell), mark)[0] for mark in ".,")
    if advice:
        return InputError(f"{place}: {cell!r} could be {point:g} or {comma:g}; {advice}")
    return InputError(
        f"{place}: {cell!r} is ambiguous; it is {point:g} with --decimal . "
        f"and {comma:g} with --decimal ,"
    )


def _seconds(text: str) -> str | None:
    negative = text.startswith("-") and not ("day" in text and ":" in text)
    text = text[negative:]
    found = _CLOCK.fullmatch(text) or _WORDED.fullmatch(text)
    if not found or not any(found.groups()) or _NO_DURATION.fullmatch(text):
        return None
    counts = (Decimal((count or "0").replace(",", ".")) for count in found.groups())
    total = sum((count * unit for count, unit in zip(counts, _SECONDS, strict=True)), Decimal())
    return exactly(-total if negative else total)
