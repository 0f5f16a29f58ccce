"""Explaining and timing the wait for kernels to compile, without loading numba."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

import structlog


class _Compiling:
    """numba compiles on one thread at a time, and one kernel inside another."""

    depth = 0
    since_and_spent = math.inf, 0.0  # one value, so that no thread sees half of a change
    to_announce = False


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """If a kernel turns out not to be cached, log one line."""
    _Compiling.to_announce = True
    try:
        yield
    finally:
        _Compiling.to_announce = False


def working_clock() -> float:
    """Seconds, of which none pass while a kernel compiles."""
    since, spent = _Compiling.since_and_spent
    return min(time.perf_counter(), since) - spent


def compiling_begins() -> None:
    _Compiling.depth += 1
    if _Compiling.depth == 1:
        _Compiling.since_and_spent = time.perf_counter(), _Compiling.since_and_spent[1]
    if _Compiling.to_announce:
        _Compiling.to_announce = False
        structlog.get_logger().info("compiling kernels; later runs like this will start at once")


def compiling_ends() -> None:
    _Compiling.depth -= 1
    if not _Compiling.depth:
        _Compiling.since_and_spent = math.inf, time.perf_counter() - working_clock()
