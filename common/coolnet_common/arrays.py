"""The array types that cross module boundaries, and their packed form on the wire and on disk."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from coolnet_common.errors import InputError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Indices = NDArray[np.uint32]  # unsigned, so that kernels need not check for negative ones


def pack_floats(array: Floats) -> bytes:
    return array.astype("<f8", copy=False).tobytes()


def view_floats(array: Floats) -> memoryview:
    """`pack_floats` without the copy, for as long as the array stays as it is."""
    return np.ascontiguousarray(array, "<f8").reshape(-1).view(np.uint8).data


def pack_ints(array: Ints, layout: str = "<i4") -> bytes:
    return array.astype(layout, copy=False).tobytes()


def unpack_floats(data: bytes | memoryview, *shape: int) -> Floats:
    """Return a writable copy. Without a shape, the array is flat and as long as the data."""
    return _unpack(data, "<f8", shape).astype(np.float64)


def unpack_ints(data: bytes, *shape: int, layout: str = "<i4") -> Ints:
    return _unpack(data, layout, shape).astype(np.int64)


def _unpack(data: bytes | memoryview, layout: str, shape: tuple[int, ...]) -> NDArray[Any]:
    try:
        return np.frombuffer(data, layout).reshape(shape or -1)
    except ValueError:
        count = " × ".join(map(str, shape)) or "whole"
        raise InputError(f"{len(data)} bytes are not {count} {np.dtype(layout)} values") from None


def distinct(numbers: Ints) -> Ints:
    """`np.unique`, several times faster on the short arrays of a round."""
    if len(numbers) < 2:
        return numbers
    ordered = np.sort(numbers)
    return ordered[np.concatenate(([True], ordered[1:] != ordered[:-1]))]


def first_places(values: NDArray[Any]) -> Ints:
    """Where each distinct value first appears, in that order."""
    return np.sort(np.unique(values, return_index=True)[1])
