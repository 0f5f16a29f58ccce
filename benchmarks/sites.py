"""Sites beside one model: their speed, what a share costs the coordinator, and their loss."""

import argparse
import json
import multiprocessing
import subprocess
import tempfile
import time
import zlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from http.client import HTTPConnection
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import csv

import coolnet
from commands import COOL
from tables import row, table

STREAMS = {
    "exam.csv": {"task": "school", "target": "normexam"},
    "school.csv": {"task": "task", "target": "y"},
    "bike-trips.csv": {"pair": ("start_station", "end_station"), "target": "duration"},
    "in-time-order/flights.csv.gz": {"task": "dest", "target": "arr_delay"},
}
SITES, BETWEEN_SYNCS = 4, 25
TASKS, FEATURES, BATCH = 1000, 8, 20_000
SYNTHETIC = {
    "format": 2,
    "tasks": {"limit": 100 * TASKS},
    "features": [{"name": f"x{k}"} for k in range(FEATURES)],
    "rule": {"dense": FEATURES + 1},
}


class Coordinator(NamedTuple):
    address: str
    metrics: str
    folder: Path

    def site(self, name: str, **settings: Any) -> coolnet.Site:
        return coolnet.Site(self.address, self.folder / name, wait=300, **settings)

    def cpu_seconds(self) -> float:
        connection = HTTPConnection(self.metrics)
        connection.request("GET", "/metrics")
        lines = connection.getresponse().read().decode().splitlines()
        connection.close()
        return next(float(line.split()[1]) for line in lines if line.startswith("process_cpu_s"))


@contextmanager
def coordinator(problem: coolnet.Problem) -> Iterator[Coordinator]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "problem.toml").write_text(problem.to_toml())
        where = ["--listen", "127.0.0.1:0", "--metrics", "127.0.0.1:0", "--state", folder / "state"]
        command = [*COOL, "coordinator", folder / "problem.toml", *where]
        with (
            (folder / "log").open("w") as log,
            subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, text=True) as process,
        ):
            try:
                address = process.stdout.readline().split()[-1]
                lines = (folder / "log").read_text().splitlines()
                logged = json.loads(next(line for line in lines if "serving metrics" in line))
                yield Coordinator(address, logged["address"], folder)
            finally:
                process.kill()


def synthetic(site: int, events: int, tasks: int) -> tuple[Any, Any, Any]:
    """A site's own tasks, whose slopes are alike and whose intercepts are not."""
    random = np.random.default_rng(site)
    chosen, features = random.integers(tasks, size=events), random.normal(size=(events, FEATURES))
    targets = features.mean(axis=1) + np.sin(chosen) + random.normal(scale=0.5, size=events)
    return np.array([f"{site}-{task}" for task in range(tasks)])[chosen], targets, features


def _learn_for(hub: Coordinator, number: int, seconds: float, start: Any, rates: Any) -> None:
    events = synthetic(number, BATCH, TASKS)
    with hub.site(f"site-{number}") as site:
        site.learn(*events)  # compiles, and is past the first events, which each have a round
        site.sync()
        start.wait()
        began, learned = time.perf_counter(), 0
        while time.perf_counter() - began < seconds:
            learned += len(site.learn(*events))
        site.sync()
        rates.put(learned / (time.perf_counter() - began))


def scaling(seconds: float) -> None:
    table("Sites that learn at once, each in a process", "sites", "events a second", "ratio")
    spawning, one = multiprocessing.get_context("spawn"), None
    with coordinator(coolnet.Problem.from_dict(SYNTHETIC)) as hub:
        for numbers in ([0], [1, 2]):
            start, rates = spawning.Barrier(len(numbers)), spawning.Queue()
            jobs = [(hub, number, seconds, start, rates) for number in numbers]
            workers = [spawning.Process(target=_learn_for, args=job) for job in jobs]
            for worker in workers:
                worker.start()
            rate = sum(rates.get(timeout=600) for _ in workers)
            for worker in workers:
                worker.join()
            one = one or rate
            row(len(numbers), f"{rate:,.0f}", f"{rate / one:.2f}")


def cost_of_shares(shares: int) -> None:
    columns = "tasks in a share", "events in a share", "coordinator's CPU for a sync, ms"
    table("What a sync costs the coordinator", *columns)
    with coordinator(coolnet.Problem.from_dict(SYNTHETIC)) as hub:
        for number, (tasks, count) in enumerate([(10, 100), (10, 10_000), (1000, 10_000)]):
            events = synthetic(number, count, tasks)
            with hub.site(f"site-{number}", sync_every=None) as site:
                for share in range(-3, shares):  # the first few compile
                    if not share:
                        before = hub.cpu_seconds()
                    site.learn(*events)
                    site.sync()
            row(tasks, f"{count:,}", f"{(hub.cpu_seconds() - before) / shares * 1000:.1f}")


def many_sites(count: int, turns: int = 2) -> None:
    columns = "sites", "events sent", "events counted", "coordinator's CPU for a sync, ms"
    table("Many sites, each with 10 tasks, that all sync at once", *columns)
    with coordinator(coolnet.Problem.from_dict(SYNTHETIC)) as hub, ExitStack() as stack:
        sites = [stack.enter_context(hub.site(f"s{k}", sync_every=None)) for k in range(count)]
        pool = stack.enter_context(ThreadPoolExecutor(count))
        for turn in range(-1, turns):
            if not turn:
                before = hub.cpu_seconds()
            for number, site in enumerate(sites):
                site.learn(*synthetic(number, 25, 10))
            list(pool.map(coolnet.Site.sync, sites))
        each = (hub.cpu_seconds() - before) / (count * turns)
        counted = stack.enter_context(coolnet.Client(hub.address)).status()["events"]
        row(count, f"{25 * count * (turns + 1):,}", f"{counted:,}", f"{each * 1000:.1f}")


def mean_loss(learners: list[Any]) -> float:
    statuses = [learner.status() for learner in learners]
    return np.average([s["mean_loss"] for s in statuses], weights=[s["events"] for s in statuses])


def loss_of_models(problem: coolnet.Problem, events: pa.Table, places: Any) -> float:
    models = [coolnet.Model(problem) for _ in np.unique(places)]
    for number, model in enumerate(models):
        model.learn(events.filter(places == number))
    return mean_loss(models)


def loss_of_sites(problem: coolnet.Problem, events: pa.Table, places: Any) -> float:
    """Between its syncs a site depends on no other, so its events go in as one batch."""
    turns = []
    for number in range(SITES):
        own = np.flatnonzero(places == number)
        turns += np.split(own, range(BETWEEN_SYNCS, len(own), BETWEEN_SYNCS))
    with coordinator(problem) as hub, ExitStack() as stack:
        sites = [stack.enter_context(hub.site(f"s{k}", sync_every=None)) for k in range(SITES)]
        for turn in sorted(turns, key=max):
            site = sites[places[turn[0]]]
            site.learn(events.take(turn))
            site.sync()
        return mean_loss(sites)


def quality(folder: Path) -> None:
    split, dealt = ["tasks split", "above one model"], ["events dealt", "unconnected", "won back"]
    title = f"Mean loss of {SITES} sites that each sync after {BETWEEN_SYNCS} of their events"
    table(title, "stream", "one model", *split, *dealt)
    for name, columns in STREAMS.items():
        problem, events = (
            coolnet.Problem.infer(folder / name, **columns, rule="filter"),
            csv.read_csv(folder / name),
        )
        keys = zip(*(events[key].to_pylist() for key in problem.tasks.columns), strict=True)
        by_task = np.array([zlib.crc32(repr(key).encode()) % SITES for key in keys])
        at_random = np.random.default_rng(0).integers(SITES, size=len(events))
        one = loss_of_models(problem, events, np.zeros(len(events)))
        apart = loss_of_models(problem, events, at_random)
        own, mixed = (loss_of_sites(problem, events, places) for places in (by_task, at_random))
        cells = [f"{own:.4g}", f"{own / one - 1:+.1%}", f"{mixed:.4g}", f"{apart:.4g}"]
        row(
            Path(name).name.partition(".")[0],
            f"{one:.4g}",
            *cells,
            f"{(apart - mixed) / (apart - one):.0%}",
        )


def speed(quick: bool) -> None:
    scaling(2 if quick else 8)
    cost_of_shares(20 if quick else 40)
    many_sites(20 if quick else 200)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="measure the loss on the streams in this folder")
    parser.add_argument("--quick", action="store_true", help="small sizes only")
    options = parser.parse_args()
    if options.data:
        quality(options.data)
    else:
        speed(options.quick)


if __name__ == "__main__":
    main()
