"""Fill NUMBA_CACHE_DIR, by running the learner's and coordinator's kernels on synthetic events."""

import numpy as np

from coolnet import Model, Problem, project_hemimetric
from coolnet_coordinator.warm_up import compile_coordinator

ITEMS, EVENTS = 12, 300


def learn(structure: str, rule: str) -> None:
    problem = Problem.from_dict(
        {
            "tasks": {"columns": ["from", "to"], "limit": ITEMS},
            "structure": {"name": structure},
            "weights": {"lower": 0, "upper": 1},
            "rule": {"name": rule},
        }
    )
    compile_coordinator(problem)
    random = np.random.default_rng(0)
    pairs = [tuple(map(str, random.choice(ITEMS, 2, replace=False))) for _ in range(EVENTS)]
    model = Model(problem)
    model.learn(pairs, random.random(EVENTS))
    model.feedback(model.predict(pairs[0]).id, 0.5)
    model.weights()


if __name__ == "__main__":
    for structure in ("hemimetric", "metric", "shared"):
        for rule in ("adaptive", "paper"):
            learn(structure, rule)
    values = np.random.default_rng(0).random((60, 60))
    project_hemimetric(values, np.ones_like(values), upper=1.0)
