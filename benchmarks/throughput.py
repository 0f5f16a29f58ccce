"""Events a second on synthetic streams, beside peers and at ten times the size."""

import csv
import itertools
import sys
import time
from pathlib import Path

import numpy as np

from commands import COOL, cluster, finish, generate, resident_megabytes
from tables import row, table

MODELS = ["--task", "task", "--target", "y"]
CLUSTERED = [*MODELS, "--alpha", 0.001]
PAIRS = ["--pair", "from", "to", "--target", "cost"]
PAPER = [*PAIRS, "--loss", "posted-price", "--rule", "paper", "--upper", 9, "--init", 0]

# Vowpal Wabbit parses and learns in its own threads here, as its command does.
_VOWPAL = """
import json, sys, vowpalwabbit
model = vowpalwabbit.Workspace(f"--quiet --data {sys.argv[1]} {sys.argv[2]}")
model.run_parser()
print(json.dumps({"mean_loss": model.get_sum_loss() / model.get_weighted_examples()}))
"""
_TURNS, _RIVER_EVENTS = 9, 200_000


def against_vowpal_wabbit(stream: Path, events: int) -> None:
    with stream.open() as source, (text := stream.with_suffix(".vw")).open("w") as out:
        names = next(rows := csv.reader(source))[1:-1]
        for task, *features, target in rows:
            values = " ".join(map(":".join, zip(names, features, strict=True)))
            out.write(f"{target} |t {task} |x {values}\n")
    run = [*COOL, "run", stream, *MODELS, "--json"]
    commands = {
        "`cool run`": run,
        "`cool run --rule adaptive`": [*run, "--rule", "adaptive"],
        "Vowpal Wabbit, slopes for each task": [sys.executable, "-c", _VOWPAL, text, "-q tx"],
    }
    # In turn, and several times: Vowpal Wabbit's speed varies by a factor of two from run to run.
    turns = [[finish(*command) for command in commands.values()] for _ in range(_TURNS)]
    seconds = np.array([[(run.seconds, run.cpu_seconds) for run in turn] for turn in turns])
    medians = np.median(seconds, axis=0)
    table(
        f"Embedded: {events:,} CSV rows, 100 tasks, 10 features, whole process, median of {_TURNS}",
        *["program", "seconds", "least to most", "CPU seconds", "mean squared loss"],
        "speed over Vowpal Wabbit's",
    )
    for k, (name, (wall, cpu)) in enumerate(zip(commands, medians, strict=True)):
        spread = f"{seconds[:, k, 0].min():.1f} to {seconds[:, k, 0].max():.1f}"
        cells = f"{wall:.2f}", spread, f"{cpu:.2f}", f"{turns[0][k].json['mean_loss']:.3f}"
        row(name, *cells, f"{medians[-1, 0] / wall:.1f}×")


def against_river(stream: Path, events: int) -> None:
    from river import linear_model

    with stream.open() as source:
        names = next(rows := csv.reader(source))[1:-1]
        parsed = [
            (task, dict(zip(names, map(float, features), strict=True)), float(target))
            for task, *features, target in itertools.islice(rows, _RIVER_EVENTS)
        ]
    models = {task: linear_model.LinearRegression() for task in {event[0] for event in parsed}}
    started, loss = time.perf_counter(), 0.0
    for task, features, target in parsed:
        loss += (models[task].predict_one(features) - target) ** 2
        models[task].learn_one(features, target)
    theirs = len(parsed) / (time.perf_counter() - started)

    problem = finish(*COOL, "init", stream, *CLUSTERED).output
    with cluster(problem, 2, stream.with_name("river")) as running:
        ours = finish(*running.replay(stream)).json
    speed = events / ours["seconds"]
    table(
        "Durable cluster: the same stream, 2 learners, α = 0.001",
        *["program", "events", "events a second", "mean squared loss", "coolnet's speed over its"],
    )
    row("`cool replay`", f"{events:,}", f"{speed:,.0f}", f"{ours['mean_loss']:.3f}", "")
    cells = f"{len(parsed):,}", f"{theirs:,.0f}", f"{loss / len(parsed):.3f}"
    row("River, a model for each task, rows in memory", *cells, f"{speed / theirs:.1f}×")


def growth(folder: Path, events: int, most_learners: int) -> None:
    table(
        "Growth: a durable cluster, 10 features and α = 0.001, then the paper's stream at α = 1",
        *["events", "tasks", "learners", "seconds", "ms a round", "kB a round"],
        *["coordinator MB", "MB a learner"],
    )
    sizes = [(events, 100, 2), (10 * events, 100, 2), (events, 1000, 2), (events, 100, 20)]
    for count, tasks, learners in sizes:
        stream = generate(folder / "growth.csv", "linear", "--events", count, "--tasks", tasks)
        _growth_row(stream, CLUSTERED, min(learners, most_learners))
    for learners in (2, min(90, most_learners)):
        _growth_row(generate(folder / "growth.csv"), PAPER, learners)


def _growth_row(stream: Path, flags: list[object], learners: int) -> None:
    problem = finish(*COOL, "init", stream, *flags).output
    with cluster(problem, learners, stream.with_name(f"growth-{time.time_ns()}")) as running:
        facts = finish(*running.replay(stream)).json
        memory = [resident_megabytes(each) for each in (running.coordinator, running.learners[0])]
    rounds = facts["coordinations"]
    row(
        *(f"{count:,}" for count in (facts["events"], facts["tasks"], learners)),
        f"{facts['seconds']:.2f}",
        f"{1e3 * facts['seconds'] / rounds:.2f}",
        f"{facts['learner_bytes'] / rounds / 1e3:.3g}",
        *(f"{megabytes:.0f}" for megabytes in memory),
    )
