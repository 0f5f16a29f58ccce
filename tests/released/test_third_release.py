"""States that killed servers of the third release left. All their events are synthetic.

Each folder of the archive has a checkpoint, a journal after it, and what a client had read just
before the kill.
"""

import json
from pathlib import Path

import numpy as np
from msgspec.structs import replace

import brokers
from coolnet import Model, Problem
from following import objects
from groups import Group, status_of
from processes import eventually

ARCHIVE = Path(__file__).parent / "format-3" / "killed.zip"


def opened(folder):
    expected, model = (
        json.loads((folder / "expected.json").read_text()),
        Model.load(folder / "state.db"),
    )
    weights = model.weights()
    assert model.problem == Problem.load(folder / "problem.toml")
    assert (weights.tasks, weights.counters.tolist()) == (expected["tasks"], expected["counters"])
    np.testing.assert_allclose(weights.values, expected["weights"], rtol=1e-6, atol=1e-9)
    return model, expected


def test_a_series_model_forecasts_as_it_did(states):
    """It has been migrated to have a feature and expiry, and has forgotten a listed store."""
    model, expected = opened(states / "series")
    forecast = model.forecast(3, future=expected["plan"])
    for column in ("prediction", "lower", "upper"):
        np.testing.assert_allclose(forecast[column], expected[column], rtol=1e-3)


def test_queued_outcomes_and_waiting_events_are_learned_in_the_end(states):
    model, expected = opened(folder := states / "late")
    assert model.status()["waiting_events"] == 4
    assert model.feedback(expected["open_id"], 1.0)  # behind which two outcomes are queued
    assert model.status()["events"] == sum(expected["counters"]) + 3
    roomy = replace(model.problem, tasks=replace(model.problem.tasks, limit=9))
    assert Model.load(folder / "state.db", problem=roomy).weights().counters.tolist()[-1] == 4


def test_a_site_in_a_group_goes_on_where_it_was(states, cluster):
    """Of 150 messages it has shared 100, and it has one unshared event that came by the API."""
    cluster.state, problem = (
        states / "group/coordinator",
        Problem.load(states / "group/problem.toml"),
    )
    with brokers.tansu() as broker:
        group, sent = Group(cluster, broker.create("sales", 2), problem), objects(0, 200)
        broker.producer().write("sales", [(n % 2, each) for n, each in enumerate(sent)])
        eventually(lambda: group.hub.status()["state"] != "replaying")
        assert [each["offset"] for each in group.hub.status()["partitions"]] == [50, 50]
        site = group.start(folder=states / "group/site")
        group.counted([*sent, json.dumps({"shop": "told"})])
        assert (status_of(site)["events"], status_of(site)["site"]["rejoins"]) == (201, 0)
