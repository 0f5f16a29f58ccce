"""Running `cool replay` on a stream that does not end."""

import json
import signal
from contextlib import suppress

from coolnet import Problem
from forking import start_cool
from processes import eventually

PROBLEM = Problem.from_dict(
    {
        "format": 2,
        "tasks": {"columns": ["shop"], "limit": 1000},
        "target": {"column": "sold"},
        "features": [{"name": "price"}],
        "loss": {"name": "absolute"},
        "structure": {"name": "pooled"},
    }
)
HEADER = "shop,price,sold\n"


def rows(start, stop):
    return "".join(f"s{n % 7},{n % 13}.5,{n}\n" for n in range(start, stop))


def objects(start, stop):
    return [
        json.dumps({"shop": f"s{n % 7}", "price": n % 13 + 0.5, "sold": n})
        for n in range(start, stop)
    ]


def learned(client, events):
    """Wait for that many events, and let no more pass."""
    eventually(lambda: client.status()["events"] >= events, 60)
    assert client.status()["events"] == events


class Replay:
    def __init__(self, folder, address, *arguments):
        self._log = folder / f"replay-{id(self)}.log"
        self._summary = self._log.with_suffix(".json")
        command = ["replay", *arguments, "--coordinator", address, "--json"]
        with self._summary.open("w") as summary, self._log.open("w") as log:
            self.process = start_cool(command, summary, log, piped=True)

    @property
    def log(self):
        return self._log.read_text()

    def says(self, text):
        eventually(lambda: text in self.log or self.process.poll() is not None, 60)
        assert text in self.log

    def write(self, text):
        self.process.stdin.write(text)
        self.process.stdin.flush()

    def stop(self, number=signal.SIGTERM, status=0):
        self.process.send_signal(number)
        return self.result(status)

    def result(self, status=0):
        assert self.process.wait(60) == status, self.log
        return json.loads(self._summary.read_text() or "null")

    def kill(self):
        self.process.kill()
        self.process.wait()
        with suppress(BrokenPipeError):
            self.process.stdin.close()
        assert "Traceback" not in self.log, self.log
