"""A coordinator and learner processes on loopback, for as long as one command needs them."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from coolnet._api.backends.embedded import Embedded
from coolnet._api.backends.remote import Remote
from coolnet_common.errors import CoolnetError
from coolnet_common.problem.file import render_problem
from coolnet_common.problem.schema import Problem
from coolnet_common.rpc.address import Address
from coolnet_coordinator.ledger.files import FILE_NAME

_PATIENCE_SECONDS = 120.0

Process = subprocess.Popen[str]


@contextmanager
def local_cluster(
    problem: Problem, learners: int, start: Embedded | None = None
) -> Iterator[tuple[Remote, Path]]:
    """Yield a connection once every learner has joined, and the coordinator's state file.

    It goes on from `start`, if given. No process and no file is left behind.
    """
    processes: list[Process] = []
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="coolnet-")))
        stack.callback(_stop, processes)
        (folder / "problem.toml").write_text(render_problem(problem), encoding="utf-8")
        if start:
            start.save(folder / FILE_NAME)
        where = ["--state", str(folder), "--listen", "127.0.0.1:0", "--learners", str(learners)]
        # Many learners on few cores are slow to answer, and a dead one is noticed at once anyway.
        patience = ["--learner-timeout", "30"]
        processes.append(_start("coordinator", str(folder / "problem.toml"), *where, *patience))
        assert processes[0].stdout
        if not (address := processes[0].stdout.readline().rpartition(" ")[2].strip()):
            raise CoolnetError("the coordinator process failed to start")
        for _ in range(learners):
            processes.append(_start("learner", "--coordinator", address))
        cluster = stack.enter_context(closing(Remote(Address.parse(address), None, 10.0)))
        give_up = time.monotonic() + _PATIENCE_SECONDS + 2 * learners
        while cluster.status().learners < learners:
            if any(process.poll() is not None for process in processes):
                raise CoolnetError("a learner process failed to start")
            if time.monotonic() > give_up:
                raise CoolnetError(f"the {learners} learner processes did not all start in time")
            time.sleep(0.05)
        yield cluster, folder / FILE_NAME


def _start(*arguments: str) -> Process:
    environment = {
        key: value for key, value in os.environ.items() if not key.startswith("COOLNET_")
    }
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "coolnet._cli.child", *arguments, "--log-level", "error"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=environment,
        text=True,
        start_new_session=True,  # Ctrl-C is for the parent, which stops them in order
    )


def _stop(processes: list[Process]) -> None:
    """Their state is about to be deleted, so there is nothing for them to finish."""
    for process in processes:
        process.kill()
    for process in processes:
        process.communicate()
