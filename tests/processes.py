"""Running `cool` as users do: real processes, on loopback."""

import json
import os
import socket
import subprocess
import time
from contextlib import suppress
from tempfile import TemporaryFile

import coolnet
from forking import start_cool


def cool(*arguments, status=0, input=None, **settings):
    """Run a command to its end. Whatever happens, users must not be shown a traceback."""
    with TemporaryFile("w+") as out, TemporaryFile("w+") as errors:
        process = start_cool(arguments, out, errors, input is not None, **settings)
        try:
            if input is not None:
                with suppress(BrokenPipeError), process.stdin:
                    process.stdin.write(input)
            process.wait(240)
        finally:
            process.kill()
        out.seek(0), errors.seek(0)
        done = subprocess.CompletedProcess(arguments, process.returncode, out.read(), errors.read())
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, done.stderr
    # Which command is the first to need a kernel depends on the order of the tests.
    done.stderr = done.stderr.replace(
        "Compiling kernels; later runs like this will start at once.\n", ""
    )
    return done


def cool_json(*arguments, **settings):
    return json.loads(cool(*arguments, "--json", **settings).stdout)


def closed_port():
    """A free port below the range that the kernel hands out, so that nobody else is given it."""
    for _ in range(1000):
        port = 20_000 + int.from_bytes(os.urandom(2)) % 12_000
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        return port
    raise AssertionError("no free port")


def eventually(condition, seconds=120):
    give_up = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < give_up, "the condition never held"
        time.sleep(0.02)
    return result


class Cluster:
    def __init__(self, folder):
        self.folder, self.state = folder, folder / "state"
        self.problem_file = folder / "problem.toml"
        self.address = f"127.0.0.1:{closed_port()}"
        self.coordinator, self.learners = None, []
        self._processes, self._clients = [], []

    def spawn(self, *arguments, **settings):
        log = self.folder / f"{len(self._processes)}-{arguments[0]}.log"
        with log.open("w") as file:
            process = start_cool(arguments, file, file, **settings)
        process.log = log
        self._processes.append(process)
        return process

    def start_coordinator(self, *flags, problem=None, **settings):
        if problem:
            self.problem_file.write_text(problem.to_toml())
        where = ["--listen", self.address, "--state", self.state]
        self.coordinator = self.spawn("coordinator", self.problem_file, *where, *flags, **settings)
        return self.coordinator

    def start_learner(self, *flags):
        self.learners.append(self.spawn("learner", "--coordinator", self.address, *flags))
        return self.learners[-1]

    def start(self, problem, learners=1, *flags):
        """Return a client, once all the learners have joined."""
        self.start_coordinator("--learners", learners, *flags, problem=problem)
        for _ in range(learners):
            self.start_learner()
        client = self.client()
        eventually(lambda: client.status()["learners"] == learners)
        return client

    def client(self, wait=120, **settings):
        self._clients.append(coolnet.Client(self.address, wait=wait, **settings))
        return self._clients[-1]

    def cool(self, command, *arguments, **settings):
        return cool(command, *arguments, "--coordinator", self.address, **settings)

    @staticmethod
    def kill(process):
        process.kill()
        process.wait()

    def close(self):
        for client in self._clients:
            client.close()
        for process in self._processes:
            self.kill(process)
        for process in self._processes:
            assert "Traceback" not in process.log.read_text(), process.log.read_text()
