"""Tables in Python: every kind gives what a file gives, on a model and on a cluster."""

import copy
import csv
import io
import pickle
import subprocess
import sys
from collections import namedtuple

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from cases import assert_same
from coolnet import InputError, Model, Problem
from processes import cool

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

PAIRS = Problem.from_dict({"tasks": {"columns": ["from", "to"], "limit": 5}})
KINDS = [dict, pd.DataFrame, pl.DataFrame, pa.table]


def sales(count, seed=0, colours=("red", "blue"), stores="abc"):
    """Synthetic, with dates, money, a category and gaps."""
    random = np.random.default_rng(seed)
    days = np.datetime64("2031-01-01") + np.arange(count) // 3
    price, colour = random.uniform(1, 3, count).round(2), random.choice(colours, count)
    units = 30 - 4 * price + 5 * (colour == "red") + random.normal(size=count)
    return {
        "store": random.choice(list(stores), count).tolist(),
        "item": random.choice([7, 8], count).tolist(),
        "day": days.astype(str).tolist(),
        "price": [None if k % 17 == 5 else f"${each:.2f}" for k, each in enumerate(price)],
        "colour": colour.tolist(),
        "units": units.round(3).tolist(),
    }


def inferred(table):
    return Problem.infer(table, task=["store", "item"], target="units")


@pytest.fixture(scope="module")
def shell(tmp_path_factory):
    """What `cool run` learns from a file, and `cool score` predicts for another."""
    folder = tmp_path_factory.mktemp("shell")
    old, new = sales(300), sales(40, 1, ("red", "teal"), "az")
    for name, table in (("old", old), ("new", new)):
        pd.DataFrame(table).to_csv(folder / f"{name}.csv", index=False)
    flags = ["--task", "store", "--task", "item", "--target", "units"]
    cool("run", "old.csv", *flags, "--save", "model.db", cwd=folder)
    scored = cool("score", "new.csv", "--model", "model.db", "--interval", 0.8, cwd=folder).stdout
    values = [list(map(float, row[-3:])) for row in list(csv.reader(io.StringIO(scored)))[1:]]
    return old, new, Model.load(folder / "model.db"), np.array(values)


@pytest.mark.parametrize("kind", KINDS)
def test_python_gives_what_the_shell_gives(shell, kind):
    old, new, saved, scored = shell
    model = Model(inferred(kind(old)))
    assert model.problem == saved.problem
    assert np.isfinite(model.learn(kind(old))).all()
    assert model.predict_many(kind(new)).tolist() == scored[:, 0].tolist()
    assert model.predict_interval(kind(new), 0.8).tolist() == scored[:, 1:].tolist()
    assert_same(model, saved)
    assert model.status()["open_predictions"] == 0


def test_one_event_gives_what_its_row_gives(shell):
    _, new, model, scored = shell
    rows = pd.DataFrame(new).to_dict("records")
    assert [copy.copy(model).predict(row, row).value for row in rows] == scored[:, 0].tolist()


def test_a_client_gives_what_a_model_gives(cluster):
    old, new = sales(200), sales(20_000, 1, ("teal", "red", "pink"), "az")
    new["colour"][:9_000] = ["pink"] * 9_000  # so that parts of the table list other levels
    client, model = cluster.start(inferred(old)), Model(inferred(old))
    assert client.learn(new).tolist() == model.learn(new).tolist()
    assert client.predict_interval(old).tolist() == model.predict_interval(old).tolist()
    assert client.weights().to_pandas().equals(model.weights().to_pandas())
    live = f"""
import sys, coolnet
client = coolnet.Client({cluster.address!r})
row = {{"day": "2031-02-03", "price": None, "colour": "mauve"}}
client.feedback(client.predict(("a", 7), row).id, 20)
client.learn([("a", 7)], [20], [row])
assert "colour=mauve" in client.weights().names
assert not {{"pyarrow", "numba", "pandas"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", live], check=True)


def test_a_long_table_is_learned_as_its_parts_are():
    table = pd.DataFrame(sales(70_000, colours=("teal", "red")))
    table.loc[68_000:, "colour"] = "pink"
    whole, parts = (Model(inferred(sales(100))) for _ in range(2))
    whole.learn(table)
    for start in range(0, len(table), 5_000):
        parts.learn(table[start : start + 5_000])
    assert whole.weights().names == parts.weights().names
    assert_same(whole, parts)


def test_a_row_that_cannot_be_used_keeps_its_place():
    model, table = Model(PAIRS), {"from": ["a", "a", None, "b"], "to": list("baaa")}
    with pytest.warns(UserWarning, match="not learned, and get NaN"):
        assert np.isnan(model.learn(table | {"target": [1, 1, 1, None]})).tolist() == [0, 1, 1, 1]
    with pytest.warns(UserWarning, match=r"not predicted.*row 2"):
        assert np.isnan(model.predict_many(table)).tolist() == [0, 1, 1, 0]
    assert model.predict_interval({"from": [], "to": []}).shape == (0, 2)
    with pytest.raises(InputError, match="no usable row"):
        model.predict_many({"from": ["a"], "to": ["a"]})
    with pytest.raises(InputError, match="between 0 and 1"):
        model.predict_interval(table, 90)
    with pytest.raises(InputError, match=r"row 4: .*tasks\.limit"):
        model.learn({"from": ["a"] * 4, "to": list("cdef"), "target": [1] * 4})
    assert model.status()["events"] == 1


@pytest.mark.parametrize("kind", KINDS)
def test_whatever_has_names_is_matched_by_name(kind):
    problem = Problem.from_dict(
        {"tasks": {"columns": ["from", "to"], "limit": 3}, "features": [{"name": n} for n in "xy"]}
    )
    named, plain = Model(problem), Model(problem)
    tasks, features = {"To": ["b", "c"], "From": ["a", "a"]}, {"y": [7.0, 0.0], "x": [1.0, 2.0]}
    named.learn(kind(tasks), [1, 2], kind(features))
    plain.learn([("a", "b"), ("a", "c")], [1, 2], [[1, 7], [2, 0]])
    assert_same(named, plain)
    with pytest.raises(InputError, match="names must be"):
        named.learn(kind({"to": ["b"], "origin": ["a"]}), [1], [[1, 7]])


def test_one_task_with_names_is_matched_by_name():
    model = Model(Problem.from_dict({"tasks": {"columns": ["start", "end"], "limit": 3}}))
    trip = namedtuple("Trip", "end start")("b", "a")
    model.learn([trip, trip._asdict(), pd.Series(trip._asdict())], [1, 1, 1])
    model.learn(pd.DataFrame([["a", "b"]]), [1])
    assert (model.weights().tasks[0], model.weights().counters[0]) == (("a", "b"), 4)


@pytest.mark.parametrize("dtype", [object, "boolean"])
def test_booleans_and_gaps_of_any_type_mean_what_a_files_do(dtype):
    features = [{"name": "promo", "levels": ["", "false", "true"]}]
    tables = {"tasks": {"limit": 1}, "features": features, "loss": {"name": "posted-price"}}
    held, spelt = (Model(Problem.from_dict(tables)) for _ in range(2))
    held.learn(["a"] * 3, [1, 2, 3], {"promo": pd.Series([True, pd.NA, False], dtype=dtype)})
    spelt.learn(["a"] * 3, [1, 2, 3], {"promo": ["true", "", "false"]})
    assert_same(held, spelt)
    for costs in (pd.Series([False, pd.NA], dtype=dtype), [2.0, False]):
        with pytest.raises(InputError, match="accepted="):
            held.learn(["a"] * 2, costs, [[""]] * 2)
    with pytest.raises(InputError, match=r"event 2 .* missing"):
        held.learn(pd.Series([True, pd.NA], dtype=dtype), [1, 1], [[""]] * 2)
    with pytest.raises(InputError, match="True or False"):
        held.feedback(held.predict("a", [""]).id, accepted=pd.NA)


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))]
)
def test_a_copy_is_a_model_of_its_own(clone):
    model = Model(inferred(sales(100)))
    model.learn(sales(100, colours=("red", "teal")))
    served = model.predict(("a", 7), ["2031-05-01", 2.0, "pink"])
    other = clone(model)
    for each in (other, model):
        assert each.status()["events"] == 100
        assert each.feedback(served.id, 20)
        each.learn(sales(50, 1))
    assert_same(model, other)


def test_weights_become_a_frame():
    model = Model(Problem.from_dict({"tasks": {"columns": ["counter", "weight"], "limit": 2}}))
    model.learn([("a", "b")], [1.0])
    weights = model.weights()
    expected = {"counter": ["a", "b"], "weight": ["b", "a"], "counter_": [1, 0]}
    expected["weight_"] = weights.values[:, 0].tolist()
    assert weights.to_pandas().to_dict("list") == expected
    assert weights.to_polars().to_dict(as_series=False) == expected
