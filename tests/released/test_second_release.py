"""The second release: states that its killed servers left, and its own code against our servers.

Each folder of the archive has a checkpoint, a journal of synthetic events after it, and what that
release's client had read just before the kill. The journals replay to corrected weights.
"""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

import panels
from coolnet import Model, Problem, Site
from forking import COOL
from processes import closed_port, cool_json, eventually
from releases import SECOND, release

ARCHIVE = Path(__file__).parent / "format-2" / "killed.zip"
KINDS = [folder.name for folder in zipfile.Path(ARCHIVE).iterdir() if folder.name != "sites"]
PROBLEM = Problem.from_dict({"format": 2, "tasks": {"limit": 9}, "features": [{"name": "x"}]})


def assert_whole(model, expected):
    weights = model.weights()
    assert json.loads(json.dumps(weights.tasks)) == expected["tasks"]
    assert weights.counters.tolist() == expected["counters"]
    assert model.status()["events"] == expected["events"]
    np.testing.assert_allclose(weights.values, expected["weights"], atol=0.1)
    if "open_id" in expected:
        assert not model.feedback(expected["settled_id"], 1.0)
        assert model.feedback(expected["open_id"], 1.0)


@pytest.mark.parametrize("kind", KINDS)
def test_a_killed_coordinators_state_opens_whole(states, kind):
    expected = json.loads((states / kind / "expected.json").read_text())
    assert_whole(Model.load(states / kind / "state.db"), expected)


@pytest.mark.filterwarnings("ignore:this site goes on")
def test_killed_sites_open_whole_and_share_each_event_once(states, cluster):
    folder = states / "sites"
    expected = json.loads((folder / "expected.json").read_text())
    cluster.state, cluster.problem_file = folder / "coordinator", folder / "problem.toml"
    cluster.start_coordinator()
    eventually(lambda: cluster.client().status()["state"] == "healthy")
    assert_whole(hub := cluster.client(), expected["coordinator"])
    for name in ("open", "holding"):
        with Site(cluster.address, folder / name, sync_every=None) as site:
            assert site.status()["site"]["unshared_events"] == expected[name]["unshared"]
            assert_whole(site, expected[name])
        with Site(cluster.address, folder / name, sync_every=None, hold_back=1) as site:
            site.sync()
            assert site.status()["site"]["rejoins"] == 0
    assert hub.status()["events"] == expected["open"]["events"] + expected["holding"]["events"] + 2

    # Its streams' positions have now reached the coordinator, so they outlast its disk.
    address = f"127.0.0.1:{closed_port()}"
    where = "--coordinator", cluster.address, "--listen", address, "--state", folder / "empty"
    cluster.spawn("site", *where, "--name", "open")
    replayed = cool_json("replay", folder / "events.csv", "--coordinator", address, "--wait", 120)
    assert replayed["resumed_after"] == replayed["events"] == 100


@pytest.fixture(scope="module")
def second_release(tmp_path_factory):
    return release(SECOND, tmp_path_factory.mktemp("second-release"))


PROGRAM = """if True:
    import json, sys, coolnet
    address, folder = sys.argv[1:]
    with coolnet.Client(address, wait=100) as client, coolnet.Site(address, folder) as site:
        for each in (client, site):
            each.learn(["a", "b"], [4.0, 9.0], [[1.0], [2.0]])
            assert each.feedback(each.predict("a", [1.0]).id, 2.0)
        site.sync()
        weights = [each.weights().values.tolist() for each in (client, site)]
        print(json.dumps([client.status()["events"], *weights]))
"""


def test_its_client_and_its_site_work_against_our_coordinator(second_release, cluster):
    client = cluster.start(PROBLEM)
    printed = second_release("-c", PROGRAM, cluster.address, cluster.folder / "site")
    events, read, at_site = json.loads(printed)
    assert (events, read) == (6, client.weights().values.tolist())
    np.testing.assert_allclose(at_site, read, rtol=1e-9)


def test_our_site_works_against_its_coordinator_but_cannot_read_in_a_group(second_release, cluster):
    cluster.start_coordinator(problem=PROBLEM, env=second_release.variables)
    with Site(cluster.address, cluster.folder / "site", wait=120) as site:
        site.learn(["a", "b"], [4.0, 9.0], [[1.0], [2.0]])
        site.sync()
    assert cluster.client().status()["events"] == 2
    where = (
        "--coordinator",
        cluster.address,
        "--listen",
        "127.0.0.1:0",
        "--state",
        cluster.folder / "b",
    )
    reader = cluster.spawn("site", *where, "--read", f"kafka://127.0.0.1:{closed_port()}/sales")
    eventually(lambda: "too old for --read" in reader.log.read_text())


def test_its_client_and_its_site_are_told_to_upgrade_for_a_series(second_release, cluster):
    cluster.start_coordinator(
        problem=Problem.infer(panels.seasonal(24, 2), task="store", target="sales")
    )
    cluster.client()
    where = "--coordinator", cluster.address
    own = "--listen", "127.0.0.1:0", "--state", cluster.folder / "site"
    for command in (["status", *where], ["site", *where, *own]):
        assert "upgrade coolnet" in second_release(*COOL[1:], *command, status=1)
