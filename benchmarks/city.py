"""Pair costs for a synthetic city, timed beside one Floyd–Warshall closure of the same size."""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.sparse.csgraph import floyd_warshall

from commands import COOL, finish
from tables import row, table

SIZES = {300: 100_000, 1000: 300_000}  # places, and trips among them
COLUMNS = ["--pair", "origin", "destination", "--target", "seconds"]


def write_city(path: Path, places: int, trips: int, seed: int = 0) -> np.ndarray:
    """Write trips, which favour popular and near places. Return each pair's median cost."""
    random = np.random.default_rng(seed)
    points, popularity = random.uniform(0, 20, (places, 2)), random.lognormal(size=places)
    distances = np.abs(points[:, None] - points).sum(axis=2)
    chances = np.outer(popularity, popularity) * np.exp(-distances / 2.5)
    np.fill_diagonal(chances, 0)
    drawn = random.choice(places**2, trips, p=chances.ravel() / chances.sum())
    costs = 60 + 180 * distances
    seconds = costs.flat[drawn] * random.lognormal(0, 0.25, trips)
    with path.open("w") as file:
        file.write("origin,destination,seconds\n")
        trip = np.column_stack([*np.divmod(drawn, places), seconds])
        np.savetxt(file, trip, "place-%d,place-%d,%.0f")
    return costs


def closure_seconds(costs: np.ndarray) -> float:
    started = time.perf_counter()
    floyd_warshall(costs)
    return time.perf_counter() - started


def cities(folder: Path, sizes: dict[int, int]) -> None:
    table(
        "A synthetic city: the whole of `cool run`, given only the columns",
        *["places", "trips", "rounds", "seconds", "projecting", "× floyd_warshall", "peak MB"],
        *["mean loss", "independent"],
    )
    stream = folder / "city.csv"
    write_city(stream, 20, 500)
    finish(*COOL, "run", stream, *COLUMNS, "--json")  # compiles the kernels
    for places, trips in sizes.items():
        costs = write_city(stream, places, trips)
        run = finish(*COOL, "run", stream, *COLUMNS, "--json")
        facts, closure = run.json, min(closure_seconds(costs) for _ in range(3))
        counts = f"{places:,}", f"{trips:,}", f"{facts['coordinations']:,}"
        seconds = f"{run.seconds:.1f}", f"{facts['projection_seconds']:.1f}"
        losses = f"{facts['mean_loss']:.1f}", f"{facts['independent_mean_loss']:.1f}"
        row(*counts, *seconds, f"{run.seconds / closure:.0f}", f"{run.megabytes:,.0f}", *losses)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--places", type=int, nargs="+", choices=SIZES, default=SIZES)
    with tempfile.TemporaryDirectory() as scratch:
        cities(Path(scratch), {places: SIZES[places] for places in parser.parse_args().places})


if __name__ == "__main__":
    main()
