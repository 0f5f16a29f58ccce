"""The first run's wait: say what it is for, and let a second process take half of the work."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from subprocess import DEVNULL, Popen

from coolnet_common.problem.schema import Problem
from coolnet_common.waits import announcing_compilation


@contextmanager
def explaining_compilation(
    known: Callable[[], Problem | None] = lambda: None, pairs: bool = False
) -> Iterator[None]:
    """While this process compiles a rule's step, the other puts its rounds in the cache.

    Until the problem is `known`, that is the filter, which inference runs, and then the solver
    that `pairs` will need. Nothing waits: what the other has not finished is compiled here.
    """
    with ExitStack() as stack:

        def begin() -> None:
            if (os.cpu_count() or 1) == 1:
                return
            wanted = ["filter", "hemimetric" if pairs else "pooled"]
            if problem := known():
                wanted = [problem.rule.name, problem.structure.name]
            command = [sys.executable, "-P", "-m", "coolnet_coordinator.warm_up", *wanted]
            with suppress(OSError):
                other = Popen(command, stdin=DEVNULL, stdout=DEVNULL, stderr=DEVNULL)
                stack.enter_context(other)
                stack.callback(other.kill)

        with announcing_compilation(begin):
            yield
