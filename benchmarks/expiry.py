"""Memory and speed while synthetic tasks pass through: 10,000 alive at once, with expiry."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from commands import COOL, cluster, finish, resident_megabytes
from coolnet import Model, Problem
from tables import row, table

ALIVE, EVENTS_EACH, BATCH = 10_000, 5, 50_000
PROBLEM = """format = 3
tasks = { limit = 11000 }
expiry = { idle_events = 12000 }
features = [{ name = "x" }]
"""


def events(start: int) -> pd.DataFrame:
    """Each task has an event in every 10,000, until a new one takes its place."""
    random, turn = np.random.default_rng(start), np.arange(start, start + BATCH)
    slot = turn % ALIVE
    tasks = (turn // ALIVE + slot) // EVENTS_EACH * ALIVE + slot
    x, noise = random.normal(size=(2, BATCH))
    names = [f"user-{task}" for task in tasks]
    return pd.DataFrame({"task": names, "x": x, "target": tasks % 7 + 2 * x + noise})


def learn(path: str, count: int) -> None:
    """Prints the seconds that `learn` took."""
    model, seconds = Model(Problem.load(path)), 0.0
    for start in range(0, count, BATCH):
        frame, started = events(start), time.perf_counter()
        model.learn(frame)
        seconds += time.perf_counter() - started
    print(seconds, model.status()["tasks"])


def main() -> None:
    table("Tasks that expire", "tasks", "way", "events a second", "MB", "tasks at the end")
    for tasks in (200_000, 1_000_000):
        with tempfile.TemporaryDirectory() as scratch:
            count, folder = tasks * EVENTS_EACH, Path(scratch)
            (problem := folder / "problem.toml").write_text(PROBLEM)
            with (stream := folder / "events.csv").open("w") as file:
                for start in range(0, count, BATCH):
                    events(start).round(3).to_csv(file, index=False, header=not start)

            def show(
                way: str, seconds: float, megabytes: str, left: object, n: int = count
            ) -> None:
                row(f"{n // EVENTS_EACH:,}", way, f"{n / seconds:,.0f}", megabytes, left)

            done = finish(sys.executable, __file__, problem, count)
            seconds, left = done.output.split()
            show("`Model.learn`", float(seconds), f"{done.megabytes:.0f}", left)
            done = finish(*COOL, "run", stream, "--problem", problem, "--json")
            show("`cool run`", done.seconds, f"{done.megabytes:.0f}", done.json["tasks"])
            with cluster(PROBLEM, 1, folder / "cluster") as running:
                done = finish(*running.replay(stream))
                servers = map(resident_megabytes, (running.coordinator, *running.learners))
                memory = ", ".join(f"{each:.0f}" for each in (done.megabytes, *servers))
                show("`cool replay`", done.seconds, memory, done.json["tasks"])


if __name__ == "__main__":
    learn(sys.argv[1], int(sys.argv[2])) if sys.argv[1:] else main()
