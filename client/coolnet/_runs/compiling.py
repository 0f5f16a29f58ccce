"""The first run's wait: say what it is for, and let a second process take half of the work."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from subprocess import DEVNULL, Popen

from coolnet_common.waits import announcing_compilation

_ROUNDS = "import sys, coolnet_coordinator.warm_up as w; w.compile_rounds_of(sys.argv[1])"


@contextmanager
def explaining_compilation(rule: Callable[[], str]) -> Iterator[None]:
    """While this process compiles the rule's step, the other puts its rounds in the cache.

    Nothing waits for that one: a kernel that it has not finished is compiled here.
    """
    with ExitStack() as stack:

        def begin() -> None:
            if (os.cpu_count() or 1) == 1:
                return
            command = [sys.executable, "-P", "-c", _ROUNDS, rule()]
            with suppress(OSError):
                other = Popen(command, stdin=DEVNULL, stdout=DEVNULL, stderr=DEVNULL)
                stack.enter_context(other)
                stack.callback(other.kill)

        with announcing_compilation(begin):
            yield
