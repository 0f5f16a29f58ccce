"""Missing numbers, late levels and crossed tasks, from a batch to the ledger and back."""

import numpy as np
import pytest

from cases import assert_same
from coolnet import InputError, Model, Problem
from coolnet_common.model.events import Batch
from coolnet_common.model.tasks import TaskSpace, task_labels

pytestmark = pytest.mark.filterwarnings("ignore:some values")

COLOURS = ["red", "Blue", "green", "BLUE", "teal", "grey", "pink"]


def shop(colour=None, **tables):
    tasks = {"columns": ["store", "item", "size"], "crossed": True, "limit": 60}
    features = [{"name": "colour", **(colour or {"levels": ["red"], "limit": 4})}, {"name": "x"}]
    return Problem.from_dict({"format": 2, "tasks": tasks, "features": features} | tables)


def sales(count, seed=0):
    """A synthetic batch whose colours first appear in the order of COLOURS, and its own colours."""
    random = np.random.default_rng(seed)
    colours = np.concatenate([np.arange(len(COLOURS)), random.integers(len(COLOURS), size=count)])
    colours, x = colours[:count], random.normal(size=count)
    targets = colours + x + random.normal(size=count)
    x[random.random(count) < 0.2] = np.nan
    late = COLOURS[:0:-1]  # a batch may list them in any order
    features = np.column_stack([np.where(colours, len(COLOURS) - colours, 0), x])
    codes = random.integers(3, size=(count, 3))
    return Batch(["a", "b", "c"], codes, features, targets, [late, []]), colours


def feed(model, batch, size=None):
    return np.concatenate(list(model._backend.feed(batch, "", 0, size)))


def test_late_levels_learn_as_if_they_had_been_listed():
    batch, colours = sales(300)
    rule = {"name": "adaptive"}  # the filter correlates only the levels that are listed
    late = Model(shop(rule=rule))
    listed = Model(shop({"levels": ["red", "Blue", "green", "teal"]}, rule=rule))
    with pytest.warns(UserWarning, match="'colour' get no weight: its limit is 4"):
        predictions = feed(late, batch)
    features = np.column_stack([np.array([0, 1, 2, 1, 3, -1, -1])[colours], batch.features[:, 1]])
    expected = feed(listed, Batch(batch.names, batch.codes, features, batch.targets))
    assert predictions.tolist() == expected.tolist()
    assert late.weights().names == listed.weights().names
    assert_same(late, listed)


def test_unused_room_is_left_out_and_predicting_admits_nothing():
    model, (batch, _) = Model(shop()), sales(50)
    feed(model, batch.part(0, 2))
    model._backend.forecast(batch, 0.9)
    assert model.weights().names == ["colour=red", "colour=Blue", "x", "intercept"]
    assert model.weights().values.shape == (model.status()["tasks"], 4)


def test_batches_restarts_and_transports_change_no_bit(cluster, tmp_path):
    problem, (batch, _) = shop(), sales(200)
    whole, cut, client = Model(problem), Model(problem), cluster.start(problem, 2)
    feed(whole, batch.part(0, 3))
    question = ["z", "z", "a"], np.array([1.0, np.nan]), [["Teal"], []]
    ids = [whole._backend.predict(*question).id]
    for each in (cut, client):
        feed(each, batch.part(0, 3), 1)
        ids.append(each._backend.predict(*question).id)
    cut.save(tmp_path / "model.db")
    cut = Model.load(tmp_path / "model.db")
    cluster.kill(cluster.coordinator)
    cluster.start_coordinator()
    answers = []
    for each, served, size in zip((whole, cut, client), ids, (200, 7, 31), strict=True):
        assert each.feedback(served, 2.0)
        with pytest.warns(UserWarning, match="get no weight"):
            feed(each, batch.part(3, 200), size)
        assert each.weights().names[1:4] == ["colour=Blue", "colour=green", "colour=Teal"]
        assert_same(each, whole)
        answers.append((each._backend.forecast(batch, 0.8).tobytes(), each.status()["coverage"]))
    assert len(set(answers)) == 1


def test_a_number_may_be_missing_only_in_format_2_and_never_infinite():
    def learn(version, value):
        tables = {"format": version, "tasks": {"limit": 1}, "features": [{"name": "x"}]}
        batch = Batch(["a"], np.zeros((2, 1), int), np.array([[value], [1.0]]), np.ones(2))
        return feed(Model(Problem.from_dict(tables)), batch)

    assert np.isfinite(learn(2, np.nan)).all()
    for version, value in ((1, np.nan), (2, np.inf), (2, -np.inf)):
        with pytest.raises(InputError, match=r"event 1 .* must be finite"):
            learn(version, value)


def test_crossed_tasks_and_their_parts_go_by_first_appearance():
    random, space = np.random.default_rng(1), TaskSpace(shop().tasks)
    names, tasks, parts = ["a", "b", "a", "c"], {}, {}
    for count in (1, 0, 5, 40):
        codes = random.integers(len(names), size=(count, 3))
        labels = task_labels(names, codes)
        known = [[parts.get(part, -1) for part in enumerate(task)] for task in labels]
        assert space.parts_of(names, codes).tolist() == known
        numbers, new = space.resolve(names, codes)
        assert len(space) == len(tasks)
        assert numbers.tolist() == [tasks.setdefault(task, len(tasks)) for task in labels]
        space.admit(new)
        expected = [[parts.setdefault(p, len(parts)) for p in enumerate(task)] for task in tasks]
        assert space.parts.tolist() == expected


def test_the_limit_of_crossed_tasks_counts_combinations():
    tasks = {"columns": ["store", "item"], "crossed": True, "limit": 3}
    model = Model(Problem.from_dict({"format": 2, "tasks": tasks}))
    model.learn([("a", "a"), ("a", "b"), ("b", "a")], [1, 2, 3])
    with pytest.raises(InputError, match=r"\('b', 'b'\) is past tasks.limit"):
        model.learn([("a", "a"), ("b", "b")], [1, 2])
    assert model.weights().tasks == [("a", "a"), ("a", "b"), ("b", "a")]


@pytest.mark.parametrize(
    "tables",
    [
        {"tasks": {"names": ["a", "b"]}},
        {"tasks": {"columns": ["from", "to"], "limit": 2}},
        {"tasks": {"columns": ["store", "item"], "crossed": True, "limit": 1}},
    ],
)
def test_a_task_past_the_limit_is_predicted_as_if_there_were_room(tables):
    roomy = {"tasks": tables["tasks"] | {"limit": 9}}
    full, free = (Model(Problem.from_dict({"format": 2} | each)) for each in (tables, roomy))
    arity = len(full.problem.tasks.columns)
    for each in (full, free):
        each.learn([("a", "b")[:arity]] * 20, [5.0] * 20)
    codes = np.array([[0, 1], [1, 2], [2, 0]])[:, :arity]
    batch = Batch(["a", "y", "z"], codes, np.empty((3, 0)), np.zeros(3))
    expected = [free.predict(task).value for task in task_labels(batch.names, codes)]
    assert full._backend.forecast(batch)[:, 0].tolist() == expected
    assert min(expected) > 1


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"tasks": {"columns": ["a", "b", "c"], "limit": 5}}, "tasks.crossed"),
        ({"tasks": {"crossed": True, "limit": 5}}, "two tasks.columns"),
        ({"tasks": {"columns": ["a", "b"], "crossed": True, "names": ["x"]}}, "take tasks.limit"),
        ({"structure": {"name": "metric"}, "features": []}, "needs pair tasks"),
        ({"format": 1}, "format = 2"),
    ],
)
def test_problems_that_cannot_be_are_refused(tables, cause):
    with pytest.raises(InputError, match=cause):
        shop(**tables)


def test_a_class_may_be_given_as_the_word_that_a_table_has():
    tables = {"target": {"column": "y", "classes": ["CH", "MM"]}, "loss": {"name": "logistic"}}
    problem = Problem.from_dict({"format": 2, "tasks": {"limit": 2}} | tables)
    by_number, by_word = Model(problem), Model(problem)
    for learner, targets in {by_number: [1, 0, 0, 1], by_word: ["MM", " ch", 0, "MM"]}.items():
        learner.learn(["a", "b", "a"], targets[:3])
        learner.feedback(learner.predict("b").id, targets[3])
    assert_same(by_number, by_word)
    with pytest.raises(InputError, match="is 'CH' or 'MM', not 'XX'"):
        by_word.learn(["a"], ["XX"])
    with pytest.raises(InputError, match=r"give its \.id"):
        by_word.feedback(by_word.predict("a"), 1)
