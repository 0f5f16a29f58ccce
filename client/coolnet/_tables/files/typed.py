"""Arrow's typed columns, as the text or the numbers that a text file would give."""

import json
from contextlib import suppress

import numpy as np
import pyarrow as pa

from coolnet._tables.files import arrow
from coolnet._tables.spelling.values import cell_text
from coolnet_common.arrays import Floats
from coolnet_common.errors import InputError

_LABELS = pa.dictionary(pa.int32(), pa.string())
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


def as_text(cells: pa.Array, place: str, worldly: bool = True) -> pa.Array:
    """Return strings, or a dictionary of them. `place` names the column in an error.

    If `worldly`, a value is spelt as `cell_text` spells it, and otherwise as Arrow does.
    """
    try:
        text = _text(cells, worldly)
        text.validate(full=True)
    except (pa.ArrowException, UnicodeError, OverflowError, ValueError) as error:
        if "utf" in str(error).lower() and not isinstance(error, pa.ArrowNotImplementedError):
            raise InputError(f"{place} holds text that is not valid UTF-8") from None
        raise InputError(f"{place} holds {cells.type}, not text or numbers") from None
    return text


def as_numbers(cells: pa.Array, place: str) -> pa.Array:
    """Return float64 for numbers and for durations, which are seconds, and otherwise strings."""
    if cells.type in (pa.float64(), pa.string()):
        return cells
    cells = _decoded(cells)
    if pa.types.is_decimal(cells.type):  # By way of text, the nearest float is found.
        return cells.cast(pa.string()).cast(pa.float64())
    if pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type):
        return cells.cast(pa.float64(), safe=False)
    if pa.types.is_duration(cells.type):
        return arrow.from_numpy(seconds(cells), arrow.nulls(cells))
    return as_text(cells, place).cast(pa.string())


def verbatim(cells: pa.Array) -> list[str]:
    """Return the cells of a column of any type as text. Lists and records become JSON."""
    with suppress(InputError):
        return [cell or "" for cell in as_text(cells, "").cast(pa.string()).to_pylist()]
    if pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type):
        cells = cells.cast(pa.large_binary())
    return [
        json.dumps(value, default=str) if isinstance(value, list | dict) else cell_text(value)
        for value in cells.to_pylist()
    ]


def seconds(cells: pa.Array) -> Floats:
    """Return durations, or times since 1970, in seconds. The values at nulls are arbitrary."""
    counts = np.frombuffer(cells.buffers()[1] or b"", np.int64, len(cells), 8 * cells.offset)
    whole, rest = np.divmod(counts, unit := _PER_SECOND[cells.type.unit])
    return np.where(np.abs(counts) < 2**53, counts / unit, whole + rest / unit)


def _decoded(cells: pa.Array) -> pa.Array:
    """Return a dictionary's values row by row, and any other array as it is."""
    if not pa.types.is_dictionary(cells.type):
        return cells
    values = cells.dictionary
    return (values.cast(pa.string()) if values.type == pa.string_view() else values).take(
        cells.indices
    )


def _text(cells: pa.Array, worldly: bool) -> pa.Array:
    if cells.type == _LABELS:
        return cells
    kind = (cells := _decoded(cells)).type
    if isinstance(kind, pa.BaseExtensionType):
        if kind.extension_name == "arrow.uuid":
            return arrow.strings(list(map(cell_text, cells.to_pylist())))
        return _text(cells.storage, worldly)
    if pa.types.is_floating(kind) and not worldly:  # Data frames store a missing id as NaN.
        return arrow.strings(
            ["" if text in (None, "nan") else text for text in cells.cast(pa.string()).to_pylist()]
        )
    if pa.types.is_integer(kind):
        return cells.dictionary_encode().cast(_LABELS)
    timed = pa.types.is_timestamp(kind) or pa.types.is_time(kind)
    if not (pa.types.is_floating(kind) or pa.types.is_duration(kind) or (timed and worldly)):
        return cells.cast(pa.string())
    if pa.types.is_float16(kind):
        cells = cells.cast(pa.float32())
    distinct = cells.dictionary_encode()
    values = distinct.dictionary
    if pa.types.is_floating(kind):
        texts = [cell_text(float(text)) for text in values.cast(pa.string()).to_pylist()]
    elif pa.types.is_duration(kind):
        texts = [cell_text(np.timedelta64(round(s * 1e6), "us")) for s in seconds(values).tolist()]
    else:
        import pyarrow.compute as pc

        trimmed = pc.replace_substring_regex(values.cast(pa.string()), r"\.0+(Z|\b)", r"\1")
        texts = [text.removesuffix(" 00:00:00") for text in trimmed.to_pylist()]
    return pa.DictionaryArray.from_arrays(distinct.indices, arrow.strings(texts))
