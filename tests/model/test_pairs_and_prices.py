"""Format 2's pair costs with features, and its posted prices, on synthetic streams."""

import itertools

import numpy as np
import pytest

from coolnet import Model, Problem


def town(events, seed=0, places=20):
    random = np.random.default_rng(seed)
    spots = random.uniform(0, 10, (places, 2))
    starts = random.integers(places, size=events)
    ends = (starts + random.integers(1, places, size=events)) % places
    cost = (3 + np.abs(spots[starts] - spots[ends]).sum(axis=1)) * random.lognormal(0, 0.1, events)
    return {"from": starts, "to": ends, "cost": cost}


def learned(table, **keys):
    model = Model(Problem.infer(table, pair=("from", "to"), target="cost", **keys))
    return model, model.learn(table)


@pytest.mark.parametrize("feature", ["number", "word"])
def test_a_useless_feature_costs_little(feature):
    table, random = town(3000), np.random.default_rng(1)
    table |= {"number": random.normal(100, 1, 3000), "word": random.choice(list("abc"), 3000)}
    plain, featured = (learned(table, features=names)[0] for names in (None, [feature]))
    assert featured.status()["mean_loss"] < 1.02 * plain.status()["mean_loss"]


def test_features_add_to_a_base_cost_that_stays_a_hemimetric():
    table, random = town(4000), np.random.default_rng(1)
    table |= {
        "bags": random.integers(4, size=4000),
        "night": random.choice(["no", "no", "yes"], 4000),
    }
    table["cost"] += 0.5 * table["bags"] + 2 * (table["night"] == "yes")
    weights = learned(table, features=["bags", "night"], alpha=1, beta=1)[0].weights()
    assert (weights.values[:, :-1] == weights.values[0, :-1]).all()
    assert weights["0", "1"]["bags"] == pytest.approx(0.5, abs=0.1)
    assert weights["0", "1"]["night=yes"] == pytest.approx(2, abs=0.2)
    base = dict(zip(weights.tasks, weights.values[:, -1], strict=True))
    for i, j, k in itertools.permutations(map(str, range(20)), 3):
        assert base[i, j] <= base[i, k] + base[k, j] + 1e-6


@pytest.mark.parametrize("events", [20, 2000])
def test_a_truly_long_trip_is_believed_and_a_wild_one_undone(events):
    table = town(events, places=4)
    for name, more in {"from": [0, 9], "to": [9, 0], "cost": [400.0, 401.0]}.items():
        table[name] = np.append(table[name], more)
    model, _ = learned(table)
    assert model.predict((0, 9)).value == pytest.approx(400, rel=0.1)
    model.learn([(0, 8), (0, 8)], [390.0, 7.0])
    assert model.predict((0, 8)).value < 30


@pytest.mark.parametrize(("places", "apart"), [(10, 0), (150, 0), (10, 200)])
def test_long_trips_to_places_seen_once_outlast_the_rounds(places, apart):
    table, long_trips = town(1500, places=places), {(0, -1): 150, (-1, -2): 310, (-2, -3): 200}
    for name, more in zip(
        table, [*zip(*long_trips, strict=True), long_trips.values()], strict=True
    ):
        table[name] = np.insert(table[name], 500 + apart * np.arange(3), list(more))
    model, _ = learned(table)
    for pair, cost in long_trips.items():
        assert model.predict(pair).value == pytest.approx(cost, rel=0.01)


def test_a_wild_first_cost_gives_way_to_a_detour_that_was_measured():
    table = town(1000, places=6)
    usual = (table["from"] != 0) | (table["to"] != 1)
    model, _ = learned({name: column[usual] for name, column in table.items()}, upper=1e4, alpha=1)
    before = model.weights()
    model.learn([(0, 1)], [400.0])
    assert model.predict((0, 1)).value < 40
    assert np.median(np.abs(model.weights().values - before.values)) < 0.1


def best_single_price(costs, utility):
    return max(((utility - np.sort(costs)) * np.arange(1, len(costs) + 1)).max() / len(costs), 0)


@pytest.mark.parametrize("utility", [2, 8, 20, 500])
def test_offers_never_pass_the_utility_and_earn_what_the_best_single_price_would(utility):
    table = town(6000)
    model, offers = learned(table, loss="posted-price", utility=utility)
    assert offers.max() <= utility
    assert model.status()["mean_reward"] >= 0.9 * best_single_price(table["cost"], utility)


def test_buyers_who_accept_no_offer_do_not_spoil_the_first_guesses():
    table = town(3000)
    table["cost"][::10] = np.inf
    cells = [str(cost) if cost < np.inf else "never" for cost in table["cost"]]
    model, _ = learned(table | {"cost": cells}, loss="posted-price", utility=20)
    assert model.status()["mean_reward"] >= 0.9 * best_single_price(table["cost"], 20)


def test_costs_that_bunch_at_round_numbers_are_met_there():
    table = town(8000) | {"cost": np.random.default_rng(0).choice([10.0, 20.0, 20.0, 30.0], 8000)}
    model, _ = learned(table, loss="posted-price", utility=40)
    assert model.status()["mean_reward"] >= 0.93 * best_single_price(table["cost"], 40)


def market(seed=0):
    tables = {"format": 2, "tasks": {"limit": 5}, "features": [{"name": "x"}]}
    tables |= {"loss": {"name": "posted-price", "utility": 20}, "coordination": {"seed": seed}}
    return Model(Problem.from_dict(tables | {"weights": {"init": 10}, "target": {"scale": 3}}))


def buyers(events):
    random = np.random.default_rng(0)
    tasks, features = random.integers(5, size=events), random.normal(size=(events, 1))
    return tasks, random.normal(8 + tasks + 3 * features[:, 0], 0.7), features


def test_only_the_answers_and_the_seed_decide_the_offers():
    tasks, costs, features = buyers(1000)
    offers = market().learn(tasks, costs, features)
    same_answers = np.where(offers >= costs, offers - 100, np.inf)
    assert market().learn(tasks, same_answers, features).tolist() == offers.tolist()
    assert market(seed=1).learn(tasks, costs, features).tolist() != offers.tolist()


@pytest.mark.parametrize("delay", [0, 50])
def test_prices_with_features_earn_through_predict_and_late_feedback(delay):
    (tasks, costs, features), model, served = buyers(2500), market(), []
    for event, (task, row) in enumerate(zip(tasks, features, strict=True)):
        served.append(model.predict(task, row))
        if (answered := event - delay) >= 0:
            model.feedback(served[answered].id, accepted=served[answered].value >= costs[answered])
    assert model.status()["mean_reward"] > 1.3 * best_single_price(costs, 20)


def test_a_feature_that_moves_slowly_does_not_become_a_way_round_the_triangles():
    table, random = town(40_000), np.random.default_rng(1)
    table["cost"] += 25 * ((table["from"] + table["to"]) % 7 == 0)  # detours are now cheaper
    table["slow"] = np.cos(np.linspace(0, 6, 40_000)) + random.normal(0, 0.01, 40_000)
    plain, featured = (learned(table, features=names)[0] for names in (None, ["slow"]))
    assert featured.status()["mean_loss"] < 1.02 * plain.status()["mean_loss"]
