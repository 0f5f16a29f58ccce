"""Explaining the wait for kernels to compile, without loading numba where none is needed."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import structlog

_waiting: list[Callable[[], None]] = []


@contextmanager
def announcing_compilation(then: Callable[[], None] = lambda: None) -> Iterator[None]:
    """If a kernel turns out not to be cached, log one line and call `then`."""
    _waiting.append(then)
    try:
        yield
    finally:
        with suppress(ValueError):
            _waiting.remove(then)


def compiling_begins() -> None:
    if _waiting:
        structlog.get_logger().info("compiling kernels; later runs will start at once")
    while _waiting:
        _waiting.pop()()
