"""Fill NUMBA_CACHE_DIR, by running the servers' kernels on synthetic events."""

from typing import Any

import numpy as np

from coolnet import Model, Problem, project_hemimetric
from coolnet_common.model.rules import rule_of
from coolnet_common.model.rules.sharing import Fork
from coolnet_coordinator.warm_up import compile_coordinator

ITEMS, EVENTS = 12, 300
PAIRS = {"tasks": {"columns": ["from", "to"], "limit": ITEMS}, "weights": {"lower": 0, "upper": 1}}
CROSSED = {"tasks": {"columns": ["from", "to"], "limit": ITEMS**2, "crossed": True}}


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


if __name__ == "__main__":
    for structure in ("hemimetric", "metric", "shared"):
        for format, rule in ((1, "adaptive"), (1, "paper"), (2, "filter")):
            learn(
                PAIRS | {"format": format, "structure": {"name": structure}, "rule": {"name": rule}}
            )
    learn(CROSSED | {"format": 2})
    values = np.random.default_rng(0).random((60, 60))
    project_hemimetric(values, np.ones_like(values), upper=1.0)
