"""`@kernel`: numba compilation with a cache that is never stale and never required.

numba's own cache notices a change to a kernel's file but not to a callee or a constant in another
file, and it raises where no folder is writable. Here the cache folder is named by a digest of the
kernel's folder and of every kernel that its file imports by name, and a cache that fails is simply
not used.
"""

import functools
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast, overload

import numba
from numba import extending

from coolnet_common import waits
from coolnet_common.jit.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_INNER_OPTIONS = {"forceinline": True, "fastmath": False, "no_cfunc_wrapper": True}


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(**options: Any) -> Callable[[Function], Function]: ...
def kernel(function: Any = None, /, **options: Any) -> Any:
    """Compile a function on first use. It releases the GIL, so heartbeats go on while it runs."""
    if function is None:
        return lambda function: _compile(function, options)
    return _compile(function, options)


# For kernels that allocate nothing. They can do without reference counts, which would otherwise
# cost more than the work of many a call.
lean_kernel = kernel(_nrt=False)
# For a round's bookkeeping, which takes less time than getting the GIL back from another thread.
brief_kernel = kernel(nogil=False)
lean_brief_kernel = kernel(nogil=False, _nrt=False)


def inner_kernel(function: Function) -> Function:
    """Make a function part of each kernel that calls it. To Python it stays what it was."""
    extending.register_jitable(**_INNER_OPTIONS)(function)
    cast(Any, function).source_digest = _digest(function)
    return function


def dispatched(declaration: Function) -> Function:
    """Declare a kernel of which each module or package beside this one has its own version.

    A call goes to the one that defines the NamedTuple in the first argument, a `Handle`. If that
    has no version, the declaration itself runs.
    """
    depth = len(declaration.__module__.split("."))

    def version_for(handle: Any) -> Any:
        """Both a handle and its numba type have an `instance_class`."""
        home = ".".join(handle.instance_class.__module__.split(".")[:depth])
        return getattr(sys.modules[home], declaration.__name__, declaration)

    @functools.wraps(declaration)
    def call(handle: Any, *rest: Any) -> Any:
        return version_for(handle)(handle, *rest)

    @functools.wraps(declaration)
    def choose(handle: Any, *_: Any) -> Any:
        return version_for(handle)

    extending.overload(call, jit_options=_INNER_OPTIONS, strict=False)(choose)
    room = Path(declaration.__code__.co_filename).parents[1]
    cast(Any, call).source_digest = _digest_of_files(room, "**/*.py")
    return cast(Function, call)


class _Herald(numba.core.event.Listener):  # type: ignore[misc]
    def on_start(self, _: object) -> None:
        waits.compiling_begins()

    def on_end(self, _: object) -> None:
        waits.compiling_ends()


numba.core.event.register("numba:compile", _Herald())


def _compile(function: Function, options: dict[str, Any]) -> Function:
    digest = _digest(function)
    # numba's cache does not tell code that checks bounds from code that does not.
    folder = _cache_folder(f"{digest}-checked" if numba.config.BOUNDSCHECK else digest)
    usual = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder or usual  # numba reads this once, as a cache is made
    try:
        compiled = numba.njit(**_OPTIONS | options)(function)
        if folder:
            with suppress(OSError, RuntimeError):  # numba finds no room for its own subfolder
                compiled._cache = KernelCache(function)
    finally:
        numba.config.CACHE_DIR = usual
    compiled.source_digest = digest
    return cast(Function, compiled)


def _digest(function: Callable[..., Any]) -> str:
    imported = {
        value.source_digest
        for value in function.__globals__.values()
        if isinstance(value, FunctionType | numba.core.dispatcher.Dispatcher)
        and hasattr(value, "source_digest")
        and (isinstance(value, FunctionType) or value.__module__ != function.__module__)
    }
    folders = Path(function.__code__.co_filename).parent, Path(__file__).parent
    digests = [*(_digest_of_files(folder, "*.py") for folder in folders), *sorted(imported)]
    return hashlib.sha256("".join(digests).encode()).hexdigest()[:16]


@functools.cache
def _digest_of_files(folder: Path, pattern: str) -> str:
    sources = b"".join(path.read_bytes() for path in sorted(folder.glob(pattern)))
    return hashlib.sha256(sources).hexdigest()


@functools.cache
def _cache_folder(name: str) -> str | None:
    try:
        user_cache = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        folder = Path(os.environ.get("NUMBA_CACHE_DIR") or Path(user_cache, "coolnet"), name)
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return None
    return str(folder)
