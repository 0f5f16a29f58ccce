"""Running `cool` and its peers as whole processes."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import coolnet
from coolnet_common.rpc.address import Address
from coolnet_common.rpc.serving import check_health

COOL = [sys.executable, "-m", "coolnet"]


class Finished(NamedTuple):
    output: str
    seconds: float
    megabytes: float  # at the process's peak
    cpu_seconds: float  # of its threads, and of the processes that it waited for

    @property
    def json(self) -> dict[str, Any]:
        return dict(json.loads(self.output))


def finish(*command: object, **environment: object) -> Finished:
    started = time.perf_counter()
    env = os.environ | {name: str(value) for name, value in environment.items()}
    with subprocess.Popen(
        list(map(str, command)), stdout=subprocess.PIPE, text=True, env=env
    ) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"{command} failed")
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return Finished(
        output, time.perf_counter() - started, megabytes, usage.ru_utime + usage.ru_stime
    )


def fastest(times: int, *command: object) -> Finished:
    return min((finish(*command) for _ in range(times)), key=lambda run: run.seconds)


def generate(path: Path, *arguments: object) -> Path:
    with path.open("w") as file:
        subprocess.run([*COOL, "generate", *map(str, arguments)], stdout=file, check=True)
    return path


class Cluster(NamedTuple):
    address: str
    client: coolnet.Client
    coordinator: subprocess.Popen[str]
    learners: list[subprocess.Popen[str]]
    state: Path

    def replay(self, stream: Path) -> list[object]:
        return [*COOL, "replay", stream, "--coordinator", self.address, "--again", "--json"]


@contextmanager
def cluster(problem: str, learners: int, folder: Path) -> Iterator[Cluster]:
    """A durable cluster on loopback, from the text of a problem file, once it is ready."""
    folder.mkdir(exist_ok=True)
    (folder / "problem.toml").write_text(problem)
    with ExitStack() as stack:

        def start(*arguments: object) -> subprocess.Popen[str]:
            command = [*COOL, *map(str, arguments), "--log-level", "error"]
            process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        where = ["--listen", "127.0.0.1:0", "--state", folder / "state", "--learner-timeout", 30]
        coordinator = start("coordinator", folder / "problem.toml", *where)
        address = coordinator.stdout.readline().split()[-1]
        started = [start("learner", "--coordinator", address) for _ in range(learners)]
        client = stack.enter_context(coolnet.Client(address))
        give_up = time.monotonic() + 600
        while client.status()["learners"] < learners or not _is_working(address):
            if time.monotonic() > give_up:
                sys.exit("the cluster did not start")
            time.sleep(0.1)
        yield Cluster(address, client, coordinator, started, folder / "state")


def _is_working(address: str) -> bool:
    try:
        check_health(Address.parse(address), "coordinator", None, working=True)
    except coolnet.UnavailableError:
        return False
    return True


def resident_megabytes(process: subprocess.Popen[str]) -> float:
    return int(finish("ps", "-o", "rss=", "-p", process.pid).output) / 1024
