"""The paper, claim by claim."""

import csv
import io
import math

import numpy as np
import pytest
from msgspec.structs import replace

from cases import problem_of, stream_for, tasks_of
from commands import cool, cool_json
from coolnet import Model, Problem
from coolnet._paper import experiments
from coolnet._paper.claims import _never_rises
from coolnet._paper.settings import simulation
from coolnet._paper.synthetic import clustered
from coolnet._runs.regret.bounds import regret_bounds
from coolnet_common.model.tasks import task_labels
from coolnet_common.problem.schema import Rule
from coolnet_coordinator.structures.base import FLOOR
from oracle import FeasibleSet

TASKS, DIAMETER = 90, 9.0


def regret(problem, order, seed, events):
    batch = next(clustered(10, events, order, seed))
    offers = Model(problem).learn(task_labels(batch.names, batch.codes), batch.targets)
    return np.abs(offers - batch.targets).sum()


def setting(eta, **coordination):
    names = next(clustered(10, 1, "random", 0)).names
    return replace(simulation(names, **coordination), rule=Rule("paper", eta))


@pytest.mark.parametrize("order", ["random", "batches", "single"])
@pytest.mark.parametrize("events", [1, 40, 2000])
def test_theorem_2_and_corollary_2(order, events):
    bound = 1.5 * math.sqrt(events * TASKS) * DIAMETER
    for alpha, name in ((0, "theorem_2"), (1, "corollary_2")):
        problem = setting(9.0, alpha=alpha)
        assert regret_bounds(problem, events, TASKS, 1.0)[name] == pytest.approx(bound)
        assert regret(problem, order, 0, events) <= bound


@pytest.mark.parametrize(("eta", "beta"), [(0.5, 1), (9.0, 0.5), (40.0, 0.9)])
def test_theorem_3(eta, beta):
    events, steps = 300, [1, 2, 10, 11, 12, 50, 299]
    problem = setting(eta, alpha=None, steps=steps, beta=beta)
    expected = (DIAMETER**2 / (2 * eta) + 2 * eta) * math.sqrt(events * TASKS)
    expected += 3 * DIAMETER + DIAMETER**2 / (2 * eta)  # rounds resume at 10, 50 and 299
    for t in steps:
        gap = (1 - beta) ** 2 * math.sqrt(TASKS / t) * DIAMETER**2
        expected += (gap + math.sqrt(2 * gap) * (t * TASKS) ** 0.25 * DIAMETER) / eta
    bound = regret_bounds(problem, events, TASKS, 1.0)["theorem_3"]
    assert bound == pytest.approx(expected, rel=1e-3)  # an exact round still has a tiny gap
    assert regret(problem, "random", 0, events) <= bound


def test_corollary_1():
    events, c_alpha, beta = 400, 2.0, 0.9
    plan = {"alpha": None, "c_alpha": c_alpha, "horizon": events, "beta": beta}
    sporadic = c_alpha / (2 * math.sqrt(TASKS)) * (1 - c_alpha / math.sqrt(events))
    factor = 1 + sporadic + c_alpha * (1 + math.sqrt(2)) * (1 - beta)
    bound = regret_bounds(setting(4.5, **plan), events, TASKS, 1.0)["corollary_1"]
    assert bound == pytest.approx(2 * math.sqrt(events * TASKS) * DIAMETER * factor)
    runs = [regret(setting(4.5, seed=seed, **plan), "random", 0, events) for seed in range(10)]
    assert np.mean(runs) <= bound


def test_a_bound_is_withheld_where_its_premises_fail():
    def given(problem):
        return {name for name, bound in regret_bounds(problem, 100, TASKS, 1.0).items() if bound}

    assert given(setting(9.0)) == {"theorem_2", "theorem_3", "corollary_2"}
    assert given(setting(9.0, beta=0.9)) == given(setting(10.0)) == {"theorem_2", "theorem_3"}
    assert given(setting(4.5, weighted=False)) == {"theorem_2"}
    assert given(problem_of("hemimetric")) == set()


def test_theorem_4_one_batch_teaches_every_task():
    tasks, epsilon, truth = [f"task {k}" for k in range(30)], 0.05, 0.83
    batch = math.ceil((1 / epsilon + 0.5) ** 2)
    order = np.repeat(tasks, batch).tolist()

    def total(alpha):
        tables = {
            "tasks": {"names": tasks},
            "loss": {"name": "epsilon-insensitive", "epsilon": epsilon},
            "structure": {"name": "shared"},
            "weights": {"lower": 0, "upper": 1},
            "rule": {"name": "paper"},
            "coordination": {"alpha": alpha},
        }
        predictions = Model(Problem.from_dict(tables)).learn(order, [truth] * len(order))
        return np.maximum(np.abs(predictions - truth) - epsilon, 0).sum()

    assert 0 < total(1) <= 1.5 * math.sqrt(batch) < total(0)
    assert total(0) == pytest.approx(len(tasks) * total(1))


def test_with_unit_gradients_cool_is_adagrad():
    """One learner over all K weights, as Duchi, Hazan and Singer define it, on the set S*."""
    problem = problem_of("hemimetric", "absolute", "paper", coordination={"alpha": 1})
    stream, feasible, tasks = stream_for(problem, 60), FeasibleSet(problem), tasks_of(problem)
    weights, squares, expected = np.ones(len(tasks)), np.zeros(len(tasks)), []
    for task, target, _ in zip(*stream, strict=True):
        expected.append(weights[tasks.index(task)])
        gradient = np.sign(expected[-1] - target) * np.eye(len(tasks))[tasks.index(task)]
        squares += gradient**2
        metric = np.maximum(np.sqrt(squares), FLOOR)
        stepped = weights - problem.rule.eta * gradient / metric
        weights = feasible.project(stepped[:, None], metric[:, None])[:, 0]
    np.testing.assert_allclose(Model(problem).learn(*stream), expected, atol=2e-3)


def test_reproduce_draws_the_figures_and_checks_the_claims(tmp_path):
    result = cool_json("reproduce", cwd=tmp_path)
    assert {claim["figure"] for claim in result["claims"]} == {*(f"1{x}" for x in "abcdef"), "2c"}
    excused = {"unweighted": "standard errors", "as β falls": "solver", "a tenth": "solver"}
    for claim in result["claims"]:
        assert claim["holds"] or any(
            words in claim["claim"] and cause in claim["note"] for words, cause in excused.items()
        )
    assert "synthetic" in result["claims"][-1]["measured"]
    for figure in result["figures"]:
        assert (tmp_path / figure).read_bytes().startswith(b"\x89PNG")


def test_a_rise_beyond_the_noise_is_noticed():
    falling = np.array([[9.0, 5, 3], [10, 6, 3.1], [11, 5, 2.9]])
    assert _never_rises(falling)
    assert not _never_rises(falling[:, ::-1])


def test_real_answers_replace_the_stand_in(tmp_path, monkeypatch):
    monkeypatch.setattr(experiments, "SEEDS", 2)
    monkeypatch.setattr(experiments, "HORIZON", 20)
    (tmp_path / "answers.csv").write_text("i;j;c\na;b;NA\na;b;10\na;b;0\nc;c;5\n")
    done = cool("reproduce", "--answers", "answers.csv", cwd=tmp_path)
    # Offers of 0, 40 and 40 − 20/√2 earn nothing, nothing and 20/√2.
    assert f"IOL {20 / math.sqrt(2) / 3:.2f}, on 3 given answers" in done.stdout
    assert "a trip back to its start, as in 'c' (line 5)" in done.stderr


def test_the_demo_shows_cool_beside_iol():
    last = next(line for line in cool("demo").stdout.splitlines() if line.split()[:1] == ["500"])
    _, coordinated, independent = map(float, last.split())
    assert 0 < coordinated < independent / 2


def test_generated_streams_are_the_papers():
    def rows(*flags):
        return list(csv.reader(io.StringIO(cool("generate", *flags).stdout)))[1:]

    batches = rows("--order", "batches", "--items", 6, "--events", 52)
    assert len(batches) == 52
    assert all(row == batches[index - index % 5] for index, row in enumerate(batches))
    for source, destination, cost in batches:
        assert source != destination
        assert float(cost) == (1 if (source < "item-4") == (destination < "item-4") else 9)
    market = rows("marketplace")
    assert (len(market), len({name for row in market for name in row[:2]})) == (323, 20)
    assert market == rows("marketplace") != rows("marketplace", "--seed", 1)
    assert "--tasks goes with" in cool("generate", "--tasks", 3, status=2).stderr
