"""Holding Ctrl-C back until some work is done, so that it never leaves a model in mid-step."""

# `signal` wraps these in conversions to enums, which take longer than learning an event does.
from _signal import SIGINT, default_int_handler, getsignal, signal  # type: ignore[import-not-found]
from collections.abc import Callable
from typing import TypeVar, TypeVarTuple

Arguments = TypeVarTuple("Arguments")
Result = TypeVar("Result")


def uninterrupted(work: Callable[[*Arguments], Result], *arguments: *Arguments) -> Result:
    """A program that handles Ctrl-C itself is left to do so."""
    if getsignal(SIGINT) is not default_int_handler:
        return work(*arguments)
    pressed: dict[int, object] = {}
    try:
        signal(SIGINT, pressed.__setitem__)
    except ValueError:  # only the main thread may, and only it is ever interrupted
        return work(*arguments)
    try:
        result = work(*arguments)
    finally:
        signal(SIGINT, default_int_handler)
    if pressed:
        raise KeyboardInterrupt
    return result
