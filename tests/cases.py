"""Small synthetic problems, one for each structure and loss, and streams to go with them."""

import csv
import itertools
from typing import NamedTuple

import numpy as np

from coolnet import Problem

NAMES = ["a", "b", "c", "d"]
_PAIRS = {"tasks": {"columns": ["from", "to"], "names": NAMES}, "weights": {"upper": 6, "init": 1}}
_MODELS = {"tasks": {"names": NAMES}, "features": [{"name": "x"}, {"name": "z", "scale": 2}]}
_BOX = {"weights": {"lower": -2, "upper": 2.5}}
_BALL = {"weights": {"radius": 2}}
_LADDER = [
    {"terms": {"a": 1, "b": -1}, "upper": -0.5},
    {"terms": {"b": 1, "c": -1}, "upper": 0},
    {"terms": {"a": {"x": 2, "z": 1}, "d": {"x": -1}}, "lower": 1, "upper": 1},
]
_EDGES = [["a", "b"], ["b", "c"], ["c", "d"]]

STRUCTURES = {
    "independent-box": _MODELS | _BOX | {"structure": {"name": "independent"}},
    "independent-ball": _MODELS | _BALL | {"structure": {"name": "independent"}},
    "shared-all": _MODELS | _BOX | {"structure": {"name": "shared"}},
    "shared-first": _MODELS | _BOX | {"structure": {"name": "shared", "shared": 2}},
    "shared-named": _MODELS | _BOX | {"structure": {"name": "shared", "shared": ["z"]}},
    "shared-ball": _MODELS | _BALL | {"structure": {"name": "shared", "shared": ["x"]}},
    "hemimetric": _PAIRS | {"structure": {"name": "hemimetric"}},
    "metric": _PAIRS | {"structure": {"name": "metric"}},
    "neighbours-box": _MODELS
    | _BOX
    | {"structure": {"name": "neighbours", "edges": _EDGES, "distance": 0.4}},
    "neighbours-ball": _MODELS
    | _BALL
    | {"structure": {"name": "neighbours", "edges": _EDGES, "distance": 0.4}},
    "linear": _MODELS | _BOX | {"structure": {"name": "linear", "constraints": _LADDER}},
    "custom": _MODELS | _BOX | {"structure": {"name": "custom", "projection": "cases:average"}},
}
POOLED = _MODELS | {"structure": {"name": "pooled"}}

LOSSES = {
    "absolute": {},
    "squared": {},
    "logistic": {},
    "quantile": {"quantile": 0.8},
    "epsilon-insensitive": {"epsilon": 0.3},
    "posted-price": {"utility": 8, "delta": 4},
    "gradient": {},
}


def unbounded_average(tasks, values, weights, gap):
    """A user's projection: every task has the same weights."""
    mean = (weights * values).sum(axis=0) / np.maximum(weights.sum(axis=0), 1e-300)
    return np.tile(mean, (len(tasks), 1)), 0.0


def average(tasks, values, weights, gap):
    """The same, within the box of these cases."""
    return np.clip(unbounded_average(tasks, values, weights, gap)[0], -2, 2.5), 0.0


def problem_of(case, loss="absolute", rule="adaptive", **tables):
    chosen = POOLED if case == "pooled" else STRUCTURES[case]
    steps = {"name": "paper", "eta": 1.3} if rule == "paper" else {}
    chosen = chosen | {"format": 2} if rule == "filter" else chosen
    return Problem.from_dict(
        chosen | {"loss": {"name": loss, **LOSSES[loss]}, "rule": steps} | tables
    )


def tasks_of(problem, names=None):
    names = names or problem.tasks.names
    return list(itertools.permutations(names, 2) if problem.tasks.pairs else names)


class Stream(NamedTuple):
    tasks: list
    targets: np.ndarray
    features: np.ndarray

    def part(self, start, stop=None):
        return Stream(*(field[start:stop] for field in self))

    def write(self, path, problem):
        with path.open("w", newline="") as file:
            writer = csv.writer(file)
            names = [feature.name for feature in problem.features]
            writer.writerow([*problem.tasks.columns, problem.target.column, *names])
            for task, target, features in zip(*self, strict=True):
                keys = task if isinstance(task, tuple) else [task]
                writer.writerow([*keys, float(target), *features.tolist()])
        return path


def stream_for(problem, events, seed=0, names=None):
    """Noisy events from weights that lie outside S*, so that the constraints have work to do."""
    random = np.random.default_rng(seed)
    tasks = tasks_of(problem, names)
    chosen = random.integers(len(tasks), size=events)
    features = random.normal(size=(events, len(problem.features)))
    slopes = random.normal(size=(len(tasks), features.shape[1]))
    levels = random.uniform(0, 6 if problem.tasks.pairs else 3, len(tasks))
    targets = levels[chosen] + (slopes[chosen] * features).sum(axis=1)
    targets += random.normal(scale=0.3, size=events)
    if problem.loss.name == "logistic":
        targets = (targets > 1.5).astype(float)
    if problem.loss.name == "gradient":
        targets -= 1.5
    return Stream([tasks[task] for task in chosen], targets, features)


def assert_same(one, other):
    """Two models or clients hold the same weights, bit for bit."""
    first, second = one.weights(), other.weights()
    assert first.tasks == second.tasks
    assert first.counters.tolist() == second.counters.tolist()
    assert first.values.tobytes() == second.values.tobytes()
