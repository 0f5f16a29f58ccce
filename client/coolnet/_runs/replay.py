"""Sending a file's events to a backend: resumably to a cluster, or beside independent learning."""

import time
import zlib
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING

import numpy as np

from coolnet._api.backends.base import Backend
from coolnet._api.status import Json, totals_json
from coolnet._report.summary import comparison_json
from coolnet._runs.naive import Naive
from coolnet._runs.progress import Progress
from coolnet._tables.files import Skips, Table
from coolnet._tables.stream import Chunk, read_events, reading
from coolnet_common.arrays import Floats, pack_floats
from coolnet_common.errors import InputError
from coolnet_common.model.events import Batch, Position, Totals
from coolnet_common.model.results import Status
from coolnet_common.problem.schema import Problem
from coolnet_common.waits import working_clock

if TYPE_CHECKING:
    from coolnet._api.backends.remote import Remote

Observer = Callable[[Batch, Floats, Floats], None]
"""Is shown each chunk, with the coordinated and any independent predictions, or NaN."""


def compare(
    chunks: Iterable[Chunk],
    skips: Skips,
    coordinated: Backend,
    independent: Backend | None,
    batch_size: int | None,
    observers: Sequence[Observer],
) -> Json:
    """Learn the whole stream, beside a new `independent` backend if given and a naive forecast."""
    problem, sent, started = coordinated.problem, 0, None
    stream, naive = f"run:{coordinated.status().totals.events}", Naive(problem)

    def baselines(batch: Batch) -> Floats:
        naive.see(batch)
        if independent is None:
            return np.full(len(batch), np.nan)
        return np.concatenate(list(independent.feed(batch, "", 0)))

    with Progress("learning") as progress, ThreadPoolExecutor(1) as beside:
        for chunk in chunks:
            started = started or working_clock()
            baseline = beside.submit(baselines, chunk.batch)
            predictions = _send(coordinated, chunk, stream, sent, batch_size, progress)
            theirs = baseline.result()
            sent += len(chunk.batch)
            for observe in observers:
                observe(chunk.batch, predictions, theirs)
    seconds = working_clock() - (started or 0)
    totals = coordinated.position(stream).totals
    comparison = comparison_json(
        problem, totals, independent.status().totals if independent else Totals()
    )
    return {
        **summary_json(problem, coordinated.status(), totals, skips, seconds),
        **(comparison if independent else dict.fromkeys(comparison)),
        "naive_mean_loss": naive.totals.mean_loss,
    }


def replay(
    table: Table,
    skips: Skips,
    cluster: "Remote",
    name: str | None,
    again: bool,
    batch_size: int | None,
) -> Json:
    """Send the events that the cluster does not hold yet. The result covers the whole file."""
    stream, position = find_pass(cluster, name or table.digest(), again)
    held, read, checksum = position.totals.events, 0, 0
    # Read it all once first: a file that is refused half way could not be mended and resumed.
    with Progress("checking") as progress:
        for chunk in read_events(table, cluster.problem, skips):
            with chunk.placing_errors():
                new_names = cluster.check(chunk.batch)
            cluster.space.admit(new_names)
            checksum = zlib.crc32(pack_floats(chunk.batch.targets[: max(held - read, 0)]), checksum)
            read += len(chunk.batch)
            progress.advance(len(chunk.batch), chunk.fraction)
    if read < held or checksum != position.checksum:
        raise another_stream(table.name, held)

    read, started = 0, None
    with Progress("replaying") as progress, reading(table, cluster.problem, Skips()) as chunks:
        for chunk in chunks:
            started = started or time.perf_counter()
            known = min(max(held - read, 0), len(chunk.batch))
            _send(cluster, chunk.after(known), stream, read + known, batch_size, progress)
            read += len(chunk.batch)
    position, _ = cluster.send(chunk.batch.part(0, 0), stream, read, True)
    seconds = time.perf_counter() - (started or 0)
    summary = summary_json(cluster.problem, cluster.status(), position.totals, skips, seconds)
    return summary | {"resumed_after": held}


def another_stream(name: str, held: int) -> InputError:
    return InputError(
        f"{name} does not begin with the {held:,} events that the cluster holds of this stream. "
        "Read it with the flags used then, or give it a new --name"
    )


def find_pass(cluster: "Remote", name: str, again: bool) -> tuple[str, Position]:
    """Each deliberate pass over a file is a stream. Return the one to send, and what it holds."""
    number, last = 1, cluster.position(f"replay:{name}:1")
    while last.finished:
        following = cluster.position(f"replay:{name}:{number + 1}")
        if not following.totals.events and not again:
            break
        number, last = number + 1, following
    return f"replay:{name}:{number}", last


def _send(
    backend: Backend,
    chunk: Chunk,
    stream: str,
    after: int,
    batch_size: int | None,
    progress: Progress,
) -> Floats:
    parts, done, before = [np.empty(0)], 0, progress.fraction
    with chunk.placing_errors():
        for predictions in backend.feed(chunk.batch, stream, after, batch_size):
            parts.append(predictions)
            done += len(predictions)
            share = done / len(chunk.batch)
            progress.advance(len(predictions), before + share * (chunk.fraction - before))
    progress.advance(0, chunk.fraction)
    return np.concatenate(parts)


def summary_json(
    problem: Problem, status: Status, totals: Totals, skips: Skips, seconds: float
) -> Json:
    return totals_json(problem, totals) | {
        "features": [
            {"name": f.name, "levels": len(f.levels), "date": f.date, "part": f.part}
            for f in problem.features
        ],
        "skipped": skips.total,
        "skipped_rows": skips.as_json(),
        "tasks": status.tasks,
        "seconds": seconds,
        "projection_seconds": status.projection_seconds,
        "learner_bytes": status.learner_bytes,
        "short_rounds": status.short_rounds,
    }
