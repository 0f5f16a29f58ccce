"""Measure coolnet beside its peers in one run, and print the tables of docs/speed.md."""

import argparse
import tempfile
from pathlib import Path

import calls
import city
import latency
import projection
import throughput
from commands import generate

PARTS = [
    "rounds",
    "matrices",
    "large",
    "calls",
    "frame",
    "embedded",
    "cluster",
    "latency",
    "growth",
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--baseline", help="a file with project(values, weights, upper, gap)")
    parser.add_argument("--data", type=Path, help="a folder of matrix-*.csv[.gz] files")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--quick", action="store_true", help="small sizes only")
    options = parser.parse_args()
    quick, events = options.quick, 100_000 if options.quick else 2_000_000

    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        if "large" in options.only:  # first, as a child's peak memory starts from its parent's
            city.cities(folder, {300: 100_000} if quick else city.SIZES)
            projection.large_matrix(200 if quick else 1000)
        if "rounds" in options.only:
            projection.rounds(projection.load_baseline(options.baseline), quick)
        if "matrices" in options.only and options.data:
            projection.matrices(options.data, projection.load_baseline(options.baseline), quick)
        if "calls" in options.only:
            calls.single_events(events // 20)
        if "frame" in options.only:
            calls.whole_frame(events // 2)
        if {"embedded", "cluster"} & set(options.only):
            stream = generate(folder / "linear.csv", "linear", "--events", events)
        if "embedded" in options.only:
            throughput.against_vowpal_wabbit(stream, events)
        if "cluster" in options.only:
            throughput.against_river(stream, events)
        if "latency" in options.only:
            latency.rounds_and_predictions(folder)
            latency.start_up(folder)
        if "growth" in options.only:
            throughput.growth(folder, events // 10, 4 if quick else 90)


if __name__ == "__main__":
    main()
