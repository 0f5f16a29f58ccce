"""Holding Ctrl-C back until some work is done, so that it never leaves a model in mid-step."""

# `signal` wraps these in conversions to enums, which take longer than learning an event does.
import _signal  # type: ignore[import-not-found]
import threading
from collections.abc import Callable
from typing import TypeVar, TypeVarTuple

Arguments = TypeVarTuple("Arguments")
Result = TypeVar("Result")


def uninterrupted(work: Callable[[*Arguments], Result], *arguments: *Arguments) -> Result:
    """A program that handles Ctrl-C itself is left to do so."""
    usual = _signal.default_int_handler
    in_charge = threading.get_ident() == threading.main_thread().ident
    if not in_charge or _signal.getsignal(_signal.SIGINT) is not usual:
        return work(*arguments)
    pressed: list[int] = []
    _signal.signal(_signal.SIGINT, lambda number, _: pressed.append(number))
    try:
        result = work(*arguments)
    finally:
        _signal.signal(_signal.SIGINT, usual)
    if pressed:
        raise KeyboardInterrupt
    return result
