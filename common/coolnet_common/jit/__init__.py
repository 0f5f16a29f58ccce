"""`@kernel`: numba compilation with a cache that is never stale and never required.

numba's own cache notices a change to a kernel's file but not to a callee in another file, and it
raises where no folder is writable. Here the cache folder is named by a digest of the kernel's file
and of every kernel that file imports by name, and a cache that fails is simply not used.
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

from coolnet_common import waits
from coolnet_common.jit.cache import KernelCache
from coolnet_common.jit.inner import inline_calls
from coolnet_common.jit.pipeline import Plain, Usual

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "pipeline_class": Usual}
_OWN_SOURCE = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))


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
lean_kernel = kernel(_nrt=False, no_cfunc_wrapper=True)
# The same, and sooner compiled, where no loop is longer than a task's row.
row_kernel = kernel(_nrt=False, no_cfunc_wrapper=True, pipeline_class=Plain)
# For a round's bookkeeping, which takes less time than getting the GIL back from another thread.
brief_kernel = kernel(nogil=False, no_cfunc_wrapper=True)
lean_brief_kernel = kernel(nogil=False, _nrt=False, no_cfunc_wrapper=True, pipeline_class=Plain)


def inner_kernel(function: Function) -> Function:
    """Make a function part of each kernel that calls it. To Python it stays what it was."""
    inline_calls(function, lambda *_: function)
    cast(Any, function).source_digest = _digest(function)
    return function


def dispatched(declaration: Function) -> Function:
    """Declare a kernel that each module of this folder may have its own version of.

    In another kernel, a call goes to the module that defines the first argument's NamedTuple.
    """

    def choose(first: Any, *_: Any) -> Any:
        home = sys.modules[first.instance_class.__module__]
        return getattr(home, declaration.__name__)

    inline_calls(declaration, choose)
    room = Path(declaration.__code__.co_filename).parents[1]
    sources = b"".join(path.read_bytes() for path in sorted(room.rglob("*.py")))
    cast(Any, declaration).source_digest = hashlib.sha256(sources).hexdigest()[:16]
    return declaration


class _Herald(numba.core.event.Listener):  # type: ignore[misc]
    def on_start(self, _: object) -> None:
        waits.compiling_begins()

    def on_end(self, _: object) -> None:
        waits.compiling_ends()


numba.core.event.register("numba:compile", _Herald())


def _compile(function: Function, options: dict[str, Any]) -> Function:
    digest = _digest(function)
    folder = _cache_folder(digest)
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
    source = Path(function.__code__.co_filename).read_bytes() + _OWN_SOURCE
    return hashlib.sha256(source + "".join(sorted(imported)).encode()).hexdigest()[:16]


@functools.cache
def _cache_folder(digest: str) -> str | None:
    try:
        user_cache = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        folder = Path(os.environ.get("NUMBA_CACHE_DIR") or Path(user_cache, "coolnet"), digest)
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return None
    return str(folder)
