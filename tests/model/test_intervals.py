"""Intervals keep their coverage on synthetic streams that are far from Gaussian."""

import numpy as np
import pytest

from coolnet import Model, Problem

NOISES = {
    "skewed": lambda random, n: random.exponential(size=n),
    "heavy": lambda random, n: random.standard_t(2, n),
    "growing": lambda random, n: random.normal(0, np.geomspace(0.1, 10, n)),
}
CASES = [(noise, 2, "squared") for noise in NOISES]
CASES += [("skewed", 2, "absolute"), ("heavy", 1, "squared")]


@pytest.mark.parametrize(("noise", "version", "loss"), CASES)
def test_the_next_events_are_covered_at_the_level_asked(noise, version, loss):
    random = np.random.default_rng(0)
    tasks = random.integers(40, size=16_000)
    targets = random.normal(size=40)[tasks] + NOISES[noise](random, len(tasks))
    tables = {"format": version, "tasks": {"limit": 40}, "loss": {"name": loss}}
    model, inside = Model(Problem.from_dict(tables)), {0.5: [], 0.9: [], 0.98: []}
    for start in range(0, len(tasks), 50):
        part = slice(start, start + 50)
        for level, counted in inside.items():
            lower, upper = model.predict_interval({"task": tasks[part]}, level).T
            counted.extend((lower <= targets[part]) & (targets[part] <= upper))
        model.learn(tasks[part], targets[part])
    for level, counted in inside.items():
        assert np.mean(counted) == pytest.approx(level, abs=0.03 if level < 0.95 else 0.015)
    assert model.status()["coverage"] == pytest.approx(np.mean(inside[0.9]), abs=0.01)


def test_an_interval_is_wider_for_a_task_that_has_seen_little():
    random = np.random.default_rng(0)
    tasks = np.append(random.integers(50, size=5000), 50)
    model = Model(Problem.from_dict({"format": 2, "tasks": {"limit": 60}}))
    model.learn(tasks, random.normal(random.normal(size=51)[tasks], 0.5))
    often, once, never = np.diff(model.predict_interval({"task": [0, 50, 51]}, 0.9)).ravel()
    assert often < once < never


def test_intervals_asked_a_period_ahead_allow_for_what_moves_all_tasks():
    random, tasks = np.random.default_rng(0), np.arange(50)
    model, inside = Model(Problem.from_dict({"format": 2, "tasks": {"limit": 50}})), []
    for level in random.normal(0, 0.2, 400).cumsum():
        targets = random.normal(level, 0.3, 50)
        lower, upper = model.predict_interval({"task": tasks}).T
        inside.extend((lower <= targets) & (targets <= upper))
        model.learn(random.permutation(tasks), targets)
    assert np.mean(inside[5000:]) == pytest.approx(0.9, abs=0.025)
