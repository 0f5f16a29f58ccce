"""The verbs, which behave alike on the embedded model and on a cluster."""

import os
import threading
import time

import numpy as np
import pytest

from cases import assert_same, problem_of, stream_for
from coolnet import CoolnetError, InputError, Model, Problem
from processes import Cluster, eventually

PRICES = Problem.from_dict(
    {
        "tasks": {"columns": ["from", "to"], "limit": 40},
        "loss": {"name": "posted-price", "utility": 10},
        "structure": {"name": "hemimetric"},
        "weights": {"upper": 8, "init": 4},
    }
)


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    cluster = Cluster(tmp_path_factory.mktemp("live"))
    yield cluster.start(PRICES, 2)
    cluster.close()


@pytest.fixture(params=["embedded", "cluster"])
def market(request):
    """Tests share the cluster, so each uses names of its own and looks at changes."""
    return request.getfixturevalue("served") if request.param == "cluster" else Model(PRICES)


def test_predicting_changes_nothing(market):
    market.learn([("p", "q")], [2.0])
    before, events = market.weights(), market.status()["events"]
    assert market.predict(("p", "q")).value == before["p", "q"]["weight"]
    assert market.predict(("p", "a stranger")).value == 4
    assert market.weights().tasks == before.tasks
    assert market.weights().values.tobytes() == before.values.tobytes()
    assert market.status()["events"] == events


def test_feedback_comes_in_any_order_and_counts_once(market):
    before = market.status()
    first, second = market.predict(("r", "s")), market.predict(("s", "r"))
    assert market.status()["open_predictions"] == before["open_predictions"] + 2
    assert market.feedback(second.id, accepted=False)
    assert market.feedback(first.id, accepted=True)
    assert not market.feedback(second.id, accepted=True)
    assert market.status()["events"] == before["events"] + 2
    assert market.status()["open_predictions"] == before["open_predictions"]
    assert market.weights()["r", "s"]["weight"] < 4 < market.weights()["s", "r"]["weight"]


@pytest.mark.parametrize(
    ("tasks", "targets", "cause"),
    [
        ([("t", "u"), ("u", "t")], [1, np.nan], "event 2 .* nan"),
        ([("t", "u")], [-np.inf], "finite"),
        ([("t", "u"), ("u", "u")], [1, 1], "event 2 .* two items"),
        ([("t", "")], [1], "characters"),
        (["t"], [1], "pair"),
        ([("t", "u")], [1, 2], "a task for each"),
        ([("t", "u")], ["many"], "numbers"),
        ([("t", f"item {k}") for k in range(50)], [1] * 50, "tasks.limit"),
    ],
)
def test_a_refused_batch_changes_nothing(market, tasks, targets, cause):
    before = market.status()
    with pytest.raises(InputError, match=cause):
        market.learn(tasks, targets)
    assert [market.status()[key] for key in ("events", "tasks")] == [
        before["events"],
        before["tasks"],
    ]


def test_wrong_feedback_leaves_the_id_open(market):
    offer = market.predict(("v", "w"))
    for wrong in ({"target": np.nan}, {"gradient": 1.0}, {}, {"target": 1, "accepted": True}):
        with pytest.raises(InputError):
            market.feedback(offer.id, **wrong)
    for unknown in ("", "junk", "9" * 40, offer.id + "0"):
        with pytest.raises(InputError, match="unknown or has expired"):
            market.feedback(unknown, accepted=True)
    assert market.feedback(offer.id, accepted=True)


def test_late_feedback_is_about_the_offer_that_was_served():
    model = Model(PRICES)
    offer = model.predict(("a", "b"))
    model.learn([("a", "b")] * 30, [1.0] * 30)
    before, now = model.status(), model.weights()["a", "b"]["weight"]
    assert now < 3 < offer.value
    model.feedback(offer.id, 3.0)  # accepted then, though today's price would be refused
    after = model.status()
    assert model.weights()["a", "b"]["weight"] < now
    assert 31 * after["mean_loss"] - 30 * before["mean_loss"] == pytest.approx(offer.value - 3)
    assert 31 * after["mean_reward"] - 30 * before["mean_reward"] == pytest.approx(10 - offer.value)


@pytest.mark.parametrize("rule", ["adaptive", "paper"])
def test_a_posted_price_learner_is_told_only_accepted_or_refused(rule):
    problem = problem_of("hemimetric", "posted-price", rule)
    stream, told_costs, told_answers = stream_for(problem, 200), Model(problem), Model(problem)
    told_costs.learn(*stream)
    for task, cost in zip(stream.tasks, stream.targets, strict=True):
        offer = told_answers.predict(task)
        told_answers.feedback(offer.id, accepted=offer.value >= cost)
    assert_same(told_costs, told_answers)
    assert told_answers.status()["mean_loss"] is None


@pytest.mark.parametrize("loss", ["squared", "logistic", "quantile"])
def test_prompt_feedback_equals_learning(loss):
    problem = problem_of("pooled", loss, coordination={"alpha": 0.4})
    stream, batch, live = stream_for(problem, 60), Model(problem), Model(problem)
    for predicted, task, target, features in zip(batch.learn(*stream), *stream, strict=True):
        served = live.predict(task, {"z": features[1], "x": features[0]})
        assert served.value == pytest.approx(predicted, rel=1e-12)
        live.feedback(served.id, target)
    assert_same(batch, live)


def test_a_callers_gradients_stand_for_any_loss():
    named = problem_of("shared-first", "squared", "paper")
    given = problem_of("shared-first", "gradient", "paper")
    stream, reference, by_slope, by_vector = (
        stream_for(named, 40),
        *map(Model, (named, given, given)),
    )
    reference.learn(*stream)
    for task, target, features in zip(*stream, strict=True):
        served = by_slope.predict(task, features)
        by_slope.feedback(served.id, gradient=(slope := 2 * (served.value - target)))
        by_vector.learn([task], [slope * np.append(features, 1)])
    assert_same(by_slope, by_vector)
    assert by_vector.status()["state"] == "healthy"
    # The caller multiplies the slope by the features before the step size does, so bits differ.
    np.testing.assert_allclose(by_slope.weights().values, reference.weights().values, atol=1e-9)


def test_ids_expire():
    model = Model(PRICES, expire_after=0.05)
    offer = model.predict(("a", "b"))
    time.sleep(0.06)
    with pytest.raises(InputError, match="expired"):
        model.feedback(offer.id, accepted=True)
    eventually(lambda: model.status()["open_predictions"] == 0)


def test_ids_outlive_a_saved_model(tmp_path):
    model = Model(PRICES)
    settled, waiting = model.predict(("a", "b")), model.predict(("b", "c"))
    model.feedback(settled.id, accepted=True)
    model.save(tmp_path / "model.db")
    loaded = Model.load(tmp_path / "model.db")
    assert not loaded.feedback(settled.id, accepted=True)
    assert loaded.feedback(waiting.id, accepted=False)


def test_ids_outlive_a_killed_coordinator(cluster):
    client, model = cluster.start(PRICES), Model(PRICES)
    offers = [[each.predict(pair) for pair in (("a", "b"), ("b", "c"))] for each in (client, model)]
    for each, (settled, _) in zip((client, model), offers, strict=True):
        each.feedback(settled.id, accepted=True)
    cluster.kill(cluster.coordinator)
    cluster.start_coordinator()
    for each, (settled, waiting) in zip((client, model), offers, strict=True):
        assert not each.feedback(settled.id, accepted=True)
        assert each.feedback(waiting.id, accepted=False)
    assert_same(client, model)


def test_several_clients_get_one_order(cluster):
    """Every step lowers one shared weight, so the predictions reveal the order of events."""
    problem = problem_of(
        "shared-all", "absolute", "paper", features=[], weights={"lower": -1e6, "upper": 0}
    )
    clients, seen = [cluster.start(problem, 2), *(cluster.client() for _ in range(3))], []

    def send(client, task):
        for _ in range(25):
            seen.extend((predicted, task) for predicted in client.learn([task] * 2, [-1e9] * 2))

    threads = [
        threading.Thread(target=send, args=pair) for pair in zip(clients, "abcd", strict=True)
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    predictions, order = zip(*sorted(seen, reverse=True), strict=True)
    model = Model(problem)
    assert model.learn(order, [-1e9] * 200).tolist() == list(predictions)
    assert_same(clients[0], model)


def test_a_clients_long_call_past_the_task_limit_changes_nothing(cluster):
    client = cluster.start(Problem.from_dict({"tasks": {"limit": 3}}))
    client.learn(["a", "b"], [1, 2])
    with pytest.raises(InputError, match=r"event 2000 .* past tasks\.limit"):
        client.learn(["c"] * 1999 + ["d"], [1] * 2000)
    assert client.status()["events"] == 2


def test_a_client_refuses_to_work_in_another_process(cluster, monkeypatch):
    client = cluster.start(PRICES)
    with monkeypatch.context() as forked:
        forked.setattr(os, "getpid", lambda: -1)
        with pytest.raises(CoolnetError, match="fork"):
            client.learn([("a", "b")], [1])


def test_integers_name_tasks_and_levels_however_they_are_held():
    features = [{"name": "kind", "levels": ["1", "2"]}, {"name": "x"}]
    model = Model(Problem.from_dict({"tasks": {"limit": 3}, "features": features}))
    model.learn(np.array([7]), [5.0], np.array([[2, 0.5]]))
    assert model.weights()[7]["kind=2"] > model.weights()[7]["kind=1"] == 0
    assert (7 in model.weights(), list(model.weights())) == (True, ["7"])


def test_a_level_matches_in_any_case_and_a_stranger_is_warned_of():
    tables = {"tasks": {"names": [1]}, "features": [{"name": "promo", "levels": ["false", "true"]}]}
    model = Model(Problem.from_dict(tables))
    model.learn(iter([1]), [5.0], {"promo": np.array([True])})
    assert model.predict(1, ["TRUE"]).value > model.predict(1, [False]).value
    with pytest.warns(UserWarning, match="'promo' are none of its levels"):
        model.predict(1, ["banana"])


@pytest.mark.parametrize(
    ("targets", "cause"),
    [
        ([False], "accepted="),
        (np.array([5], "timedelta64[s]"), "unit of your choice"),
        (np.ma.array([1.0], mask=[True]), "is nan"),
    ],
)
def test_what_only_looks_like_a_cost_is_refused(targets, cause):
    with pytest.raises(InputError, match=cause):
        Model(PRICES).learn([("a", "b")], targets)


def test_a_client_outlives_a_raised_task_limit(cluster):
    client = cluster.start(Problem.from_dict({"tasks": {"names": ["a"]}}))
    cluster.kill(cluster.coordinator)
    cluster.start_coordinator(problem=Problem.from_dict({"tasks": {"names": ["a"], "limit": 2}}))
    client.learn(["b"], [1.0])
    assert client.weights().tasks == ["a", "b"]
