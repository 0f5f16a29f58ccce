"""Compile what a container would otherwise compile at each start, as its root is read-only.

Running synthetic events fills NUMBA_CACHE_DIR with the kernels, and importing leaves bytecode.
"""

import importlib
import pkgutil
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

from coolnet import Model, Problem, project_hemimetric
from coolnet_common.model.rules import rule_of
from coolnet_common.model.rules.sharing import Fork
from coolnet_coordinator.warm_up import compile_coordinator

ITEMS, EVENTS = 12, 300
PAIRS = {"tasks": {"columns": ["from", "to"], "limit": ITEMS}, "weights": {"lower": 0, "upper": 1}}
CROSSED = {"tasks": {"columns": ["from", "to"], "limit": ITEMS**2, "crossed": True}}
PACKAGES = ("coolnet", "coolnet_common", "coolnet_coordinator", "coolnet_learner")
IMPORTED_LATE = ("matplotlib.figure", "pyarrow.compute", "scipy.sparse.csgraph", "tqdm")


def learn(tables: dict[str, Any]) -> None:
    problem = Problem.from_dict(tables)
    compile_coordinator(problem)
    random = np.random.default_rng(0)
    pairs = [tuple(map(str, random.choice(ITEMS, 2, replace=False))) for _ in range(EVENTS)]
    model = Model(problem)
    model.learn(pairs, random.random(EVENTS))
    model.feedback(model.predict(pairs[0]).id, 0.5)
    model.predict_interval({"from": ["0"], "to": ["1"]})
    model.weights()

    rule = rule_of(problem)
    if (sharing := rule.sharing()).pools:  # as sites and their coordinator do
        common = sharing.common()[None]
        sharing.pool(rule.first_row[None].copy(), np.empty(0, np.int64))
        sharing.set_common(sharing.merge_views(Fork(common, common, common))[0])


def pairs(structure: str, format: int, rule: str) -> dict[str, Any]:
    return PAIRS | {"format": format, "structure": {"name": structure}, "rule": {"name": rule}}


def compile_other_rules() -> None:
    for structure in ("hemimetric", "metric", "shared"):
        for rule in ("adaptive", "paper"):
            learn(pairs(structure, 1, rule))
    compile_series()
    values = np.random.default_rng(0).random((60, 60))
    project_hemimetric(values, np.ones_like(values), upper=1.0)


def compile_filter() -> None:
    """Triangles come last, when the other process has compiled their solver."""
    import_everything()
    learn(CROSSED | {"format": 2})
    for structure in ("shared", "hemimetric", "metric"):
        learn(pairs(structure, 2, "filter"))


def compile_series() -> None:
    tables = {"format": 3, "tasks": {"limit": 1}, "time": {"column": "date", "step": "day"}}
    compile_coordinator(problem := Problem.from_dict(tables))
    model = Model(problem)
    model.learn(["a"], [1.0], [["2030-01-01"]])
    model.forecast(1)
    model.weights()


def import_everything() -> None:
    for package in map(importlib.import_module, PACKAGES):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            importlib.import_module(module.name)
    for name in IMPORTED_LATE:
        importlib.import_module(name)


if __name__ == "__main__":
    jobs = (compile_other_rules, compile_filter)
    with ProcessPoolExecutor(len(jobs)) as pool:
        for running in [pool.submit(job) for job in jobs]:
            running.result()
    for job in jobs:  # once more, as two processes that save one kernel at once may lose an entry
        job()
