"""Moves between Arrow and NumPy by way of buffers.

`pyarrow.array`, `pyarrow.scalar` and `to_numpy` import pandas wherever it is installed, which
takes longer than reading most files. Nothing in this package may call them.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from coolnet_common.arrays import Bools, Floats, Ints


def floats(array: pa.Array) -> Floats:
    """View a float64 array. The values at its nulls are arbitrary."""
    return np.frombuffer(array.buffers()[1] or b"", np.float64, len(array), 8 * array.offset)


def codes(array: pa.Array) -> Ints:
    """Return a dictionary array's indices, with one past the last entry for a null."""
    indices = array.indices
    view = np.frombuffer(indices.buffers()[1] or b"", np.int32, len(array), 4 * indices.offset)
    result = view.astype(np.int64)
    if array.null_count:
        result[nulls(array)] = len(array.dictionary)
    return result


def nulls(array: pa.Array) -> Bools:
    """Say which elements are null."""
    return ~_bits(array, 0) if array.null_count else np.zeros(len(array), np.bool_)


def truths(array: pa.Array) -> Bools:
    """Say which elements of a boolean array are true."""
    return _bits(array, 1) & ~nulls(array)


def select(array: pa.Array, mask: Bools) -> pa.Array:
    """Return the elements at which `mask` is true."""
    bits = pa.py_buffer(np.packbits(mask, bitorder="little"))
    return array.filter(pa.Array.from_buffers(pa.bool_(), len(mask), [None, bits]))


def take(array: pa.Array, indices: Ints) -> pa.Array:
    """Return the elements at `indices`."""
    return array.take(from_numpy(indices))


def strings(texts: Sequence[str]) -> pa.Array:
    """Return `texts` as a string array."""
    if (joined := "".join(texts)).isascii():
        data, lengths = joined.encode(), map(len, texts)
    else:
        encoded = [text.encode(errors="backslashreplace") for text in texts]
        data, lengths = b"".join(encoded), map(len, encoded)
    offsets = np.zeros(len(texts) + 1, np.int32)
    np.cumsum(np.fromiter(lengths, np.int32, len(texts)), out=offsets[1:])
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.string(), len(texts), buffers)


def from_numpy(values: NDArray[Any], absent: Bools | None = None) -> pa.Array:
    """Return numbers or times as an array, with nulls where they are `absent`."""
    valid = None if absent is None else pa.py_buffer(np.packbits(~absent, bitorder="little"))
    data = pa.py_buffer(np.ascontiguousarray(values).view(np.uint8))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [valid, data])


def whole(column: pa.ChunkedArray) -> pa.Array:
    """Return a column, which must have rows, as one array."""
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def stream(data: memoryview) -> pa.BufferReader:
    """Return a copy of `data` for a reader.

    Arrow's threads may let go of their input late. Letting go of memory that Python owns needs
    the interpreter, and aborts the process if that is shutting down.
    """
    buffer = pa.allocate_buffer(len(data))
    np.frombuffer(buffer, np.uint8)[:] = np.frombuffer(data, np.uint8)
    return pa.BufferReader(buffer)


def _bits(array: pa.Array, buffer: int) -> Bools:
    packed = np.frombuffer(array.buffers()[buffer] or b"", np.uint8)
    bits = np.unpackbits(packed, count=array.offset + len(array), bitorder="little")
    return bits[array.offset :].view(np.bool_)
