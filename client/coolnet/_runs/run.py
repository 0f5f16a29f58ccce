"""`cool run`: one stream, learned with coordination and without."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import structlog
from msgspec.structs import replace

from coolnet._api.backends.base import Backend
from coolnet._api.backends.embedded import Embedded
from coolnet._api.clocks import Clocks
from coolnet._api.status import Json, has_diverged, valid_json
from coolnet._report.curve import LossCurve
from coolnet._runs.replay import compare
from coolnet._tables.files import Skips
from coolnet._tables.stream import Chunk
from coolnet_common.model.results import WeightTable
from coolnet_common.problem.schema import Coordination, Problem
from coolnet_common.waits import announcing_compilation
from coolnet_coordinator.warm_up import compile_coordinator


class Outcome(NamedTuple):
    summary: Json
    weights: WeightTable | None
    curve: LossCurve


def run_stream(
    problem: Problem,
    chunks: Iterable[Chunk],
    skips: Skips,
    *,
    learners: int,
    batch_size: int | None,
    regret: str | None,
    charted: bool,
    with_weights: bool,
    start: Embedded | None,
    save: Path | None,
) -> Outcome:
    """`regret` is a truth file or "best". The curve stays empty unless the run is `charted`.

    The run goes on from `start`, if given, and is saved unless it diverged.
    """
    curve, meter = LossCurve(problem.loss), None
    if regret:
        from coolnet._runs.regret import RegretMeter  # loads SciPy and Clarabel

        meter = RegretMeter(problem, regret)
    observers = [observer for observer in (curve if charted else None, meter) if observer]
    independent = None if start else _independent(problem)
    if start and problem.time:
        chunks = _new_rows(chunks, Clocks(start))
    with _coordinated(problem, learners, start) as (coordinated, embedded):
        summary = compare(chunks, skips, coordinated, independent, batch_size, observers)
        weights = coordinated.weights() if with_weights else None
        if save and not has_diverged(summary):
            embedded().save(save)
    if meter:
        summary["regret"] = meter.result(summary["events"], summary["tasks"])
    return Outcome(valid_json(summary), weights, curve)


@contextmanager
def backends(problem: Problem, learners: int) -> Iterator[tuple[Backend, Backend]]:
    """Yield the coordinated backend, with this many learner processes, and the independent one."""
    with announcing_compilation():
        independent = _independent(problem)
        with _coordinated(problem, learners, None) as (coordinated, _):
            yield coordinated, independent


def _new_rows(chunks: Iterable[Chunk], clocks: Clocks) -> Iterator[Chunk]:
    """Those that are later than their series' last date, so a grown file can be given whole."""
    old = 0
    for chunk in chunks:
        new = clocks.are_new(chunk.batch)
        old += int((~new).sum())
        yield dataclasses.replace(chunk, batch=chunk.batch.take(new), lines=chunk.lines[new])
    if old:
        structlog.get_logger().info(
            f"of the rows, passed over {old:,} that were not new to the model"
        )


def _independent(problem: Problem) -> Embedded:
    return Embedded(replace(problem, coordination=Coordination(alpha=0.0)))


@contextmanager
def _coordinated(
    problem: Problem, learners: int, start: Embedded | None
) -> Iterator[tuple[Backend, Callable[[], Embedded]]]:
    """Yield the backend, and a way to have what it has learned in this process."""
    if learners:
        from coolnet._runs.local_cluster import local_cluster

        compile_coordinator(problem)  # here and once, so that the processes find it all cached
        with local_cluster(problem, learners, start) as (cluster, state):
            yield cluster, lambda: Embedded.load(state, problem, "")
    else:
        model = start or Embedded(problem)
        yield model, lambda: model
