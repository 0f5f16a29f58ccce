"""Python's values, as the cells that a file would hold for them."""

import datetime as dt
from decimal import Decimal

import numpy as np

from coolnet._tables.spelling.amounts import exactly


def cell_text(value: object) -> str:
    """Every kind of missing value is an empty cell, and a whole float is its digits.

    >>> [cell_text(value) for value in (None, float("nan"), 12345678901.0, True, dt.timedelta(1))]
    ['', '', '12345678901', 'true', '24:00:00']
    """
    if isinstance(value, str):
        return value
    if isinstance(value, np.datetime64 | np.timedelta64):
        value = value.astype(f"{value.dtype.char}8[us]").item()
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, float | np.floating):
        whole = value.is_integer() and abs(float(value)) < 1e18
        return str(int(value)) if whole else "" if value != value else str(value)
    if value is None or type(value).__name__ in ("NAType", "NaTType", "MaskedConstant"):
        return ""
    if isinstance(value, dt.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, dt.timedelta):
        minutes, rest = divmod(abs(value), dt.timedelta(minutes=1))
        fraction = f".{rest.microseconds:06}".rstrip(".0")
        return (
            f"{'-' * (value.days < 0)}{minutes // 60}:{minutes % 60:02}:{rest.seconds:02}{fraction}"
        )
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)


def number_text(value: object) -> str:
    """As `cell_text`, but no decimal mark can change what is a number already."""
    text = cell_text(value)
    is_fraction = "." in text and isinstance(value, float | np.floating | Decimal)
    return exactly(Decimal(text)) if is_fraction else text
