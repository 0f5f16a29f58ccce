"""Random faults against real processes. `make chaos` runs 200 of them.

Half the events are followed by a round, so faults often land between Share and Receive.
"""

import collections
import os
import random
import signal
import statistics
import time

from cases import assert_same, problem_of, stream_for
from coolnet import Model
from processes import eventually

FAULTS = int(os.environ.get("CHAOS_FAULTS", "8"))
SEED = int(os.environ.get("CHAOS_SEED", "0"))
PROBLEM = problem_of("hemimetric", coordination={"alpha": 0.5})
TIMEOUT = 3 if "CHAOS_FAULTS" in os.environ else 1  # recovery is measured under the default
FLAGS = ("--learners", 2, "--learner-timeout", TIMEOUT)


class Faults:
    """Each of the `KINDS` is a method that makes one fault and leaves the cluster able to go on."""

    KINDS = (
        *("kill_learner", "kill_every_learner", "freeze_learner", "replace_learner"),
        *("kill_coordinator", "freeze_coordinator", "kill_client", "repeat_requests"),
    )

    def __init__(self, cluster, stream):
        self._cluster, self._stream = cluster, stream
        self._client = cluster.start(PROBLEM, 2, *FLAGS)
        self._random = random.Random(SEED)
        self._replay = self._start_replay()
        self.recoveries = collections.defaultdict(list)

    def kill_learner(self):
        victim = self._victim()
        self._cluster.kill(victim)
        self._time_recovery("killed learner", lambda: self._client.status()["learners"] < 2)
        self._cluster.start_learner()

    def kill_every_learner(self):
        while self._cluster.learners:
            self._cluster.kill(self._cluster.learners.pop())
        self._cluster.start_learner()
        self._cluster.start_learner()

    def freeze_learner(self):
        """Past its deadline, so that it comes back stale."""
        victim = self._victim()
        victim.send_signal(signal.SIGSTOP)
        self._time_recovery("frozen learner", lambda: self._client.status()["learners"] < 2)
        victim.send_signal(signal.SIGCONT)
        self._cluster.learners.append(victim)

    def replace_learner(self):
        self._cluster.start_learner()
        victim = self._cluster.learners.pop(0)
        victim.terminate()
        assert victim.wait() == 0

    def kill_coordinator(self):
        self._cluster.kill(self._cluster.coordinator)
        self._cluster.start_coordinator(*FLAGS)
        self._time_recovery("killed coordinator", lambda: self._client.status()["learners"])

    def freeze_coordinator(self):
        self._cluster.coordinator.send_signal(signal.SIGSTOP)
        time.sleep(self._random.uniform(0.1, TIMEOUT + 1))
        self._cluster.coordinator.send_signal(signal.SIGCONT)

    def kill_client(self):
        self._cluster.kill(self._replay)
        self._replay = self._start_replay()

    def repeat_requests(self):
        """A second replay of the same file sends the same events again."""
        twin = self._start_replay()
        time.sleep(2)
        self._cluster.kill(twin)

    def run(self, count):
        kinds = list(self.KINDS)
        for number in range(count):
            if number % len(kinds) == 0:
                self._random.shuffle(kinds)
            eventually(lambda: self._client.status()["learners"] == 2)
            self._await_progress()
            time.sleep(self._random.uniform(0, 0.2))
            getattr(self, kinds[number % len(kinds)])()
        self._await_progress()
        self._cluster.kill(self._replay)

    def _start_replay(self):
        where = ["--coordinator", self._cluster.address, "--name", "chaos"]
        size = self._random.choice([1, 20, 200])
        return self._cluster.spawn("replay", self._stream, *where, "--batch-size", size)

    def _victim(self):
        return self._cluster.learners.pop(self._random.randrange(len(self._cluster.learners)))

    def _await_progress(self):
        before = self._client.status()["events"]
        eventually(
            lambda: self._replay.poll() is not None or self._client.status()["events"] > before
        )
        assert self._replay.poll() is None, self._replay.log.read_text()

    def _time_recovery(self, kind, noticed):
        started = time.monotonic()
        eventually(noticed)
        self._await_progress()
        self.recoveries[kind].append(time.monotonic() - started)


def test_no_fault_changes_a_bit(cluster, tmp_path):
    stream = stream_for(PROBLEM, 11_000 * FAULTS, SEED)  # more than there is time for
    faults = Faults(cluster, stream.write(tmp_path / "endless.csv", PROBLEM))
    faults.run(FAULTS)

    # The stream is known by name, so a shorter file that begins alike brings it to an end.
    client = cluster.client()
    stream = stream.part(0, client.status()["events"] + 1000)
    cluster.cool("replay", stream.write(tmp_path / "whole.csv", PROBLEM), "--name", "chaos")
    model = Model(PROBLEM)
    model.learn(*stream)
    assert_same(client, model)
    for key in ("events", "coordinations"):
        assert client.status()[key] == model.status()[key]

    print(f"\n{FAULTS} faults over {len(stream.tasks):,} events. Seconds until events flow again:")
    for kind, seconds in faults.recoveries.items():
        print(f"  {kind}: median {statistics.median(seconds):.2f}, worst {max(seconds):.2f}")
