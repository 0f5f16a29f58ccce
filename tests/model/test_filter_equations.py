"""The filter's kernels, held to the plain transcription of its equations."""

import numpy as np
import pytest

import pinned
from cases import LOSSES
from coolnet import Model, Problem
from plain_filter import PlainFilter, chance_of

LEVELS = ["p", "q", "r"]
GUESSES = {"noise": 0.2, "drift": 0.02, "level_drift": 0.003, "own_intercept": 0.6}
TABLES = {
    "format": 2,
    "tasks": {"limit": 1000},
    "target": {"scale": 0.7},
    "weights": {"init": 0.4},
    "rule": GUESSES | {"own_slopes": 0.05},
    "features": [
        {"name": "x"},
        {"name": "z", "scale": 2},
        {"name": "k", "levels": LEVELS, "limit": 3},
    ],
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("period", [1, 23])
@pytest.mark.parametrize(
    "loss", ["squared", "logistic", "absolute", "quantile", "epsilon-insensitive"]
)
def test_with_adaptation_and_rounds_the_kernels_follow_the_equations(loss, period):
    tables = {"loss": {"name": loss, **LOSSES[loss]}, "coordination": {"period": period}}
    problem = Problem.from_dict(TABLES | tables)
    make = pinned.classes if loss == "logistic" else pinned.changing
    tasks, targets, features = (each[:2400] for each in make(np.random.default_rng(1)))
    levels = features[:, 2].astype(int)
    model, plain, expected = Model(problem), PlainFilter(problem), []
    named = {"x": features[:, 0], "z": features[:, 1], "k": np.array(LEVELS)[levels]}
    predictions = model.learn(tasks, targets, named)

    vectors = np.column_stack([features[:, :2], np.eye(3)[levels], np.ones(len(tasks))])
    for time, event in enumerate(zip(tasks, vectors, targets, strict=True), 1):
        expected.append(plain.learn(*event))
        if time % period == 0:
            plain.round()
    if loss == "logistic":
        expected = chance_of(np.array(expected))
    np.testing.assert_allclose(predictions, expected, rtol=1e-6, atol=1e-6)
    weights = model.weights()
    expected = [plain.weights(int(task)) for task in weights.tasks]
    np.testing.assert_allclose(weights.values, expected, rtol=1e-6, atol=1e-6)
