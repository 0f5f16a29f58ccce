"""What is worked out from a problem once, though a running server may replace its problem."""

from collections.abc import Callable
from typing import Generic, TypeVar

from coolnet_common.problem.schema import Problem

Value = TypeVar("Value")


class Derived(Generic[Value]):
    """Calls `derive` only for another problem than the last. Any thread may call it.

    Problems are told apart by identity, as comparing their lists of names would be slow.
    """

    def __init__(self, derive: Callable[[Problem], Value]) -> None:
        self._derive = derive
        self._last: tuple[Problem, Value] | None = None

    def __call__(self, problem: Problem) -> Value:
        last = self._last
        if last is None or last[0] is not problem:
            last = self._last = problem, self._derive(problem)
        return last[1]
