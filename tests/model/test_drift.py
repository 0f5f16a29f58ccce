"""Synthetic streams that change, under every structure, loss and default rule.

They are long enough for rounds to become rare. `make soak` runs them all, and otherwise a seeded
share of them runs, in which every structure, loss, change and size comes up.
"""

import itertools
import os

import numpy as np
import pytest

from cases import LOSSES
from coolnet import Model, Problem

# By format: how many times independent learning's loss coordination's may be. The tasks are alike,
# so every structure is true of them, but what they share hears of a change only at the next round.
MULTIPLE = {1: 2.5, 2: 1.75}

CHANGES = ["trend", "season", "shift", "burst", "noise"]
STRUCTURES = ["pooled", "shared", "slopes", "independent", "hemimetric", "metric"]
STRUCTURES += ["neighbours", "linear", "custom"]
SIZES = [1, 7, 50, 300]
SOLVED = ("neighbours", "linear", "custom")  # a round takes a millisecond or more


def tables_for(structure, loss, size, version):
    pairs = "metric" in structure
    names = [f"t{k}" for k in range(max(round(size**0.5), 2) if pairs else size)]
    chain = list(itertools.pairwise(names))
    alike = [{"terms": {a: 1, b: -1}, "lower": -1, "upper": 1} for a, b in chain]
    keys = {
        "slopes": {"name": "shared", "shared": ["x"]},
        "neighbours": {"edges": chain, "distance": 1} if chain else {"name": "independent"},
        "linear": {"constraints": alike or [{"terms": {"t0": 1}, "upper": 1000}]},
        "custom": {"projection": "cases:unbounded_average"},
    }
    return {
        "format": version,
        "tasks": {"columns": ["from", "to"] if pairs else ["task"], "names": names},
        "features": [] if pairs else [{"name": "x"}],
        "structure": {"name": structure} | keys.get(structure, {}),
        "loss": {"name": loss, **LOSSES[loss]}
        | ({"utility": 40, "delta": 20} if "price" in loss else {}),
        "target": {"scale": 2},
        "weights": {"init": 1 if loss == "logistic" else 11} | ({"upper": 40} if pairs else {}),
    }


def stream_for(problem, change, events, seed):
    random, time = np.random.default_rng(seed), np.linspace(0, 1, events)
    names = problem.tasks.names
    tasks = list(itertools.permutations(names, 2)) if problem.tasks.pairs else list(names)
    chosen = random.integers(len(tasks), size=events)
    if change == "burst":
        chosen[(time * 10).astype(int) % 2 == 1] = 0
    level = {"trend": 10 * time, "season": 5 + 3 * np.sin(40 * time), "shift": 8.0 * (time > 0.6)}
    noise = 0.1 + 3 * (np.sin(15 * time) > 0) if change == "noise" else 0.5
    features = random.normal(size=(events, len(problem.features)))
    targets = (
        10 + level.get(change, 4 * time) + features.sum(axis=1) + random.normal(0, noise, events)
    )
    if problem.loss.name == "logistic":
        targets = targets + random.logistic(size=events) > 12
    if problem.loss.name == "gradient":  # of a linear loss whose slope drifts
        targets = targets - 14
    return [tasks[task] for task in chosen], targets.astype(float), features


def cases():
    every = list(itertools.product(STRUCTURES, LOSSES, CHANGES))
    every = [
        (*case, SIZES[k % len(SIZES)], version)
        for k, case in enumerate(every)
        for version in (1, 2)
    ]
    if os.environ.get("SOAK"):
        return every
    return [("pooled", "squared", "trend", 50, 1), *every[::37]]


@pytest.mark.parametrize(("structure", "loss", "change", "size", "version"), cases())
def test_weights_stay_finite_and_the_loss_near_independent_learnings(
    structure, loss, change, size, version
):
    tables = tables_for(structure, loss, size, version)
    taper, events = (10, 20_000) if structure in SOLVED else (200, 120_000)
    together, alone = (
        Model(Problem.from_dict(tables | {"coordination": schedule}))
        for schedule in ({"taper": taper}, {"alpha": 0})
    )
    stream = stream_for(together.problem, change, events, seed=size)
    predictions, _ = together.learn(*stream), alone.learn(*stream)

    status = together.status()
    assert (status["state"], status["not_finite"], status["restarted_tasks"]) == ("healthy", 0, 0)
    assert np.isfinite(together.weights().values).all()
    if loss != "gradient":
        assert np.isfinite(predictions).all()
        assert status["mean_loss"] <= MULTIPLE[version] * alone.status()["mean_loss"]


@pytest.mark.parametrize("structure", ["pooled", "shared", "hemimetric", "linear", "neighbours"])
@pytest.mark.parametrize("loss", ["squared", "absolute"])
def test_format_2_follows_a_shift_of_level(structure, loss):
    problem = Problem.from_dict(tables_for(structure, loss, 7, 2) | {"coordination": {"taper": 20}})
    tasks, targets, features = stream_for(problem, "shift", 20_000, seed=1)
    errors = Model(problem).learn(tasks, targets, features) - targets
    assert np.mean(errors[14_000:] ** 2) < 1.25 * 0.5**2  # from 2,000 events after it
