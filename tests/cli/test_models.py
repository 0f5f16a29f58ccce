"""Saving a model, going on from it, and scoring tables with it."""

import csv
import io
import json
import shutil

import numpy as np
import pytest

from cases import assert_same
from commands import cool, cool_json
from coolnet import Model, Problem
from coolnet._runs.naive import Naive
from coolnet._runs.score import score_table
from coolnet._tables.files import Skips, open_table
from coolnet_common.model.events import Batch

COLUMNS = ["--task", "store", "--target", "units"]
ROWS = [
    ["note", "store", "price", "prediction"],
    ["=1+1", "a", "1.50", "x"],
    ['say "hi",\ntwice', "never seen", "2", ""],
    ["007", "", "2", ""],
    ["", "b", "", ""],
    ["-3", "b", "cheap", ""],
]


def write_sales(path, stores, seed):
    random = np.random.default_rng(seed)
    prices = random.uniform(1, 3, 200).round(2)
    units = 20 - 4 * prices + random.normal(size=200)
    rows = zip(random.choice(list(stores), 200), prices, units, strict=True)
    path.write_text("store,price,units\n" + "".join(f"{s},{p},{u:.3f}\n" for s, p, u in rows))
    return path


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    made = tmp_path_factory.mktemp("models")
    cool("run", write_sales(made / "old.csv", "abc", 0), *COLUMNS, "--save", made / "model.db")
    write_sales(made / "new.csv", "cde", 1)
    with (made / "plans.csv").open("w", newline="") as file:
        csv.writer(file).writerows(ROWS)
    return made


@pytest.mark.parametrize("learners", [0, 1])
def test_a_run_goes_on_from_a_saved_model(folder, tmp_path, learners):
    kept, model = shutil.copy(folder / "model.db", tmp_path), Model.load(folder / "model.db")
    flags = ["--model", kept, "--save", kept, "--learners", learners]
    summary = cool_json("run", folder / "new.csv", *COLUMNS, *flags)
    targets = np.loadtxt(folder / "new.csv", delimiter=",", skiprows=1, usecols=2)
    errors = model.learn(folder / "new.csv") - targets
    assert_same(Model.load(kept), model)
    assert (summary["events"], summary["tasks"], model.status()["events"]) == (200, 5, 400)
    assert summary["mean_loss"] == pytest.approx((errors**2).mean())
    assert summary["independent_mean_loss"] is summary["worse_than_independent"] is None


def test_scoring_keeps_every_row_and_its_text(folder, cluster):
    flags = ["plans.csv", "--interval", 0.9, "--output"]
    done = cool("score", *flags, "scored.csv", "--model", "model.db", cwd=folder)
    with (folder / "scored.csv").open(newline="") as file:
        header, *rows = csv.reader(file)
    assert header == [*ROWS[0], "prediction_", "lower", "upper"]
    assert [row[:4] for row in rows] == [["'=1+1", *ROWS[1][1:]], *ROWS[2:]]
    assert [all(row[4:]) for row in rows] == [True, True, False, True, False]
    assert [float(row[4]) for row in rows[:2]] == pytest.approx([14, 12], abs=1)
    assert "1 row names a task that was never learned" in done.stderr
    assert len(done.stderr.splitlines()) == 3

    cluster.state.mkdir()
    shutil.copy(folder / "model.db", cluster.state / "state.db")
    cluster.start_coordinator(problem=Model.load(folder / "model.db").problem)
    cool("score", *flags, "served.csv", "--coordinator", cluster.address, "--wait", 120, cwd=folder)
    assert (folder / "served.csv").read_bytes() == (folder / "scored.csv").read_bytes()


def test_a_saved_model_gives_the_weights_of_its_run(folder):
    learned = cool("run", "old.csv", *COLUMNS, "--weights", "-", cwd=folder).stdout
    assert cool("weights", "--model", "model.db", cwd=folder).stdout == learned


def test_a_row_whose_prediction_overflows_is_left_empty():
    tables = {"tasks": {"limit": 1}, "features": [{"name": "x"}]}
    model = Model(Problem.from_dict(tables | {"structure": {"name": "independent"}}))
    model.learn(["a"], [1.0], [[1.0]])
    rounds, skips, out = model._backend.ledger.rounds, Skips(), io.StringIO()
    rounds._rows.values[0, rounds.rule.weights] = 1e300
    with open_table({"task": ["a"] * 3, "x": [0, 1e90, 0]}) as table:
        score_table(table, skips, model._backend, None, out)
    assert [line.split(",")[2] for line in out.getvalue().splitlines()[1:]] == [
        "1e+300",
        "",
        "1e+300",
    ]
    assert skips.as_json()[0]["lines"] == [2]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("score plans.csv", "one of --model"),
        ("score plans.csv --model old.csv", "old.csv"),
        ("score plans.csv --model model.db --output model.db", "overwrite"),
        ("weights --model model.db --coordinator 127.0.0.1:1", "one of --model"),
        ("run model.db --task store --target units", "such as a saved model"),
        ("run new.csv --model model.db --task price", "--task differs"),
        ("run new.csv --model model.db --loss absolute", "another problem"),
        ("run new.csv --task store --target units --save new.csv", "overwrite"),
    ],
)
def test_what_cannot_be_done_is_refused(folder, arguments, cause):
    done = cool(*arguments.split(), cwd=folder, status=2)
    assert cause in done.stderr
    assert not done.stdout


def test_with_weights_on_standard_output_nothing_else_goes_there():
    stream = "store,units\nArden,1\narden,4\nArden,3\narden,5\n"
    done = cool("run", "-", *COLUMNS, "--weights", "-", "--json", "--init", 0, input=stream)
    assert [row[0] for row in csv.reader(io.StringIO(done.stdout))] == ["store", "Arden", "arden"]
    *warnings, summary = done.stderr.splitlines()
    assert [line.split()[0] for line in warnings] == ["Warning:"]
    assert json.loads(summary)["naive_mean_loss"] == (1 + 3**2 + 2**2 + 1) / 4


@pytest.mark.parametrize("loss", ["absolute", "logistic", "posted-price"])
def test_the_naive_forecast_is_that_of_a_plain_loop(loss):
    random, count = np.random.default_rng(0), 900
    codes = random.integers(300, size=(count, 1))
    targets = random.integers(2 if loss == "logistic" else 50, size=count).astype(float)
    if loss == "posted-price":
        targets[random.random(count) < 0.3] = np.inf
    expected, seen, latest = [], {}, 0.0
    for task, target in zip(codes[:, 0], targets, strict=True):
        own = seen.setdefault(task, [])
        if target == np.inf:
            expected.append(np.nan)
            continue
        chance = (sum(own) + 1) / (len(own) + 2)
        expected.append(np.log(chance / (1 - chance)) if loss == "logistic" else [latest, *own][-1])
        own.append(latest := target)
    batch = Batch(list(map(str, range(300))), codes, np.empty((count, 0)), targets)
    naive = Naive(Problem.from_dict({"tasks": {"limit": 300}, "loss": {"name": loss}}))
    parts = [naive.see(batch.part(*ends)) for ends in ((0, 1), (1, 400), (400, count))]
    np.testing.assert_allclose(np.concatenate(parts), expected, atol=1e-12)
    assert naive.totals.scored == np.isfinite(targets).sum()


def test_the_first_naive_forecast_is_in_the_targets_units():
    tables = {"target": {"log_above": 1e-3}, "weights": {"init": np.log(500).item()}}
    naive = Naive(Problem.from_dict({"format": 2, "tasks": {"limit": 1}} | tables))
    first = Batch(["a"], np.zeros((1, 1), np.int64), np.empty((1, 0)), np.ones(1))
    assert naive.see(first) == pytest.approx([500])
