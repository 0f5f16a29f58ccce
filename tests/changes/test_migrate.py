"""`cool migrate` on saved models: what is predicted afterwards, and what is refused."""

import hashlib
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import panels
from cases import POOLED, STRUCTURES, problem_of
from commands import cool
from coolnet import Model, Problem
from coolnet_common.model.events import Batch
from coolnet_common.model.rules.cells import square
from coolnet_common.model.rules.filter.setup import parts_of_row
from coolnet_common.problem.file import problem_tables

pytestmark = pytest.mark.filterwarnings("ignore:(some|where) ")

RELEASED = Path(__file__).parents[1] / "released"
X, Z, NEW = {"name": "x"}, {"name": "z", "scale": 2}, {"name": "new"}
COLOUR = {"name": "colour", "levels": ["red", "green"]}
SIZE = {"name": "size", "levels": ["S", "L"]}
PAIRS = {"format": 2, "features": [X, Z, COLOUR]}
CROSSED = {"tasks": {"columns": ["from", "to"], "crossed": True, "limit": 20}}


def changed(problem, **tables):
    return Problem.from_dict(problem_tables(problem) | tables)


def table(count, seed=0, colours=("red", "green", "blue", "grey")):
    random = np.random.default_rng(seed)
    first, names = random.integers(4, size=count), np.array(list("abcd"))
    x, z, new = random.normal(size=(3, count))
    colour, size = random.integers(len(colours), size=count), random.integers(2, size=count)
    target = 1 + first / 3 + x / 2 - z / 4 + colour / 5 + random.normal(0, 0.1, count)
    columns = {"task": names[first], "from": names[first], "x": x, "z": z, "new": new}
    columns |= {"to": names[(first + random.integers(1, 4, count)) % 4], "target": target}
    columns |= {"colour": np.array(colours)[colour], "size": np.array(["S", "L"])[size]}
    return pd.DataFrame(columns)


@pytest.fixture
def migrate(tmp_path):
    def run(model, problem, status=0):
        model.save(old := tmp_path / "old.db")
        (file := tmp_path / "new.toml").write_text(problem.to_toml())
        done = cool(
            "migrate", old, "--problem", file, "--output", tmp_path / "new.db", status=status
        )
        run.said = done.stderr if status else done.stdout
        return None if status else Model.load(tmp_path / "new.db", problem=problem)

    return run


def cases():
    """Rounds come at a period, so that some tasks have stepped since the last."""
    schedule = {"coordination": {"period": 37}}
    for case in [*STRUCTURES, "pooled"]:
        for rule in ("paper", "adaptive", "filter"):
            tables = {
                "format": 2,
                "rule": {"name": rule} | ({"eta": 0.3} if rule == "paper" else {}),
            }
            if "metric" in case and rule == "filter":
                yield f"{case}-{rule}", STRUCTURES[case] | PAIRS | schedule
            elif "metric" not in case and (case, rule) != ("pooled", "paper"):
                features = {"features": [X, Z, COLOUR]}
                yield f"{case}-{rule}", STRUCTURES.get(case, POOLED) | tables | features | schedule
    yield "crossed", PAIRS | CROSSED | schedule
    yield "sparse", POOLED | PAIRS | schedule | {"rule": {"dense": 5}}


CASES = dict(cases())


def close(ours, theirs, within=1e-9):
    np.testing.assert_allclose(ours, theirs, rtol=within, atol=within)


@pytest.mark.parametrize("case", CASES)
def test_features_and_levels_come_and_go(migrate, case):
    model, probes = Model(problem := Problem.from_dict(CASES[case])), table(40, 1)
    model.learn(table(100))
    colours = COLOUR | {"levels": ["red", "pink", "Grey", "green"]}
    wider = migrate(model, changed(problem, features=[X, Z, SIZE, colours, NEW]))
    close(wider.predict_many(probes.assign(new=1e3)), model.predict_many(probes))
    assert "added the levels 'pink' of 'colour'" in migrate.said

    later = table(300, 2)
    before = np.abs(wider.predict_many(later) - (later.target + later.new)).mean()
    after = np.abs(
        wider.learn(later.assign(target=later.target + later.new)) - later.target - later.new
    )
    assert after[-100:].mean() < 0.9 * before
    narrower = migrate(wider, changed(problem, features=[X, Z]))
    lacking = probes.assign(new=np.nan, size="unseen", colour="unseen")
    close(narrower.predict_many(probes), wider.predict_many(lacking))
    assert np.isfinite(narrower.learn(later)).all()


@pytest.mark.parametrize("case", [case for case in CASES if "first" not in case])
def test_learning_goes_on_alike_in_another_order_of_features_and_tasks(migrate, case):
    model = Model(problem := Problem.from_dict(CASES[case]))
    model.learn(table(100))
    tables = {"features": [COLOUR, Z, X]}
    if "metric" not in case and case != "crossed":
        tables["tasks"] = {"names": list("cadb")}
    moved, later = migrate(model, changed(problem, **tables)), table(100, 1)
    close(moved.learn(later), model.learn(later), 1e-4)


def test_under_the_papers_rule_a_new_feature_might_have_been_there_at_zero(migrate):
    problem = Problem.from_dict(CASES["shared-all-paper"])
    model, always = Model(problem), Model(wide := changed(problem, features=[X, NEW, Z, COLOUR]))
    model.learn(table(100))
    always.learn(table(100).assign(new=0.0))
    close(migrate(model, wide).learn(table(100, 1)), always.learn(table(100, 1)))


def test_the_filter_keeps_the_marginal_of_the_weights_that_stay(migrate):
    def covariance(model):
        rule = model._backend.ledger.rounds.rule
        cells = square(rule.constants.sizes.dense)
        return parts_of_row(rule.constants, rule.common).covariance[cells]

    model, events = Model(problem := problem_of("pooled", "squared", "filter")), table(200)
    model.learn(events.assign(z=events.x + events.z / 10))
    swapped = migrate(model, changed(problem, features=[X, NEW]))  # so the priors stay the same
    close(covariance(swapped)[:2, :2], covariance(model)[:2, :2])
    close(covariance(swapped)[2], [0, 0, 0.5])


@pytest.mark.parametrize("rule", ["paper", "adaptive", "filter"])
def test_pairs_get_new_items_a_higher_bound_and_another_schedule(migrate, rule):
    model = Model(problem := problem_of("hemimetric", rule=rule, target={"scale": 1}))
    model.learn(table(100))
    tasks = {"columns": ["from", "to"], "names": list("edbac"), "limit": 9}
    tables = {"weights": {"upper": 9, "init": 1}, "coordination": {"period": 1}}
    wider, probes = migrate(model, changed(problem, tasks=tasks, **tables)), table(60, 1)
    probes.loc[:9, "to"], probes.loc[10:19, "to"] = "e", "never seen"
    close(wider.predict_many(probes), model.predict_many(probes))
    wider.learn([("a", "b")], [1.0])
    costs = dict(zip(wider.weights().tasks, wider.weights().values[:, -1], strict=True))
    detours = [
        (c, costs[a, v] + costs[v, b]) for (a, b), c in costs.items() for v in {*"abcde"} - {a, b}
    ]
    assert max(cost - detour for cost, detour in detours) < 0.01


def test_series_gain_and_lose_features(migrate):
    random = np.random.default_rng(0)
    price, promo = random.uniform(1, 3, (120, 6)), random.integers(2, size=(120, 6))
    sales = np.arange(1, 7) * (100 - 20 * price + 30 * promo) + random.normal(size=(120, 6))
    rows = panels.panel(sales, price=price, promo=promo, sky=np.where(promo, "sun", "rain"))
    old, new = rows[:360], rows[360:]
    model = panels.learned(old.drop(columns=["promo", "sky"]))
    features = problem_tables(model.problem)["features"]
    more = [{"name": "sky", "levels": ["sun", "rain"]}, *features, {"name": "promo"}]
    wider = migrate(model, changed(model.problem, features=more))
    close(wider.predict_many(new), model.predict_many(new))
    errors = [np.abs(each.learn(new) - new.sales)[-60:].mean() for each in (wider, model)]
    assert errors[0] < errors[1] / 3

    coming = new[-60:].assign(date=new.date[-60:] + pd.Timedelta(days=10))
    turned = migrate(wider, changed(wider.problem, features=more[::-1]))
    narrower = migrate(wider, changed(wider.problem, features=features[:1]))
    close(narrower.forecast(3)["prediction"], wider.forecast(3)["prediction"], 0.01)
    close(turned.learn(coming), wider.learn(coming), 1e-6)


def test_ids_outcomes_waiting_events_and_streams_survive(migrate):
    tables = {"format": 3, "tasks": {"limit": 2}, "feedback": {"wait_seconds": 1e4}}
    problem = Problem.from_dict(tables | {"features": [X, COLOUR]})
    colours = COLOUR | {"levels": ["blue", "green", "red"]}
    new = changed(problem, tasks={"limit": 3}, features=[colours, X])
    model, oracle = Model(problem), Model(new)
    first, second = (
        model.predict(t, {"x": 2.0, "colour": c}) for t, c in (("a", "blue"), ("b", "red"))
    )
    model.feedback(second.id, 5.0)
    batch = Batch(
        list("abc"),
        np.arange(3)[:, None],
        np.array([[1, 0], [2, 1], [3, 2.0]]),
        np.ones(3),
        [[], ["grey"]],
    )
    ledger = model._backend.ledger
    position, _ = ledger.learn_marked(batch, "log", 0, b"", b"mark", may_wait=True)
    moved = migrate(model, new)
    assert moved._backend.ledger.position("log") == position
    assert "open ids: 2" in migrate.said
    assert moved.feedback(first.id, 4.0)
    assert not moved.feedback(second.id, 5.0)
    rows = {"colour": ["red", "green", "grey", "blue", "red"], "x": [1, 2, 3, 2, 2]}
    oracle.learn(list("abcab"), [1, 1, 1, 4, 5], rows)
    assert moved.weights().counters.tolist() == [2, 2, 1]
    close(moved.weights().values, oracle.weights().values, 0.15)


def test_each_key_that_cannot_change_is_named_at_once(migrate, tmp_path):
    tables = {"format": 2, "tasks": {"limit": 9}, "target": {"scale": 2}, "weights": {"init": 1}}
    model = Model(problem := Problem.from_dict(tables | {"features": [X, Z, COLOUR]}))
    model.learn(table(50))
    features = [X | {"center": 3}, {"name": "z", "levels": ["1"]}, COLOUR | {"limit": 3}]
    others = {"loss": {"name": "absolute"}, "rule": {"noise": 0.1}, "weights": {"init": 4}}
    new = changed(problem, tasks={"limit": 3}, target={"scale": 5}, features=features, **others)
    migrate(model, new, status=2)
    assert [line.strip() for line in migrate.said.splitlines()[1:]] == [
        'loss.name: was "squared", is "absolute"',
        "target.scale: was 2.0, is 5.0",
        "features.x.center: was 0.0, is 3.0",
        "features.z.scale: was 2.0, is 1.0",
        'features.z.levels: was not set, is ["1"]',
        "features.colour.limit: was 18, is 3, and must be at least 4 "
        "to keep the levels that came late",
        "weights.init, for 'intercept': was 1.0, is 4.0",
        "tasks.limit: was 9, is 3, and must be at least 4",
    ]
    assert not (tmp_path / "new.db").exists()
    table(5).to_csv(tmp_path / "rows.csv")
    again = "score", "rows.csv", "--model", "old.db", "--problem", "new.toml"
    assert "`cool migrate`" in cool(*again, cwd=tmp_path, status=2).stderr


def contents(folder):
    return {path.name: hashlib.sha256(path.read_bytes()).digest() for path in folder.iterdir()}


def test_a_folder_of_the_first_release_gives_a_folder(tmp_path):
    """It has a journal, and an open id whose event lacks the new feature."""
    state = shutil.copytree(RELEASED / "format-1" / "state", tmp_path / "state")
    expected = json.loads((RELEASED / "format-1" / "expected.json").read_text())
    problem = Problem.load(RELEASED / "format-1" / "problem.toml")
    features = [NEW | {"center": 3}, *problem_tables(problem)["features"]]
    (tmp_path / "new.toml").write_text(changed(problem, features=features).to_toml())
    command, before = ("migrate", "state", "--problem", "new.toml", "--output"), contents(state)
    cool(*command, "new", cwd=tmp_path)
    for output, cause in (("new", "already holds"), ("state/in", "outside"), ("state", "outside")):
        assert cause in cool(*command, output, cwd=tmp_path, status=2).stderr
    assert contents(state) == before
    model = Model.load(tmp_path / "new" / "state.db")
    close(model.weights().values[:, 1:], expected["weights"])
    assert model.feedback(expected["open_id"], 1.0)
    assert not model.weights().values[:, 0].any()
