"""numba's cache of one kernel, made so that no fault of its files is worse than a compilation."""

import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba.core import caching, serialize
from numba.core.runtime import rtsys


class KernelCache(caching.FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """numba would first load all that it can compile, SciPy too, which takes a second."""
        rtsys.initialize(context)
        with suppress(Exception):  # unpickling a damaged file can raise anything
            return self._load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, compiled)


class _CheckedFiles(caching.IndexDataCacheFile):  # type: ignore[misc]
    """Machine code is run only if it is whole, and was compiled for the types that are asked for.

    The index alone cannot promise that: it is written first, and by several processes at once.
    """

    def save(self, key: Any, data: Any) -> None:
        entry = serialize.dumps((key, data))
        super().save(key, (zlib.crc32(entry), entry))

    def load(self, key: Any) -> Any:
        checksum, entry = super().load(key) or (None, b"")
        if zlib.crc32(entry) != checksum:
            return None
        saved_key, data = pickle.loads(entry)
        return data if saved_key == key else None

    def _load_index(self) -> Any:
        """A damaged index counts as empty, so the next save replaces it."""
        with suppress(Exception):
            return dict(super()._load_index())
        return {}
