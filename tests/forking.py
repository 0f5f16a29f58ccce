"""Starting `cool` quickly, as a fork of a process that has loaded the libraries, but not coolnet.

Loading them is most of what a test's process does. The fork is a real process, which runs
`python -m coolnet` from its first line to the interpreter's exit. The manual's commands, the
containers and `make chaos`, which times restarts, use processes that start from nothing.
"""

import atexit
import functools
import gc
import importlib
import json
import os
import runpy
import select
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

COOL = [sys.executable, "-m", "coolnet"]
LIBRARIES = (
    *("click", "cryptography.x509", "google.protobuf.descriptor_pool", "grpc", "msgspec", "numba"),
    *("numpy.random", "pyarrow.compute", "pyarrow.csv", "scipy.sparse", "sqlite3", "structlog"),
)


def _read_at_start():
    """The variables that the interpreter and the libraries read as they load."""
    kinds = ("PYTHON", "NUMBA", "GRPC", "LANG", "LC_", "TZ")
    return {name: value for name, value in os.environ.items() if name.startswith(kinds)}


_USUAL = _read_at_start()


def start_cool(arguments, stdout, stderr, piped=False, cwd=None, **settings):
    """Return a `Popen`, or a fork that acts as one. Its `stdin` takes text, if it is `piped`."""
    arguments = list(map(str, arguments))
    if settings or _read_at_start() != _USUAL or "CHAOS_FAULTS" in os.environ:
        streams = {"stdin": subprocess.PIPE if piped else None, "stdout": stdout, "stderr": stderr}
        return subprocess.Popen([*COOL, *arguments], cwd=cwd, text=True, **streams | settings)
    return _Fork(arguments, stdout, stderr, piped, cwd)


class _Fork:
    """Its parent is a keeper, which reports its id and then how it ended."""

    def __init__(self, arguments, stdout, stderr, piped, cwd):
        self.args, self.returncode = arguments, None
        reading, writing = os.pipe() if piped else (os.dup(0), None)
        self.stdin = os.fdopen(writing, "w") if piped else None
        self._keeper, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        order = json.dumps([arguments, str(Path(cwd or ".").resolve()), dict(os.environ)])
        files = [reading, stdout.fileno(), stderr.fileno(), theirs.fileno()]
        socket.send_fds(_origin(), [order.encode()], files)
        os.close(reading)
        theirs.close()
        self.pid = int(self._keeper.recv(32))

    def wait(self, timeout=None):
        if self.returncode is None:
            if not select.select([self._keeper], [], [], timeout)[0]:
                raise subprocess.TimeoutExpired(self.args, timeout)
            with self._keeper:
                self.returncode = int(self._keeper.recv(32))
        return self.returncode

    def poll(self):
        with suppress(subprocess.TimeoutExpired):
            return self.wait(0)

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


@functools.cache
def _origin():
    """The socket of the process that forks, which ends when that closes."""
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    as_cool_sets = {"GRPC_VERBOSITY": "NONE", "OPENBLAS_NUM_THREADS": "1"}
    with theirs:
        process = subprocess.Popen(
            [sys.executable, __file__], stdin=theirs, env=as_cool_sets | os.environ
        )
    atexit.register(lambda: (ours.close(), process.wait()))
    return ours


def _await_order():
    """Returns only in a process that is to become `cool`."""
    orders = socket.socket(fileno=os.dup(0))
    while (received := socket.recv_fds(orders, 1 << 20, 4))[0]:
        order, files, *_ = received
        if not os.fork():
            orders.close()
            _keep(socket.socket(fileno=files.pop()), files)
            return json.loads(order)
        for file in files:
            os.close(file)
        with suppress(ChildProcessError):
            while os.waitpid(-1, os.WNOHANG)[0]:  # the keepers that are done
                pass
    sys.exit()


def _keep(report, files):
    child = os.fork()
    for number, file in enumerate(files):
        if not child:
            os.dup2(file, number)
        os.close(file)
    if child:
        with suppress(OSError):  # the tests have ended
            report.send(b"%d" % child)
            report.send(b"%d" % os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
        os._exit(0)
    report.close()


if __name__ == "__main__":
    for library in LIBRARIES:
        importlib.import_module(library)
    gc.freeze()
    sys.argv[1:], folder, variables = _await_order()
    os.chdir(folder)
    sys.path[0] = folder
    os.environ.clear()
    os.environ.update(variables)
    for number, name in enumerate(("stdin", "stdout", "stderr")):
        old = getattr(sys, name)
        mode, buffering = "w" if number else "r", 1 if name == "stderr" else -1
        setattr(
            sys, name, os.fdopen(number, mode, buffering, old.encoding, old.errors, closefd=False)
        )
    runpy.run_module("coolnet", run_name="__main__", alter_sys=True)
