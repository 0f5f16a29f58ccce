"""Keep names in exported CSV from running as spreadsheet formulas."""

import re

# A spreadsheet set to another delimiter starts a new cell after a semicolon, tab or line end.
_CELL_START = r"(?:^|(?<=[;\t\r\n]))"
_FORMULA = r"""(?='*[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])"""
_UNSAFE = re.compile(rf"{_CELL_START}{_FORMULA}|^(?='*[\t\r\n])")
_GUARD = re.compile(rf"{_CELL_START}'{_FORMULA}|^'(?='*[\t\r\n])")
_NUMBER = re.compile(r"[+-]?[$£€]?[.,]?\d[\d.,]*(?:[eE][+-]?\d+|%| ?€)?", re.ASCII)


def safe_cell(text: str) -> str:
    """Put an apostrophe before whatever a spreadsheet would take for a formula.

    >>> [safe_cell(text) for text in ("=1+1", "-3", "-1.234,5", "Main St")]
    ["'=1+1", '-3', '-1.234,5', 'Main St']
    """
    return text if _NUMBER.fullmatch(text) else _UNSAFE.sub("'", text)


def original_cell(text: str) -> str:
    """Undo `safe_cell`."""
    return _GUARD.sub("", text)
