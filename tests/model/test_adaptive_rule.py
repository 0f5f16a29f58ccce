"""The default rule: it finds the right answer, at any scale, and nothing makes it diverge."""

import itertools

import numpy as np
import pytest

from cases import LOSSES, problem_of, stream_for
from coolnet import Model, Problem
from coolnet_common.model.rules.adaptive import INTERCEPT_MULTIPLIER, task_in
from processes import cool, cool_json


def lone(loss, **tables):
    return Model(Problem.from_dict({"tasks": {"names": ["a"]}, "loss": loss, **tables}))


@pytest.mark.parametrize(
    ("loss", "answer"),
    [
        ({"name": "squared"}, 1.0),
        ({"name": "absolute"}, np.log(2)),
        ({"name": "quantile", "quantile": 0.9}, np.log(10)),
        ({"name": "posted-price"}, np.log(2)),
        ({"name": "posted-price", "utility": 3, "delta": 1}, np.log(4)),
    ],
)
def test_each_loss_finds_its_statistic_of_exponential_targets(loss, answer):
    model = lone(loss)
    model.learn(["a"] * 20_000, np.random.default_rng(0).exponential(size=20_000))
    assert model.predict("a").value == pytest.approx(answer, rel=0.08)


@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_weights_come_out_in_the_datas_own_units(loss):
    random = np.random.default_rng(0)
    height, kind = random.normal(170, 10, 40_000), random.choice(["p", "q"], 40_000)
    exact = 0.1 * height + (kind == "q") - 17.5
    noisy = random.normal(exact) if loss == "squared" else random.logistic(exact) > 0
    features = [{"name": "h", "center": 170, "scale": 10}, {"name": "k", "levels": ["p", "q"]}]
    model = lone({"name": loss}, features=features)
    model.learn(["a"] * len(noisy), noisy, {"h": height, "k": kind})
    weights = model.weights()["a"]
    assert weights["h"] == pytest.approx(0.1, abs=0.01)
    assert weights["k=q"] - weights["k=p"] == pytest.approx(1, abs=0.15)
    assert 170 * weights["h"] + weights["k=p"] + weights["intercept"] == pytest.approx(
        -0.5, abs=0.15
    )


@pytest.mark.parametrize("loss", ["squared", "absolute"])
def test_a_target_far_beyond_its_stated_scale_is_still_reached(loss):
    predictions = lone({"name": loss}).learn(["a"] * 3000, [5000.0] * 3000)
    assert (predictions <= 5000 * (1 + 1e-9)).all()  # no step overshoots
    assert predictions[-1] == pytest.approx(5000, rel=0.05)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("structure", ["pooled", "shared-first", "shared-ball", "hemimetric"])
def test_extreme_rows_leave_every_weight_finite(structure, loss):
    problem = problem_of(structure, loss)
    stream, model = stream_for(problem, 300), Model(problem)
    stream.features[::17], stream.features[::29] = 1e45, -1e-300
    if loss != "logistic":
        stream.targets[::13] = np.resize([1e45, -1e45, 1e-300], len(stream.targets[::13]))
    model.learn(*stream)
    assert np.isfinite(model.weights().values).all()


@pytest.mark.parametrize("loss", ["squared", "absolute"])
def test_one_wild_row_is_soon_forgotten(loss):
    problem = problem_of("pooled", loss)
    clean, wild = stream_for(problem, 3000), stream_for(problem, 3000)
    wild.targets[100], wild.features[200] = 1e9, 1e9
    errors = [np.abs(Model(problem).learn(*s) - s.targets)[-1000:].mean() for s in (clean, wild)]
    assert errors[1] < 1.1 * errors[0]


def test_units_make_no_difference_once_inferred():
    header, *rows = (line.split(",") for line in cool("generate", "linear").stdout.split())
    other = [
        [t, repr(1e6 * float(x) + 1e8), *xs, repr(float(y) / 1e4 + 7)] for t, x, *xs, y in rows
    ]
    plain, scaled = (
        cool_json("run", "-", "--task", "task", "--target", "y", input=text)
        for text in ("\n".join(map(",".join, [header, *table])) for table in (rows, other))
    )
    assert scaled["mean_loss"] * 1e8 == pytest.approx(plain["mean_loss"], rel=0.01)
    assert plain["mean_loss"] < 0.8 * plain["independent_mean_loss"]


def test_it_finds_out_how_unlike_the_tasks_are():
    random = np.random.default_rng(0)
    tasks = random.integers(200, size=4000)
    for spread, least, most in ((0.0, -3, -0.5), (1.0, 0.5, 4)):
        model = Model(Problem.from_dict({"tasks": {"limit": 200}}))
        model.learn(tasks, random.normal(spread * random.normal(size=200)[tasks], 0.3))
        rounds = model._backend.ledger.rounds
        task = task_in(rounds.rule.constants, rounds.read(tasks[:1])[0])
        assert least <= task.statistics[INTERCEPT_MULTIPLIER] <= most


def test_a_wrong_structure_is_called_out():
    events = itertools.islice(itertools.cycle(["low,0", "high,10"]), 400)
    flags = ("run", "-", "--task", "site", "--target", "y", "--structure", "shared")
    stream = "site,y\n" + "\n".join(events)
    assert "worse than independent" in cool(*flags, input=stream).stdout
    assert cool_json(*flags, input=stream)["worse_than_independent"]
