"""The series rule's kernels, held to the plain transcription of its equations."""

import numpy as np
import pytest

from coolnet import Model, Problem
from coolnet._tables.steps import steps_of
from coolnet_common.model.rules.series.clock import step_of
from coolnet_common.problem.grid import grid_of
from coolnet_common.problem.schema import Time
from plain_series import PlainSeries

FIRST_DAY = 18_628  # 2021-01-01


def dates(days):
    return np.array(days, "M8[D]")


@pytest.mark.parametrize("period", [7, 10**6])
def test_with_gaps_outliers_and_rounds_the_kernels_follow_the_equations(period):
    random = np.random.default_rng(0)
    weeks, tasks = np.divmod(np.flatnonzero(random.random(4 * 125) < 0.85), 4)
    kept = (tasks != 3) | (weeks > 100)  # a late starter
    weeks, tasks = weeks[kept], tasks[kept]
    days, prices = FIRST_DAY + 7 * weeks, random.normal(size=len(weeks))
    logs = 3.0 * tasks + 0.004 * weeks - 0.1 * prices + 0.6 * (weeks % 52 == 47)
    targets = np.exp(logs + random.normal(0, 0.08, len(weeks)))
    targets[[150, 260]] *= [30, 0.05]

    tables = {"format": 3, "tasks": {"limit": 4}, "features": [{"name": "price"}]}
    tables |= {"time": {"column": "date", "step": "week", "origin": "2021-01-01"}}
    model = Model(Problem.from_dict(tables | {"coordination": {"period": period}}))
    predictions = model.learn(tasks, targets, {"date": dates(days), "price": prices})

    plain, expected = PlainSeries(), []
    for count, event in enumerate(zip(tasks, days.tolist(), targets, prices, strict=True), 1):
        expected.append(plain.learn(*event))
        if count % period == 0:
            plain.round()
    known = ~np.isnan(expected)
    np.testing.assert_allclose(predictions[known], np.array(expected)[known], rtol=1e-5)

    for task, ahead in (0, 1), (1, 9), (2, 27), (3, 27):
        day = FIRST_DAY + 7 * (124 + ahead)
        mean, deviation, _ = plain.tasks[task].forecast(day, 0.5, plain.pool)
        asked = {"task": [task], "date": dates([day]), "price": [0.5]}
        assert model.predict_many(asked)[0] == pytest.approx(mean, rel=1e-5)
        third, depth = min(deviation / mean, 3) / 3, 1.6448536
        ends = [mean * max(1 - third**2 + side * depth * third, 0) ** 3 for side in (-1, 1)]
        ends[1] = max(ends[1], mean + depth * deviation)
        assert model.predict_interval(asked)[0] == pytest.approx(ends, rel=1e-4)


@pytest.mark.parametrize("step", ["hour", "day", "week", "month", "quarter", "year"])
def test_the_client_counts_steps_as_the_rule_does(step):
    time = Time("date", step, 3, origin="2021-05-31 07:00")
    seconds = np.random.default_rng(0).integers(-(10**10), 10**10, 500).astype(float)
    assert steps_of(time, seconds).tolist() == [step_of(grid_of(time), each) for each in seconds]
