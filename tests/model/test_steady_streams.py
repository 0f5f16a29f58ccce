"""Seeded synthetic streams whose truth is known, on which the filter must settle near it."""

from statistics import NormalDist

import numpy as np
import pytest

from coolnet import Model, Problem


def inferred(table, rows=None, **settings):
    head = {name: column[:rows] for name, column in table.items()}
    return Model(Problem.infer(head, task="task", target="y", **settings))


def in_turn(targets, tasks):
    return {"task": np.arange(np.size(targets)) % tasks, "y": np.ravel(targets)}


def late(targets, tasks, **settings):
    """The predictions and the targets of the stream's second half."""
    table, half = in_turn(targets, tasks), np.size(targets) // 2
    return inferred(table, **settings).learn(table)[half:], table["y"][half:]


@pytest.mark.parametrize("chance", [0.3, 0.03, 0.001, 0.99])
def test_a_fixed_chance_is_found(chance):
    predicted, _ = late(1 * (np.random.default_rng(0).random(200_000) < chance), 100)

    def expected_loss(p):
        return -np.mean(chance * np.log(p) + (1 - chance) * np.log(1 - p))

    assert expected_loss(predicted) < 1.01 * expected_loss(chance)


@pytest.mark.parametrize("level", [0.01, 0.5, 0.9, 0.99])
@pytest.mark.parametrize("skewed", [False, True])
def test_a_quantile_is_found(level, skewed):
    normal, truth = np.random.default_rng(1).normal(size=20_000), NormalDist().inv_cdf(level)
    shaped = np.exp if skewed else lambda value: 100 + 10 * value
    predicted, targets = late(shaped(normal), 20, quantile=level)

    def pinball(p):
        return np.maximum(level * (targets - p), (level - 1) * (targets - p)).mean()

    assert pinball(predicted) < 1.1 * pinball(shaped(truth))


@pytest.mark.parametrize("rate", [0.5, 0.1, 0.02])
def test_the_mean_of_rare_demand_is_found(rate):
    random = np.random.default_rng(2)
    sales = 1.0 * (random.random(40_000) < rate) * random.poisson(20, 40_000)
    predicted, targets = late(sales, 50)
    assert predicted.mean() == pytest.approx(20 * rate, rel=0.1 if rate > 0.02 else 0.15)
    assert np.mean((predicted - targets) ** 2) < 1.02 * np.mean((20 * rate - targets) ** 2)


@pytest.mark.parametrize(("stray", "lift"), [(0, 0.4), (-1, 0.4), (-1, 0)])
def test_small_tasks_are_right_beside_large_ones_despite_a_stray_cell(stray, lift):
    """Without a lift that is in proportion to size, logarithms save nothing of the total loss."""
    sizes = np.geomspace(10, 1e5, 30)
    busy = np.arange(300).repeat(30) % 7 > 4
    means = np.tile(sizes, 300) * (1 + lift * busy)
    table = in_turn(means * np.random.default_rng(3).normal(1, 0.1, 9000), 30) | {"busy": 1 * busy}
    table["y"][90] = stray
    assert np.abs(inferred(table).learn(table) / means - 1)[4500:].mean() < 0.05


@pytest.mark.parametrize("whole", [False, True])
def test_each_size_of_task_is_covered(whole):
    random, means = np.random.default_rng(4), np.geomspace(0.2, 500, 40)
    days = random.poisson(means, (400, 40)) if whole else random.normal(0, means**0.5, (400, 40))
    model, inside = inferred(in_turn(days[:200], 40)), []
    model.learn(in_turn(days[:200], 40))
    for day in days[200:]:
        lower, upper = model.predict_interval({"task": np.arange(40)}, 0.9).T
        inside.append((lower <= day) & (day <= upper))
        model.learn(in_turn(day, 40))
    quarters = np.mean(inside, axis=0).reshape(4, 10).mean(axis=1)
    assert 0.86 <= quarters.min() <= quarters.max() <= (0.98 if whole else 0.95)


@pytest.mark.parametrize("loss", ["squared", "absolute"])
@pytest.mark.parametrize(("starting", "rows"), [(1, None), (20, 4000)])
def test_sales_that_begin_after_zeros_are_followed_within_three_events(loss, starting, rows):
    sales = np.random.default_rng(5).normal(1000, 50, (300, 20))
    sales[:200, :starting] = 0
    table = in_turn(sales, 20)
    predicted = inferred(table, rows, loss=loss).learn(table).reshape(300, 20)
    assert predicted[203:, 0] == pytest.approx(1000, rel=0.2)


@pytest.mark.parametrize("precision", [np.float64, np.float32])
def test_rounding_noise_is_not_taken_for_a_features_spread(precision):
    random = np.random.default_rng(6)
    units = random.integers(1, 200, 2000).astype(precision)
    price = (np.round(precision(4.99) * units, 2) / units).astype(float)
    assert np.ptp(price) > 0
    model = inferred(table := in_turn(random.normal(100, 3, 2000), 20) | {"price": price})
    model.learn(table)
    assert model.predict(0, {"price": 6}).value == pytest.approx(100, abs=5)


def test_a_plan_beyond_the_history_is_answered_and_a_wild_one_is_held_back():
    random, sizes = np.random.default_rng(7), np.geomspace(10, 400, 30)
    spend = random.lognormal(0, 0.3, (200, 30))
    table = in_turn(sizes * spend * random.lognormal(0, 0.05, spend.shape), 30)
    model = inferred(table := table | {"spend": spend.ravel()})
    model.learn(table)
    assert model.predict(29, {"spend": 8}).value == pytest.approx(3200, rel=0.1)
    wild = {"task": [29], "spend": [1e30]}
    assert model.predict_many(wild)[0] < 1e30 < 4e32 < model.predict_interval(wild)[0, 1]


@pytest.mark.parametrize(("buyers", "noise"), [(1, 1), (10, 1), (100, 1), (10, 0.2)])
def test_offers_follow_costs_that_fall(buyers, noise):
    costs = np.random.default_rng(8).normal(np.repeat([30, 10], [10_000, 2000]), noise)
    table = in_turn(costs, buyers)
    offers, costs = inferred(table, 5000, utility=40).learn(table)[-500:], costs[-500:]
    best = max(np.mean((40 - price) * (price >= costs)) for price in costs)
    assert np.mean((40 - offers) * (offers >= costs)) > 0.9 * best


def test_a_difference_in_the_last_bits_does_not_change_the_draws_of_offers():
    table = in_turn(np.random.default_rng(9).normal(15, 3, 3000), 20)
    tables = {"format": 2, "tasks": {"limit": 20}, "target": {"scale": 5}}
    tables |= {"loss": {"name": "posted-price", "utility": 40}}
    here, there = (
        Model(Problem.from_dict(tables | {"weights": {"init": start}})).learn(*table.values())
        for start in (15.0, 15.0 + 1e-14)
    )
    np.testing.assert_allclose(here, there, atol=1e-9)
