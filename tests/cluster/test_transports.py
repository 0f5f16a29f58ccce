"""The result is a function of the problem and the order of events alone."""

from pathlib import Path

import numpy as np
import pytest

from cases import LOSSES, STRUCTURES, assert_same, problem_of, stream_for
from coolnet import Model, Problem
from processes import cool, eventually

EVERY_STRUCTURE = [*STRUCTURES, "pooled"]
SPORADIC = {"alpha": 0.3, "seed": 4}


def learn_in_random_batches(model, stream, seed):
    cuts = np.unique(np.random.default_rng(seed).integers(len(stream.tasks), size=25))
    parts = zip([0, *cuts], [*cuts, None], strict=True)
    return np.concatenate([model.learn(*stream.part(start, stop)) for start, stop in parts])


@pytest.mark.parametrize("structure", EVERY_STRUCTURE)
@pytest.mark.parametrize("loss", ["squared", "posted-price"])
@pytest.mark.parametrize("rule", ["filter", "adaptive"])
def test_batches_saving_and_looking_change_nothing(structure, loss, rule, tmp_path):
    problem = problem_of(structure, loss, rule, coordination=SPORADIC)
    stream, whole, pieces = stream_for(problem, 120), Model(problem), Model(problem)
    whole.learn(*stream)
    for start in range(0, 120, 17):
        learn_in_random_batches(pieces, stream.part(start, start + 17), seed=start)
        pieces.predict(stream.tasks[start], stream.features[start])
        pieces.weights()
        pieces.save(tmp_path / "model.db")
        pieces = Model.load(tmp_path / "model.db", problem=problem)
    assert_same(whole, pieces)
    assert pieces.status()["mean_loss"] == pytest.approx(whole.status()["mean_loss"])


@pytest.mark.parametrize(
    "structure", ["pooled", "shared-all", "shared-ball", "hemimetric", "metric"]
)
@pytest.mark.parametrize("rule", ["filter", "adaptive", "paper"])
def test_newcomers_join_at_their_first_event_whatever_the_batch(structure, rule, tmp_path):
    if (structure, rule) == ("pooled", "paper"):
        structure = "shared-first"
    columns = problem_of(structure).tasks.columns
    problem = problem_of(
        structure, rule=rule, tasks={"columns": columns, "limit": 9}, coordination=SPORADIC
    )
    stream = stream_for(problem, 80, names=list("ihgfedcba"))
    whole, single = Model(problem), Model(problem)
    whole.learn(*stream)
    for event in range(80):
        single.learn(*stream.part(event, event + 1))
        if event in (2, 5, 40):
            single.save(tmp_path / "model.db")
            single = Model.load(tmp_path / "model.db")
    assert_same(whole, single)


def test_a_cluster_gives_the_embedded_bits_for_every_structure_and_loss(cluster):
    """The same learner processes serve one coordinator after another."""
    for _ in range(3):
        cluster.start_learner()
    for case, structure in enumerate(EVERY_STRUCTURE):
        rule = ("filter", "paper", "adaptive")[case % 3]
        problem = problem_of(
            structure, list(LOSSES)[case % len(LOSSES)], rule, coordination=SPORADIC
        )
        cluster.state = cluster.folder / structure
        cluster.start_coordinator(problem=problem, cwd=Path(__file__).parents[1])  # has cases.py
        client, model, stream = cluster.client(), Model(problem), stream_for(problem, 150)
        eventually(lambda client=client: client.status()["learners"] == 3)
        predicted = learn_in_random_batches(client, stream, seed=case)
        np.testing.assert_array_equal(predicted, model.learn(*stream))
        assert_same(client, model)
        cluster.kill(cluster.coordinator)


def test_cool_run_writes_the_same_file_with_any_learners_and_batch_size(tmp_path):
    tasks = {"columns": ["from", "to"], "names": ["a", "b", "c"]}
    problem = problem_of("hemimetric", tasks=tasks, coordination=SPORADIC)
    (tmp_path / "problem.toml").write_text(problem.to_toml())
    stream = stream_for(problem, 300).write(tmp_path / "stream.csv", problem)
    written = set()
    for learners, batch_size in [(0, 1), (6, 7)]:  # six is one for each task
        flags = ["--learners", learners, "--batch-size", batch_size, "--weights", "out.csv"]
        cool("run", stream, "--problem", "problem.toml", *flags, cwd=tmp_path)
        written.add((tmp_path / "out.csv").read_text())
    assert len(written) == 1
    assert len(written.pop().splitlines()) == 7


def test_a_model_of_more_than_one_message_coordinates_and_recovers(cluster):
    features = [{"name": f"x{k}"} for k in range(199)]
    names = [f"task {k}" for k in range(3000)]
    problem = Problem.from_dict(
        {"tasks": {"names": names}, "features": features, "coordination": {"period": 2500}}
    )
    client, model, stream = cluster.start(problem, 2), Model(problem), stream_for(problem, 9000)
    client.learn(*stream.part(0, 4000))
    cluster.kill(cluster.learners[0])
    client.learn(*stream.part(4000, 6000))
    cluster.kill(cluster.coordinator)
    cluster.start_coordinator()
    client.learn(*stream.part(6000))
    model.learn(*stream)
    assert model.weights().values.nbytes > 4 << 20
    assert_same(client, model)
    assert client.status()["coordinations"] == 3
