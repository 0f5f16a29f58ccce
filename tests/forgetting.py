"""A problem of each kind that tasks can leave, and events for it. All are synthetic."""

from pathlib import Path

import numpy as np

from coolnet import Problem

GONE = "Ms-Forgotten"
NAMES = ["n0", GONE, "n2", "n3", "n4"]

_X = {"features": [{"name": "x"}]}
_PAIRS = {"columns": ["from", "to"]}
_CROSSED = {"columns": ["store", "item"], "crossed": True}
_BOX = {"weights": {"lower": -9, "upper": 9}}
_TRIANGLES = {"structure": {"name": "hemimetric"}, "weights": {"upper": 9, "init": 1}}
_PAPER, _ADAPTIVE = {"rule": {"name": "paper"}}, {"rule": {"name": "adaptive"}}
KINDS = {
    "filter": _X,
    "adaptive": _X | _ADAPTIVE,
    "paper": _X | _BOX | _PAPER | {"structure": {"name": "shared", "shared": ["x"]}},
    "ball": _X
    | _ADAPTIVE
    | {"structure": {"name": "shared", "shared": 1}, "weights": {"radius": 3}},
    "series": {"time": {"column": "day", "step": "day"}},
    "crossed": _X | {"tasks": _CROSSED},
    "pairs": {"tasks": _PAIRS} | _TRIANGLES,
    "paper-pairs": {"tasks": _PAIRS} | _TRIANGLES | _PAPER,
    "pooled-pairs": {"tasks": _PAIRS} | _X,
}


def problem_for(kind, listed=False, limit=40, **tables):
    chosen = KINDS[kind]
    tasks = chosen.get("tasks", {}) | {"limit": limit}
    tasks |= {"names": NAMES} if listed and kind != "crossed" else {}
    usual = {"format": 3, "coordination": {"period": 7}}
    return Problem.from_dict(usual | chosen | {"tasks": tasks} | tables)


def events_for(problem, names, seed=0, day=0):
    """A column for each of the problem's. Event k is about `names[k]`, and for pairs an earlier."""
    random, count = np.random.default_rng([seed, 1]), len(names)
    columns = dict.fromkeys(problem.tasks.columns, tuple(names))
    if problem.tasks.crossed:
        columns["item"] = [f"i{k}" for k in random.integers(2, size=count)]
    elif problem.tasks.pairs:
        columns["to"] = [
            next((other for other in names[:k][::-1] if other != name), "n9")
            for k, name in enumerate(names)
        ]
    days = np.datetime64("2024-01-01") + day + np.arange(count) // 3
    features = {"day": list(map(str, days))} if problem.time else {"x": random.normal(size=count)}
    tasks = list(zip(*columns.values(), strict=True))
    return tasks, random.uniform(0, 5, count), features if problem.features else None


def drawn(count, seed=0, names=NAMES):
    return [names[k] for k in np.random.default_rng(seed).integers(len(names), size=count)]


def passing(count, alive=5, life=4, seed=0):
    """Names of which about `alive` are in use at once, for about `life` events each."""
    offsets = np.random.default_rng(seed).integers(alive, size=count)
    return [f"t{k}" for k in np.arange(count) // life + offsets]


def part(events, start, stop):
    tasks, targets, features = events
    features = features and {name: column[start:stop] for name, column in features.items()}
    return tasks[start:stop], targets[start:stop], features


def pattern(problem, name=GONE):
    return (name, "") if problem.tasks.crossed else name


def held(node):
    """Each task's counter and weights."""
    weights = node.weights()
    rows = zip(weights.counters.tolist(), weights.values.tolist(), strict=True)
    return dict(zip(weights.tasks, rows, strict=True))


def traces(place, text=GONE):
    """The files that hold this text or these bytes."""
    files = [place] if Path(place).is_file() else Path(place).iterdir()
    wanted = text if isinstance(text, bytes) else text.encode()
    return [file.name for file in files if wanted in file.read_bytes()]
