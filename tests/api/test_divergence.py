"""Nothing that is not finite passes unseen."""

import json
import shutil
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pytest

import commands
from coolnet import InputError, Model, Problem
from coolnet_learner.algorithm import LocalLearners
from processes import closed_port, cool, eventually

# Saved by the first release, after 500,000 synthetic events of 50 tasks whose level drifts.
DIVERGED = Path(__file__).with_name("diverged-format-1.db")
HELD = "289,035 predictions were not finite, and 50 tasks"


def opened():
    with pytest.warns(UserWarning, match=HELD):
        return Model.load(DIVERGED)


def facts(status):
    return [status[key] for key in ("state", "not_finite", "restarted_tasks", "mean_loss")]


def test_a_diverged_state_opens_says_what_it_held_and_learns_on(tmp_path):
    opened().save(tmp_path / "mended.db")
    model = Model.load(tmp_path / "mended.db")
    assert facts(model.status()) == ["diverged", 289_035, 50, None]
    assert np.isfinite(model.weights().values).all()
    assert model.learn(["1", "2"] * 200, [130.0] * 400)[-1] == pytest.approx(130, abs=1)
    assert facts(model.status()) == ["healthy", 289_035, 50, None]
    json.dumps(model.status(), allow_nan=False)


def test_a_cluster_shows_it_until_a_batch_is_clean(cluster):
    cluster.state.mkdir()
    shutil.copy(DIVERGED, cluster.state / "state.db")
    metrics = f"127.0.0.1:{closed_port()}"
    client = cluster.start(opened().problem, 1, "--metrics", metrics)
    assert HELD in cluster.coordinator.log.read_text()
    shown = cluster.cool("status", "--json", status=1)
    assert facts(json.loads(shown.stdout)) == ["diverged", 289_035, 50, None]
    with build_opener(ProxyHandler({})).open(f"http://{metrics}/metrics") as reply:
        lines = reply.read().decode().splitlines()
    assert {"coolnet_not_finite_total 289035.0", "coolnet_restarted_tasks_total 50.0"} < set(lines)
    eventually(lambda: healthy(cluster))
    assert not healthy(cluster, "--working")
    client.learn(["1"], [130.0])
    eventually(lambda: healthy(cluster, "--working"))
    cluster.kill(cluster.coordinator)
    cluster.start_coordinator()
    client.learn(["1"], [130.0])
    assert facts(client.status()) == ["healthy", 289_035, 50, None]


def healthy(cluster, *flags):
    try:
        return bool(cool("health", "coordinator", cluster.address, *flags))
    except AssertionError:
        return False


@pytest.fixture
def faulty(monkeypatch):
    """Learners whose task turns to NaN with a target of 13."""
    run = LocalLearners.run

    def spoil(self, rows, events, share, forecasts):
        run(self, rows, events, share, forecasts)
        rows[events.tasks[events.targets == 13], :-1] = np.nan

    monkeypatch.setattr(LocalLearners, "run", spoil)


@pytest.mark.usefixtures("faulty")
@pytest.mark.parametrize(("targets", "count"), [([1, 13], 0), ([13, 1], 1)])
def test_a_task_that_breaks_is_counted_and_restarted(targets, count):
    model = Model(Problem.from_dict({"tasks": {"limit": 2}}))
    with pytest.warns(UserWarning, match="diverged by event 2"):
        model.learn(["a", "a"], targets)
    status = model.status()
    assert facts(status)[:3] == ["diverged", count, 1]
    assert (status["mean_loss"] is None) == bool(count)
    assert np.isfinite(model.learn(["a", "b"], [1, 1])).all()
    assert model.status()["state"] == "healthy"


@pytest.mark.usefixtures("faulty")
@pytest.mark.filterwarnings("ignore:learning diverged")
def test_a_run_that_diverges_fails(tmp_path):
    (path := tmp_path / "sales.csv").write_text("shop,sales\na,12\na,13\na,14\nb,11\n")
    done = commands.cool("run", path, "--task", "shop", "--target", "sales", "--json", status=1)
    assert "diverged" in done.stderr.splitlines()[-1]
    summary = json.loads(done.stdout, parse_constant=pytest.fail)
    assert summary["mean_loss"] is None
    assert summary["not_finite"] > 0


def test_a_prediction_that_overflows_is_not_served():
    tables = {"tasks": {"limit": 1}, "features": [{"name": "x"}]}
    model = Model(Problem.from_dict(tables | {"structure": {"name": "independent"}}))
    model.learn(["a"], [1.0], [[1.0]])
    rounds = model._backend.ledger.rounds
    rounds._rows.values[0, rounds.rule.weights] = 1e300
    with pytest.raises(InputError, match="not finite"):
        model.predict("a", [1e100])
    assert model.status()["open_predictions"] == 0
