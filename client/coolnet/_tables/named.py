"""Whatever a Python caller gives that has names, which match as a file's columns do."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from coolnet_common.errors import InputError
from coolnet_common.text import column_key


def by_name(given: Any) -> Any:
    """A named tuple, a dataclass or NumPy's records as a dict. All else stays as it is."""
    if hasattr(type(given), "_asdict"):
        return given._asdict()
    if dataclasses.is_dataclass(given):
        return {field.name: getattr(given, field.name) for field in dataclasses.fields(given)}
    if isinstance(given, np.ndarray | np.void) and given.dtype.names:
        return {name: given[name] for name in given.dtype.names}
    fields = getattr(type(given), "__struct_fields__", None) or getattr(
        type(given), "model_fields", None
    )  # msgspec's and pydantic's
    return {name: getattr(given, name) for name in fields} if fields else given


def keys_of(given: Any) -> list[Any] | None:
    if hasattr(given, "keys"):
        return list(given.keys())
    names = getattr(given, "column_names", None) or getattr(given, "columns", None)
    return None if names is None else list(names)


def matching(wanted: Sequence[str], keys: list[Any]) -> list[Any]:
    """The key for each name that is wanted, or None."""
    known = {column_key(str(key)): key for key in keys}
    return [name if name in keys else known.get(column_key(name)) for name in wanted]


def in_order(given: Any, wanted: Sequence[str]) -> list[Any] | None:
    """The values or columns of `given`, or None if it has no names.

    Names that are not the `wanted` ones go by position, unless one is in another's place.
    """
    if (keys := keys_of(given := by_name(given))) is None:
        return None
    if None in (found := matching(wanted, keys)):
        if len(keys) != len(wanted) or any(
            key not in (None, placed) for key, placed in zip(found, keys, strict=True)
        ):
            raise InputError(f"the names must be {list(wanted)}, not {keys[:12]}")
        found = keys
    return [given[key] for key in found]
