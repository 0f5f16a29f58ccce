"""Format 2's hemimetrics: sized rounds, and where unseen pairs start. Data is synthetic."""

import copy
import itertools
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from cases import assert_same
from coolnet import Model, Problem
from coolnet_coordinator.structures.triangles import Reprojector
from processes import eventually


def pairs_problem(items=0, structure="hemimetric", limit=None, upper=1e6, **tables):
    tasks = {"columns": ["from", "to"], "names": [str(k) for k in range(items)]}
    return Problem.from_dict(
        {
            "format": 2,
            "tasks": tasks | ({"limit": limit} if limit else {}),
            "target": {"scale": 4},
            "loss": {"name": "absolute"},
            "structure": {"name": structure},
            "weights": {"init": 12, "upper": upper},
        }
        | tables
    )


def trips(costs, count, noise=0.1, growing=False):
    random, n = np.random.default_rng(0), len(costs)
    known = np.linspace(2, n, count).astype(int) if growing else np.full(count, n)
    sources = random.integers(known)
    destinations = (sources + 1 + random.integers(known - 1)) % known
    tasks = list(zip(map(str, sources), map(str, destinations), strict=True))
    return tasks, costs[sources, destinations] * random.lognormal(0, noise, count)


def town(n):
    points = np.random.default_rng(1).uniform(0, 20, (n, 2))
    return 1 + np.abs(points[:, None] - points).sum(axis=2)


def by_ends(n):
    """Costs between 8 and 16, so that no triangle binds."""
    leaving, arriving = np.random.default_rng(1).uniform(4, 8, (2, n))
    return leaving[:, None] + arriving


def matrix_of(model):
    weights = model.weights()
    cells = np.array(weights.tasks, int).T
    matrix = np.zeros((cells.max() + 1,) * 2)
    matrix[*cells] = weights.values[:, -1]
    return matrix


@pytest.mark.parametrize("plan", [{}, {"period": 3}], ids=["sized", "often"])
@pytest.mark.parametrize("structure", ["hemimetric", "metric"])
def test_cuts_copies_and_the_limit_change_no_bit(structure, plan):
    tasks, costs = trips(town(40), 900, growing=True)
    whole = Model(pairs_problem(2, structure, limit=40, coordination=plan))
    expected = whole.learn(tasks, costs)
    cut, got = Model(pairs_problem(2, structure, limit=2000, coordination=plan)), []
    for start, stop in itertools.pairwise([0, 1, 2, 50, 51, 333, 334, 601, 899, 900]):
        got.extend(cut.learn(tasks[start:stop], costs[start:stop]))
        cut = copy.deepcopy(cut)
    assert got == expected.tolist()
    assert cut.status()["coordinations"] == whole.status()["coordinations"] < 900
    assert_same(cut, whole)


def test_predict_gives_what_the_learner_does_even_for_new_items():
    model = Model(pairs_problem(limit=30))
    for task, cost in zip(*trips(by_ends(30), 400, growing=True), strict=True):
        assert model.predict(task).value == model.learn([task], [cost])[0]


@pytest.mark.parametrize("structure", ["hemimetric", "metric"])
@pytest.mark.parametrize("n", [12, 310])
def test_a_round_leaves_a_hemimetric(n, structure):
    model = Model(pairs_problem(n, structure, upper=30, coordination={"period": 10 * n}))
    model.learn(*trips(town(n), 30 * n, noise=0.3))
    x = matrix_of(model)
    assert 0 <= x.min() <= x.max() <= 30
    assert all((x <= x[:, [k]] + x[k] + 1e-9).all() for k in range(n))
    assert structure == "hemimetric" or np.array_equal(x, x.T)
    assert model.predict(("3", "7")).value == x[3, 7]


@pytest.mark.parametrize("costs", [by_ends(60), town(60)], ids=["ends", "triangles"])
def test_unseen_pairs_start_nearer_the_truth_than_in_format_1(costs):
    tasks, targets = trips(costs, 800, noise=0.03)
    unseen = ~np.eye(60, dtype=bool)
    unseen[*np.array(tasks, int).T] = False
    errors = []
    for version in (1, 2):
        model = Model(pairs_problem(60, upper=50, format=version, coordination={"period": 40}))
        model.learn(tasks, targets)
        errors.append(np.abs(matrix_of(model) - costs)[unseen].mean())
    assert errors[1] < 0.6 * errors[0]


def test_a_pair_with_a_new_item_starts_from_its_other_end():
    costs, model = by_ends(40), Model(pairs_problem(40, limit=41))
    model.learn(*trips(costs, 300, noise=0.02))
    leaving = [model.predict((str(k), "new")).value for k in range(40)]
    assert np.corrcoef(leaving, costs.mean(axis=1))[0, 1] > 0.8


def test_rounds_thin_out_with_size_unless_a_schedule_is_given():
    def rounds(n, **plan):
        model = Model(pairs_problem(n, coordination=plan))
        model.learn(*trips(town(5), 400))
        return model.status()["coordinations"]

    assert 400 > rounds(5) > 2 * rounds(150) > 4 * rounds(300) > 0
    assert rounds(5, taper=400) == rounds(30, alpha=1) == 400


def test_the_default_gap_goes_by_the_scale_and_a_stated_beta_is_kept():
    stream = trips(town(15), 400, noise=0.3)
    near, far = Model(pairs_problem(15, upper=200)), Model(pairs_problem(15, upper=2e6))
    np.testing.assert_allclose(far.learn(*stream), near.learn(*stream), rtol=1e-3)

    exact = pairs_problem(15, coordination={"beta": 1})
    assert "beta = 1.0" in exact.to_toml()
    assert Model(exact).problem.coordination.beta == 1
    assert "beta" not in pairs_problem(15).to_toml()


@pytest.mark.parametrize("symmetric", [False, True])
def test_a_limited_projection_is_feasible_and_its_gap_is_true(symmetric):
    n, random = 70, np.random.default_rng(0)
    values = town(n) * random.lognormal(0, 0.4, (n, n)) * (1 - np.eye(n))
    weights, results = random.uniform(1, 10, (n, n)), []
    for limit in (1, 0):
        solver = Reprojector(n, 40.0, symmetric=symmetric, floor=1e-3, limit=limit)
        solver.values[:], solver.weights[:] = values, weights
        moved, gap = solver.project(np.flatnonzero(values), 1.0)
        x = solver.values
        assert sorted(moved) == np.flatnonzero(x != values).tolist()
        assert (x <= (x[:, :, None] + x).min(axis=1) + 1e-10).all()
        results.append(((weights * (x - values) ** 2).sum(), gap))
    (hasty, gap), (best, _) = results
    assert 1 < hasty - best <= gap


def test_the_rows_can_be_read_while_the_solver_works(monkeypatch):
    model, answers, project = Model(pairs_problem(5)), [], Reprojector.project

    def project_while_asked(*arguments):
        asker = threading.Thread(target=lambda: answers.append(model.predict(("0", "1")).value))
        asker.start()
        asker.join(30)
        assert not asker.is_alive()
        return project(*arguments)

    monkeypatch.setattr(Reprojector, "project", project_while_asked)
    model.learn([("0", "1")], [7.0])
    assert answers == [model.predict(("0", "1")).value]
    assert 7 <= answers[0] < 12


def test_a_cluster_answers_during_a_long_round(cluster):
    """The round is exact, over noise at 500 items, and outlasts the test."""
    n, count = 500, 60_000
    plan = {"steps": [count], "beta": 1}
    client = cluster.start(pairs_problem(n, upper=50, coordination=plan))
    tasks, costs = trips(town(n), count - 1, noise=1.0)
    client.learn(tasks, costs)
    seen = set(tasks)
    last = next(task for task in itertools.permutations(map(str, range(n)), 2) if task not in seen)
    with ThreadPoolExecutor() as pool:
        try:
            pool.submit(cluster.client(wait=1).learn, [last], [3.0])
            # The step shows once the learner has answered, and the round follows it at once.
            eventually(lambda: client.predict(last).value < 12)
            answers = [client.predict(task).value for task in tasks[:20]]
            status = client.status()
        finally:
            cluster.kill(cluster.coordinator)
    assert all(0 <= answer <= 50 for answer in answers)
    assert (status["coordinations"], status["backlog"]) == (0, 1)
