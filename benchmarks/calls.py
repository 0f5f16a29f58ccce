"""Calls of the embedded model on synthetic events, in CPU time: singly, and on a whole frame."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from coolnet import Model, Problem
from tables import row, table

_TASKS, _TURNS = 100, 20
_FEATURES = [f"x{k}" for k in range(10)]


def synthetic(events: int) -> pd.DataFrame:
    random = np.random.default_rng(0)
    tasks, features = random.integers(_TASKS, size=events), random.normal(size=(events, 10))
    slopes = random.normal(size=10) + 0.1 * random.normal(size=(_TASKS, 10))
    targets = (slopes[tasks] * features).sum(axis=1) + random.normal(size=events)
    return pd.DataFrame(features, columns=_FEATURES).assign(task=tasks, y=targets)


def new_model() -> Model:
    features = [{"name": name} for name in _FEATURES]
    tables = {"tasks": {"limit": _TASKS}, "target": {"column": "y"}, "features": features}
    return Model(Problem.from_dict(tables | {"format": 2}))


def cpu_seconds(call: Callable[..., object], *arguments: object) -> float:
    started = time.process_time()
    call(*arguments)
    return time.process_time() - started


def single_events(count: int) -> None:
    """All take turns on each part of one stream. Its first events all have a round."""
    from river import linear_model

    def river(models: dict[Any, Any], events: list[Any]) -> None:
        for task, target, features in events:
            models[task].predict_one(features)
            models[task].learn_one(features, target)

    def learn(model: Model, events: list[Any]) -> None:
        for task, target, features in events:
            model.learn([task], [target], [features])

    def serve(model: Model, events: list[Any]) -> None:
        for task, target, features in events:
            model.feedback(model.predict(task, features).id, target)

    frame = synthetic(count)
    numbers, targets, arrays = frame.task.tolist(), frame.y.tolist(), frame[_FEATURES].to_numpy()
    names, dicts = [f"task-{task}" for task in numbers], frame[_FEATURES].to_dict("records")
    peers = {name: linear_model.LinearRegression() for name in names}
    works = {
        "River: `predict_one`, `learn_one`": (river, peers, names, dicts),
        "`learn`, a dict": (learn, new_model(), names, dicts),
        "`learn`, a list": (learn, new_model(), names, arrays.tolist()),
        "`learn`, an array and an integer task": (learn, new_model(), numbers, arrays),
        "`predict`, `feedback`": (serve, new_model(), names, dicts),
    }
    serve(new_model(), [(names[0], targets[0], dicts[0])])  # loads the kernels
    seconds = dict.fromkeys(works, 0.0)
    for start in range(0, count, size := count // _TURNS):
        part = slice(start, start + size)
        for name, (work, model, tasks, rows) in works.items():
            events = list(zip(tasks[part], targets[part], rows[part], strict=True))
            seconds[name] += cpu_seconds(work, model, events)
    table(f"One event at a time: {count:,} events, 10 features", "work", "µs", "times River's")
    for name, spent in seconds.items():
        row(name, f"{1e6 * spent / count:.1f}", f"{spent / next(iter(seconds.values())):.1f}×")


def whole_frame(rows: int) -> None:
    import lightgbm

    frame = synthetic(rows)
    (model := new_model()).learn(head := frame[:20_000])
    inputs = [*_FEATURES, "task"]
    settings = {"num_threads": 1, "verbose": -1}
    trees = lightgbm.train(settings, lightgbm.Dataset(head[inputs], head.y), num_boost_round=100)
    model.predict_many(head)
    seconds = {
        "LightGBM, 100 trees": cpu_seconds(lambda: trees.predict(frame[inputs], num_threads=1)),
        "`predict_many`": cpu_seconds(model.predict_many, frame),
    }
    table(f"A pandas frame of {rows:,} rows", "program", "rows a second", "speed over LightGBM's")
    for name, spent in seconds.items():
        row(name, f"{rows / spent:,.0f}", f"{next(iter(seconds.values())) / spent:.1f}×")
