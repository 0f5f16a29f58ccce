"""Outcomes whose lateness depends on what they are, on synthetic buyers."""

import time
import warnings

import numpy as np
import pytest

from cases import assert_same
from coolnet import InputError, Model, Problem
from sites_in_process import Spoke

LOSSES = {"clicks": {"name": "logistic"}, "prices": {"name": "posted-price", "utility": 40}}


def problem_of(kind="clicks", **feedback):
    tables = {"format": 3, "tasks": {"limit": 5}, "loss": LOSSES[kind]}
    tables |= {"weights": {"init": 20}, "target": {"scale": 4}} if kind == "prices" else {}
    return Problem.from_dict(tables | ({"feedback": feedback} if feedback else {}))


def serve(model, noes, events=2400, seed=0):
    """A yes is reported at once, and the noes likewise, or every 300 events, or never."""
    random, waiting, results = np.random.default_rng(seed), [], []
    for event in range(1, events + 1):
        served, cost = model.predict(event % 5), random.normal(20, 4)
        if model.problem.loss.utility:
            outcome = {"accepted": (yes := served.value >= cost)}
            results.append((40 - served.value) * yes)
        else:
            outcome = {"target": int(yes := cost > 24)}
            results.append(-np.log(served.value if yes else 1 - served.value))
        if yes or noes == "prompt":
            assert model.feedback(served.id, **outcome)
        elif noes == "batched":
            waiting.append((served.id, outcome))
        while waiting and event % 300 == 0:
            assert model.feedback(waiting[-1][0], **waiting.pop()[1])
    return np.mean(results[events // 2 :])


@pytest.mark.parametrize("noes", ["batched", "never"])
@pytest.mark.parametrize("kind", LOSSES)
def test_with_a_wait_it_does_as_well_as_with_prompt_feedback_and_without_it_warns(kind, noes):
    with warnings.catch_warnings(action="error"):
        prompt = serve(Model(problem_of(kind)), "prompt")
        late = serve(Model(problem_of(kind, wait_predictions=300, silence="no")), noes)
    assert late == pytest.approx(prompt, rel=0.05)
    with pytest.warns(UserWarning, match=r"\[feedback\] table") as said:
        serve(Model(problem_of(kind)), noes, events=4000)
    assert len(said) == 1


def test_delays_that_are_independent_of_the_outcome_get_no_warning():
    model, random = Model(problem_of()), np.random.default_rng(0)
    ids = [model.predict(event % 5).id for event in range(1000)]
    with warnings.catch_warnings(action="error"):
        assert all(
            model.feedback(str(each), int(random.random() < 0.1))
            for each in random.permutation(ids)
        )


def test_outcomes_are_learned_in_the_order_of_their_predictions_and_once(tmp_path):
    model, targets = Model(problem_of(wait_seconds=1000)), [1, 0, 0, 1, 1, 0]
    ids = [model.predict("a").id for _ in targets]
    for place in (5, 3, 1, 2):
        assert model.feedback(ids[place], targets[place])
    assert not model.feedback(ids[3], 0)
    assert (model.status()["events"], model.status()["open_predictions"]) == (0, 6)
    model.save(tmp_path / "model.db")
    model = Model.load(tmp_path / "model.db")
    model.feedback(ids[0], targets[0])
    assert model.status()["events"] == 4
    model.feedback(ids[4], targets[4])
    (in_order := Model(problem_of())).learn(["a"] * 6, targets)
    assert_same(model, in_order)


@pytest.mark.parametrize(("silence", "events"), [("unknown", 1), ("no", 2)])
def test_when_the_wait_ends_silence_is_taken_and_the_id_is_closed(
    silence, events, tmp_path, monkeypatch
):
    problem = problem_of(wait_seconds=3600, silence=silence)
    site = Spoke(problem, tmp_path)
    silent, answered = (site.predict("a").id for _ in range(2))
    site.feedback(answered, 1)
    site.close()
    now = time.time()
    monkeypatch.setattr(time, "time", lambda: now + 3601)
    site = Spoke(problem, tmp_path)
    assert (site.status()["events"], site.status()["open_predictions"]) == (events, 0)
    assert not site.feedback(silent, 1)
    site.close()


def test_a_cluster_keeps_held_outcomes_through_a_crash(cluster):
    problem = problem_of("prices", wait_predictions=30, silence="no")
    model, client = Model(problem), cluster.start(problem)
    for seed in range(2):
        assert serve(client, "never", 50, seed) == serve(model, "never", 50, seed)
        cluster.kill(cluster.coordinator)
        cluster.start_coordinator()
        client.learn(["0"], [20.0]), model.learn(["0"], [20.0])  # waits for the learner
    assert client.status()["events"] >= 70
    assert_same(client, model)


def test_the_table_needs_a_wait_and_inference_can_set_it():
    with pytest.raises(InputError, match="needs wait_seconds or wait_predictions"):
        problem_of(silence="no")
    table = {"ad": ["a", "b"] * 5, "click": [0, 1] * 5}
    problem = Problem.infer(table, task="ad", target="click", wait_seconds=60, silence="no")
    assert (problem.format, problem.feedback.wait_seconds) == (3, 60)
