"""Format 2's rule: held to a textbook filter, and to the right answers on synthetic streams."""

import numpy as np
import pytest

from cases import LOSSES, problem_of, stream_for
from coolnet import InputError, Model, Problem
from coolnet_common.model.rules import rule_of
from coolnet_common.model.rules.filter import predict, setup, state, step


def model(limit=1, **tables):
    return Model(Problem.from_dict({"format": 2, "tasks": {"limit": limit}} | tables))


def numbers(count):
    return [{"name": f"x{k}"} for k in range(count)]


@pytest.mark.parametrize("period", [1, 9])
def test_with_its_statistics_held_it_is_the_kalman_filter_of_all_tasks_at_once(period):
    """Common slopes, and an intercept for each task that takes a random walk."""
    tasks, slopes, noise, drift, between = 4, 3, 0.4, 0.2, 0.7
    tables = {"format": 2, "tasks": {"limit": tasks}, "features": numbers(slopes)}
    tables |= {"structure": {"name": "shared", "shared": slopes}}
    tables |= {"rule": {"noise": noise, "drift": drift, "own_intercept": between}}
    rule = rule_of(Problem.from_dict(tables))
    rows, constants = np.tile(rule.first_row, (tasks, 1)), rule.constants
    held = setup.parts_of_row(constants, rule.first_row).statistics

    random, changed = np.random.default_rng(0), []
    mean, covariance = np.zeros(slopes + tasks), np.diag([1 / slopes] * slopes + [between] * tasks)
    for event in range(1, 91):
        task, features = random.integers(tasks), random.normal(size=slopes)
        target = features @ [0.5, -0.3, 0.1] + 0.2 * task + random.normal(0, 0.5)
        x = np.append(features, np.arange(tasks) == task)
        covariance[slopes + task, slopes + task] += drift * noise * bool(rows[task, -1])
        gain = covariance @ x / (x @ covariance @ x + noise)
        mean, covariance = (
            mean + gain * (target - x @ mean),
            covariance - np.outer(gain, x @ covariance),
        )

        if task not in changed:
            changed.append(task)
            rule.refresh(rows, np.array([task]))
        parts = setup.parts_of_row(constants, rows[task])
        parts.statistics[:], parts.own[:] = held, (noise, 0.0)
        prediction, _ = predict(constants, rows[task], features, 1.0)
        rows[task, -1] += 1
        step(constants, rows[task], prediction, target)
        if event % period == 0:
            rule.merge(rows, np.array(changed))
            changed = []
    rule.refresh(rows, np.arange(tasks))
    expected = np.column_stack([np.tile(mean[:slopes], (tasks, 1)), mean[slopes:]])
    np.testing.assert_allclose(rule.visible(rows), expected, atol=1e-9)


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
    targets = np.random.default_rng(0).exponential(size=20_000)
    predictions = model(loss=loss).learn(["a"] * len(targets), targets)
    assert predictions[-5000:].mean() == pytest.approx(answer, rel=0.05)


@pytest.mark.parametrize("loss", ["squared", "logistic"])
@pytest.mark.parametrize("dense", [1, 32])
def test_weights_come_out_in_the_datas_own_units(loss, dense):
    random = np.random.default_rng(0)
    height, kind = random.normal(170, 10, 40_000), random.choice(["p", "q"], 40_000)
    exact = 0.1 * height + (kind == "q") - 17.5
    noisy = random.normal(exact) if loss == "squared" else random.logistic(exact) > 0
    features = [{"name": "h", "center": 170, "scale": 10}, {"name": "k", "levels": ["p", "q"]}]
    learner = model(5, loss={"name": loss}, features=features, rule={"dense": dense})
    learner.learn(random.integers(5, size=len(noisy)), noisy, {"h": height, "k": kind})
    weights = learner.weights()["0"]
    assert weights["h"] == pytest.approx(0.1, abs=0.01)
    assert weights["k=q"] - weights["k=p"] == pytest.approx(1, abs=0.2)
    level = 170 * weights["h"] + weights["k=p"] + weights["intercept"]
    assert level == pytest.approx(-0.5, abs=0.2)


def test_a_wide_model_takes_memory_linear_in_its_width_and_still_learns():
    sizes = [len(rule_of(model(features=numbers(n)).problem).first_row) for n in (200, 400, 600)]
    assert sizes[2] - sizes[1] == sizes[1] - sizes[0]
    random = np.random.default_rng(0)
    features = random.normal(size=(20_000, 200)) + random.normal(size=(20_000, 1))  # correlated
    targets = features @ random.normal(0, 0.1, 200) + random.normal(0, 0.3, 20_000)
    learner = model(20, features=numbers(200))
    errors = learner.learn(random.integers(20, size=20_000), targets, features) - targets
    assert np.mean(errors[-4000:] ** 2) < 1.4 * 0.3**2


@pytest.mark.parametrize("loss", ["squared", "absolute"])
def test_a_target_far_beyond_its_stated_scale_is_still_reached(loss):
    predictions = model(loss={"name": loss}).learn(["a"] * 3000, [5000.0] * 3000)
    assert predictions[-1] == pytest.approx(5000, rel=0.01)


def test_one_task_of_many_that_jumps_is_followed():
    random = np.random.default_rng(0)
    tasks, targets = random.integers(50, size=60_000), random.normal(0, 0.1, 60_000)
    jumped = (tasks == 0) & (np.arange(60_000) > 50_000)
    errors = model(50).learn(tasks, targets + 3 * jumped) - targets - 3 * jumped
    assert np.mean(errors[jumped][50:] ** 2) < 2 * 0.1**2


def test_what_lifts_all_tasks_is_learned_from_the_others():
    random = np.random.default_rng(0)
    tasks = np.tile(np.arange(300), 60)
    targets = random.normal(size=300)[tasks] + random.normal(0, 0.3, len(tasks))
    targets += np.repeat(random.normal(0, 1, 60).cumsum(), 300)
    losses = [
        np.mean((model(300, coordination=schedule).learn(tasks, targets) - targets)[3000:] ** 2)
        for schedule in ({}, {"alpha": 0})
    ]
    assert losses[0] < 0.3 * losses[1]


@pytest.mark.parametrize("loss", [name for name in LOSSES if name != "gradient"])
@pytest.mark.parametrize("structure", ["pooled", "shared-first", "shared-ball", "hemimetric"])
def test_extreme_rows_leave_every_weight_finite(structure, loss):
    problem = problem_of(structure, loss, "filter")
    stream, learner = stream_for(problem, 300), Model(problem)
    stream.features[::17], stream.features[::29] = 1e100, -1e-300
    if loss != "logistic":
        stream.targets[::13] = np.resize([1e100, -1e100, 1e-300], len(stream.targets[::13]))
    learner.learn(*stream)
    assert (learner.status()["restarted_tasks"], learner.status()["not_finite"]) == (0, 0)
    assert np.isfinite(learner.weights().values).all()


@pytest.mark.parametrize("loss", ["squared", "absolute", "posted-price"])
@pytest.mark.parametrize("place", [0, 200])
@pytest.mark.parametrize("field", ["targets", "features"])
def test_one_wild_row_costs_the_other_events_little(loss, place, field):
    problem = problem_of("pooled", loss, "filter")
    clean, wild = stream_for(problem, 3000), stream_for(problem, 3000)
    getattr(wild, field)[place] = 1e9
    errors = [np.abs(Model(problem).learn(*s) - s.targets)[place + 1 :] for s in (clean, wild)]
    assert errors[1].mean() < 1.05 * errors[0].mean()


def test_statistics_stay_in_range_when_many_tasks_pull_one_way():
    learner = model(300, coordination={"period": 3000})
    learner.learn(np.tile(np.arange(300), 100), np.linspace(0, 1e4, 30_000))
    rule = learner._backend.ledger.rounds.rule
    statistics = setup.parts_of_row(rule.constants, rule.common).statistics
    assert (statistics >= rule.constants.least).all()
    assert (statistics <= rule.constants.most).all()
    assert statistics[state.LOG_PROCESS_NOISE + state.INTERCEPT] > 0  # it has found the drift


def test_a_new_combination_borrows_from_its_store_and_its_item():
    random = np.random.default_rng(0)
    stores, items = random.normal(size=30), random.normal(size=30)
    pairs = [(s, i) for s, i in random.integers(30, size=(3000, 2)).tolist() if s != i]
    learner = model(tasks={"columns": ["store", "item"], "crossed": True, "limit": 900})
    learner.learn(pairs, [stores[s] + items[i] + random.normal(0, 0.1) for s, i in pairs])
    unseen = learner.predict_many({"store": np.arange(30), "item": np.arange(30)})
    assert np.mean((unseen - stores - items) ** 2) < 0.05 * np.var(stores + items)
    assert learner.predict((3, 3)).value == unseen[3]


def test_inference_takes_logarithms_of_what_multiplies_and_only_then():
    random = np.random.default_rng(0)
    tasks, price = random.integers(30, size=3000), random.lognormal(0, 0.5, 3000)
    level, noise = random.normal(5, 1.5, 30)[tasks], random.normal(0, 0.05, 3000)
    table = {"store": tasks, "price": price, "sales": np.exp(level + noise) / price**2}
    problem = Problem.infer(table, task="store", target="sales")
    assert problem.target.log_above
    learner = Model(problem)
    learner.learn(table)
    assert learner.weights()["0"]["price"] == pytest.approx(-2, abs=0.1)
    assert not Problem.infer(table, task="store", target="sales", log_above=0).target.log_above
    table["sales"] = 10 + level * 5 - 2 * price + noise
    assert not Problem.infer(table, task="store", target="sales").target.log_above


def test_a_year_is_not_taken_as_a_logarithm():
    random = np.random.default_rng(0)
    price, years = random.lognormal(0, 0.5, 1000), np.arange(1000) // 50 + 2000
    sales = np.exp(random.normal(5, 0.05, 1000)) / price**2
    table = {"store": np.arange(1000) % 9, "price": price, "year": years, "sales": sales}
    features = Problem.infer(table, task="store", target="sales").features
    assert [bool(feature.log_above) for feature in features] == [True, False]


def test_no_logarithm_is_taken_that_would_magnify_a_shock_to_other_tasks():
    """Three kinds of task come in blocks. A shock to the small ones lifts the common level."""
    random, years = np.random.default_rng(0), np.arange(60)[:, None, None]
    logs = np.c_[[8, 6, 6]] + random.normal(0, 1.5, 50) + years * np.c_[[0.1, -0.1, -0.1]]
    logs += random.normal(0, 1, (60, 3, 1)) * np.c_[[0, 1, 1]] + random.normal(0, 0.1, logs.shape)
    table = {"task": np.tile(np.arange(150), 60), "cases": np.exp(logs).ravel()}

    def loss(**settings):
        problem = Problem.infer(table, task="task", target="cases", **settings)
        return np.mean((Model(problem).learn(table) - table["cases"]) ** 2)

    assert loss() <= loss(log_above=0)


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"format": 1, "rule": {"name": "filter"}}, "needs format = 2"),
        ({"rule": {"name": "filter"}, "loss": {"name": "gradient"}}, "gradient"),
        ({"rule": {"name": "adaptive"}, "target": {"log_above": 1}}, "log_above"),
        ({"loss": {"name": "logistic"}, "target": {"log_above": 1}}, "log_above"),
        ({"tasks": {"limit": 10**6}, "features": numbers(40), "rule": {"dense": 41}}, "rule.dense"),
    ],
)
def test_what_the_filter_cannot_do_is_refused(tables, cause):
    with pytest.raises(InputError, match=cause):
        model(**tables)
