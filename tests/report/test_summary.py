"""What the lines after a run say."""

import pytest

from coolnet import Model, Problem
from coolnet._report.summary import describe_status, stream_facts, verdict

RUN = {
    "events": 100,
    "skipped": 0,
    "tasks": 2,
    "structure": "pooled",
    "coordinations": 100,
    "seconds": 1.0,
    "features": [],
    "loss": "squared",
    "mean_loss": 4.0,
    "mean_reward": None,
    "independent_mean_loss": 5.0,
    "naive_mean_loss": 6.0,
    "coverage": None,
    "not_finite": 0,
    "restarted_tasks": 0,
    "short_rounds": 0,
}
LOST = {"independent_mean_loss": 3.0, "worse_than_independent": True}


def test_a_date_is_one_feature_and_the_error_is_in_the_targets_units():
    stated = [("day", 7, "at", "weekday"), ("sine", 0, "at", "hour"), ("cosine", 0, "at", "hour")]
    stated += [("a.weekday", 0, None, None), ("kind", 1, None, None)]
    features = [dict(zip(("name", "levels", "date", "part"), each, strict=True)) for each in stated]
    facts = dict(stream_facts(RUN | {"features": features}))
    assert facts["features"] == "at (weekday, hour), a.weekday, kind (1 level)"
    assert facts["typical error"].split()[0] == "2"


@pytest.mark.parametrize(
    ("changes", "said", "unsaid"),
    [
        ({}, ["lowered the loss by 20.0%"], ["Try"]),
        (LOST, ["did worse", "--structure independent"], ["last value", "--alpha"]),
        (LOST | {"coordinations": 50}, ["--alpha 1"], []),
        (LOST | {"naive_mean_loss": 1.0}, ["did worse", "last value did better"], ["--features"]),
    ],
)
def test_the_verdict_names_each_winner_and_only_advice_that_changes_something(
    changes, said, unsaid
):
    text = verdict(RUN | changes)
    assert [part for part in said + unsaid if part in text] == said


def test_a_status_counts_learners_only_where_there_should_be_some():
    status = Model(Problem.from_dict({"tasks": {"limit": 9}})).status()
    assert "learners" not in describe_status(status)
    assert "0 alive of 2 expected" in describe_status(status | {"learners_expected": 2})


def test_rounds_that_fell_short_are_told():
    assert "short rounds" not in dict(stream_facts(RUN))
    assert dict(stream_facts(RUN | {"short_rounds": 2}))["short rounds"].startswith("2 stopped")
