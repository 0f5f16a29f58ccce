"""Format 2's hemimetrics: sized rounds, and where unseen pairs start. Data is synthetic."""

import copy
import itertools
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from cases import assert_same
from coolnet import Model, Problem
from coolnet_common.model.events import Events
from coolnet_common.model.tasks import pair_items, pair_numbers
from coolnet_coordinator.rounds import Rounds
from coolnet_coordinator.structures.paths import seen
from coolnet_coordinator.structures.triangles import Reprojector
from coolnet_learner.algorithm import LocalLearners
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


def hub_network(n, routes, events):
    """Exact distances in a few far clusters, on routes that mostly start or end at a hub."""
    random = np.random.default_rng(n)
    points = random.uniform(0, 4000, (6, 2))[random.integers(6, size=n)]
    points += random.normal(0, 100, (n, 2))
    miles = 1 + np.linalg.norm(points[:, None] - points, axis=2).round()
    sizes = np.arange(5.0, n + 5) ** -1.5
    chances = np.triu(np.outer(sizes, sizes), 1).ravel()
    flown = random.choice(n * n, routes, replace=False, p=chances / chances.sum())
    starts, ends = random.permuted(np.divmod(random.choice(flown, events), n), axis=0)
    return {"from": starts, "to": ends, "miles": miles[starts, ends]}


@pytest.mark.parametrize("structure", ["hemimetric", "metric"])
@pytest.mark.parametrize("n", [25, 300])
def test_rounds_keep_exact_costs_on_a_hub_network_and_guess_the_rest(n, structure):
    table, keys = hub_network(n, 4 * n, 20 * n), {"pair": ("from", "to"), "target": "miles"}
    model = Model(Problem.infer(table, structure=structure, **keys))
    errors = np.abs(model.learn(table) - table["miles"])
    np.testing.assert_allclose(model.predict_many(table), table["miles"], rtol=0.02, atol=1)
    alone = Model(Problem.infer(table, structure="independent", **keys))
    assert errors.mean() < 0.5 * np.abs(alone.learn(table) - table["miles"]).mean()


def rounds_of(problem):
    return Rounds(problem, LocalLearners(problem), time.perf_counter)


def advance(rounds, costs, count, noise):
    tasks, targets = trips(costs, count, noise)
    numbers = pair_numbers(*np.array(tasks, np.int64).T)
    rounds.advance(Events(numbers, np.empty((count, 0)), targets), np.empty(count))


@pytest.mark.parametrize("n", [10, 60, 300])
def test_with_defaults_no_round_falls_short(n):
    rounds = rounds_of(pairs_problem(n, upper=60))
    advance(rounds, town(n), 1500, noise=0.4)
    assert rounds.coordinations > 5
    assert rounds.short_rounds == 0


def test_a_round_that_falls_short_is_counted_and_the_next_makes_up_for_it(monkeypatch):
    n = 30
    problem = pairs_problem(n, upper=60, coordination={"steps": [900, 901]})
    rounds, restored = rounds_of(problem), rounds_of(problem)
    with monkeypatch.context() as patch:
        patch.setattr(seen, "MAX_PASSES", 0)
        advance(rounds, town(n), 900, noise=0.4)
    assert rounds.short_rounds == 1
    restored.restore(rounds.save())
    for each in (rounds, restored):
        advance(each, town(n), 1, noise=0.4)
    assert rounds.short_rounds == 1
    np.testing.assert_array_equal(rounds.weights()[1], restored.weights()[1])
    x = np.zeros((n, n))
    x[pair_items(np.arange(n * n - n))] = rounds.weights()[1][:, -1]
    assert (x <= (x[:, :, None] + x).min(axis=1) + 1e-9).all()


def test_the_rows_can_be_read_while_the_solver_works(monkeypatch):
    model, answers, project = Model(pairs_problem(5)), [], Reprojector.project_if_easy

    def project_while_asked(*arguments):
        asker = threading.Thread(target=lambda: answers.append(model.predict(("0", "1")).value))
        asker.start()
        asker.join(30)
        assert not asker.is_alive()
        return project(*arguments)

    monkeypatch.setattr(Reprojector, "project_if_easy", project_while_asked)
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
    known = set(tasks)
    last = next(task for task in itertools.permutations(map(str, range(n)), 2) if task not in known)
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
