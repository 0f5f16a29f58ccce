"""States that a coordinator of the first release left when it was killed with SIGKILL.

Each folder of the archive has the log and its index as they lay, a journal of synthetic events,
and what that release's client had read just before. Most have a checkpoint too.
"""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

from coolnet import Model

ARCHIVE = Path(__file__).parent / "format-1" / "killed.zip"
KINDS = [folder.name for folder in zipfile.Path(ARCHIVE).iterdir()]


def assert_as_it_was(model, folder):
    expected = json.loads((folder / "expected.json").read_text())
    weights, status = model.weights(), model.status()
    assert json.loads(json.dumps(weights.tasks)) == expected["tasks"]
    assert weights.counters.tolist() == expected["counters"]
    # On the kind of CPU that made them, the bits are the same.
    np.testing.assert_allclose(weights.values, expected["weights"], rtol=1e-7, atol=1e-7)
    for key in ("events", "coordinations", "mean_loss"):
        assert status[key] == pytest.approx(expected[key])
    outcome = {"gradient" if model.problem.loss.name == "gradient" else "target": 1.0}
    assert not model.feedback(expected["settled_id"], **outcome)
    assert model.feedback(expected["open_id"], **outcome)


@pytest.mark.parametrize("kind", KINDS)
def test_a_model_opens_it_with_the_same_weights(states, kind):
    assert_as_it_was(Model.load(states / kind / "state.db"), states / kind)


def test_a_coordinator_opens_it_with_the_same_weights(states, cluster):
    cluster.start_learner()
    for kind in ("pooled-squared-adaptive", "hemimetric-posted-price-paper"):
        cluster.state, cluster.problem_file = states / kind, states / kind / "problem.toml"
        cluster.start_coordinator()
        assert_as_it_was(cluster.client(), states / kind)
        cluster.kill(cluster.coordinator)
