"""The triangle projection beside its peers. Times are wall-clock, after compilation."""

import multiprocessing
import resource
import runpy
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from scipy.sparse.csgraph import csgraph_from_dense, floyd_warshall

from coolnet_common.arrays import Floats, Ints
from coolnet_coordinator.structures.triangles import Reprojector, repair
from projection_peers import with_clarabel, with_daqp, with_osqp
from tables import row, table

UPPER, FLOOR, EXACT, ROUNDS = 9.0, 1e-3, 1e-9 * 9.0**2, 500
PEERS = {"DAQP": with_daqp, "OSQP": with_osqp, "Clarabel": with_clarabel}

Baseline = Callable[[Floats, Floats, float, float], tuple[Floats, float]]
Result = TypeVar("Result")


def timed(function: Callable[..., Result], *arguments: Any) -> tuple[float, Result]:
    start = time.perf_counter()
    result = function(*arguments)
    return time.perf_counter() - start, result


def paper_stream(values: Floats, weights: Floats) -> Iterator[tuple[Ints, float]]:
    """Take the steps of the paper's stream in place. Yield each one's flat index and loss."""
    n, random = len(values), np.random.default_rng(0)
    for index in random.choice(np.flatnonzero(~np.eye(n, dtype=bool)), ROUNDS):
        i, j = divmod(index, n)
        offer, cost = values[i, j], 1.0 if (i < n // 2) == (j < n // 2) else 9.0
        weights[i, j] = np.hypot(weights[i, j], 1)
        values[i, j] += (-9 if offer >= cost else 9) / weights[i, j]
        yield np.array([index]), abs(offer - cost)


def against_solvers(n: int, sample: int) -> None:
    """Time every round, and give the peers `sample` consecutive ones from the middle."""
    stream, off = Reprojector(n, UPPER, floor=FLOOR), ~np.eye(n, dtype=bool)
    sampled = range((ROUNDS - sample) // 2, (ROUNDS + sample) // 2)
    seconds, problems = [], []
    for t, (changed, _) in enumerate(paper_stream(stream.values, stream.weights)):
        values = stream.values[off]
        seconds.append(timed(stream.project, changed, EXACT)[0])
        if t in sampled:
            problems.append((values, np.maximum(stream.weights[off], FLOOR), stream.values[off]))
    ours = np.mean(seconds)
    for name, prepare in PEERS.items():
        if name == "DAQP" and n > 30:
            row(
                n,
                f"{1e3 * ours:.3g}",
                name,
                "not run: its dense constraints take gigabytes",
                *"---",
            )
            continue
        solve = prepare(n, UPPER)
        runs = [timed(solve, values, weights) for values, weights, _ in problems]
        theirs = np.mean([run[0] for run in runs])
        apart = max(w @ (run[1] - x) ** 2 for run, (_, w, x) in zip(runs, problems, strict=True))
        row(
            n,
            f"{1e3 * ours:.3g}",
            name,
            f"{1e3 * theirs:,.2f}",
            sample,
            f"{apart:.0e}",
            f"{theirs / ours:,.0f}×",
        )


def against_baseline(n: int, baseline: Baseline | None) -> None:
    """Let each solver run the whole stream on its own answers, at a gap of 1e-6."""
    stream = Reprojector(n, UPPER, floor=FLOOR)
    ours = loss = 0.0
    for changed, suffered in paper_stream(stream.values, stream.weights):
        ours += timed(stream.project, changed, 1e-6)[0]
        loss += suffered
    row("coolnet", f"{1e3 * ours / ROUNDS:.3g}", f"{loss:.0f}", "1×")
    if baseline:
        values, weights = np.zeros((2, n, n))
        theirs = loss = 0.0
        for _, suffered in paper_stream(values, weights):
            seconds, (values[:], _) = timed(
                baseline, values, np.maximum(weights, FLOOR), UPPER, 1e-6
            )
            theirs += seconds
            loss += suffered
        row("baseline", f"{1e3 * theirs / ROUNDS:.3g}", f"{loss:.0f}", f"{theirs / ours:.1f}×")


def whole_matrix(name: str, values: Floats, baseline: Baseline | None) -> None:
    """Repair with unit weights, then with square roots of random counts up to 100."""
    np.fill_diagonal(values, 0)
    closure = floyd_warshall(csgraph_from_dense(values, null_value=np.inf))
    uneven = np.sqrt(np.random.default_rng(0).integers(1, 101, values.shape))
    for kind, weights in {"unit": np.ones_like(values), "uneven": uneven}.items():
        problem = values, weights, values.max(), 1e-7 * (weights * (closure - values) ** 2).sum()
        ours, (_, gap) = timed(repair, *problem)
        cells = [name, len(values), kind, f"{ours:.2f} ({gap:.1e})"]
        if baseline:
            theirs, (_, gap) = timed(baseline, *problem)
            cells += [f"{theirs:.2f} ({gap:.1e})", f"{theirs / ours:.1f}×"]
        row(*cells)


def load_baseline(path: str | None) -> Baseline | None:
    """Also runs both solvers once, so that neither is timed while it compiles."""
    baseline = runpy.run_path(path)["project"] if path else None
    values = np.random.default_rng(0).random((60, 60))
    for solve in filter(None, (repair, baseline)):
        solve(values, np.ones_like(values), 1.0, 1e-6)
    return baseline


def rounds(baseline: Baseline | None, quick: bool) -> None:
    table(
        "One exact coordination in the paper's stream",
        *["n", "coolnet, ms", "peer", "peer, ms", "peer's rounds"],
        *["weighted distance² from coolnet", "ratio"],
    )
    for n, sample in [(10, 50), (20, 4)] if quick else [(10, ROUNDS), (20, 20), (50, 2)]:
        against_solvers(n, sample)
    n = 30 if quick else 100
    table(f"The paper's stream at n = {n}, T = {ROUNDS}", "solver", "ms a round", "loss", "ratio")
    against_baseline(n, baseline)


def matrices(folder: Path, baseline: Baseline | None, quick: bool) -> None:
    peer_columns = ["baseline, s (gap)", "ratio"] if baseline else []
    table("Whole matrices", "matrix", "n", "weights", "coolnet, s (gap)", *peer_columns)
    for path in sorted(folder.glob("matrix-*")):
        values = np.loadtxt(path, delimiter=",")
        if len(values) <= 200 or not quick:
            whole_matrix(path.name.split(".")[0].removeprefix("matrix-"), values, baseline)


def large_matrix(n: int) -> None:
    """In a process of its own, so that the peak of memory is its own."""
    table("Repair of a large noisy matrix", "n", "seconds", "objective", "gap", "peak MB")
    child = multiprocessing.get_context("spawn").Process(target=_repair_noisy, args=[n])
    child.start()
    child.join()
    if child.exitcode:
        sys.exit("the large repair failed")


def _repair_noisy(n: int) -> None:
    """Distances between random points in a square, each off by about 10%."""
    load_baseline(None)
    random = np.random.default_rng(0)
    points = random.random((n, 2))
    values = np.linalg.norm(points[:, None] - points, axis=2) * random.lognormal(0, 0.1, (n, n))
    seconds, (matrix, gap) = timed(repair, values, np.ones_like(values), values.max(), None)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (2**20 if sys.platform == "darwin" else 2**10)
    row(
        n,
        f"{seconds:.1f}",
        f"{((matrix - values) ** 2).sum():.6g}",
        f"{gap:.1e}",
        f"{megabytes:,.0f}",
    )
