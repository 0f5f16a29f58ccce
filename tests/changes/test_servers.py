"""Sites, clients and learners of a coordinator whose state is migrated."""

import itertools
import json
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

import brokers
import panels
from cases import problem_of, stream_for
from commands import cool
from coolnet import CoolnetError, InputError, Model, Problem, Site
from coolnet_common.model.events import Batch
from coolnet_common.problem.file import problem_tables
from coolnet_coordinator.ledger import migration
from coolnet_coordinator.ledger.files import save_folder
from coolnet_coordinator.ledger.lineage import carried_share
from coolnet_coordinator.sharing import unshared
from coolnet_learner.algorithm import LocalLearners
from following import PROBLEM as SALES
from following import learned, objects
from groups import Group, status_of
from processes import eventually
from releases import SECOND, release
from sites_in_process import Hub, Spoke

pytestmark = pytest.mark.filterwarnings("ignore:this site started again")

X, Z, NEW = {"name": "x"}, {"name": "z"}, {"name": "new"}
PROBLEM = Problem.from_dict({"format": 2, "tasks": {"limit": 9}, "features": [X, Z]})
NUMBERS = itertools.count()


def featuring(problem, *features):
    return Problem.from_dict(problem_tables(problem) | {"features": list(features)})


def migrate(cluster, *problems):
    """Kill the coordinator, migrate its folder to each problem in turn, and start it again."""
    cluster.kill(cluster.coordinator)
    for problem in problems:
        old, cluster.state = cluster.state, cluster.folder / f"state-{next(NUMBERS)}"
        before = {path: path.read_bytes() for path in old.iterdir()}
        cluster.problem_file.write_text(problem.to_toml())
        cool("migrate", old, "--problem", cluster.problem_file, "--output", cluster.state)
        assert {path: path.read_bytes() for path in old.iterdir()} == before
    cluster.start_coordinator()


def teach(model, task, count):
    """Events in which x alone matters, with a slope of 2."""
    x, z = np.random.default_rng(count).normal(size=(2, count))
    model.learn([task] * count, 2 * x, {"x": x, "z": z, "new": z[::-1]})


def counts(model):
    weights = model.weights()
    return dict(zip(weights.tasks, weights.counters.tolist(), strict=True))


@pytest.mark.parametrize(
    "case",
    ["pooled filter", "independent-box filter", "pooled adaptive", "shared-all paper", "series"],
)
def test_a_share_counts_alike_before_a_migration_and_after_it(tmp_path, case):
    if case == "series":
        rows = panels.panel(np.random.default_rng(0).uniform(9, 12, (40, 4)), x=np.arange(40) % 3.0)
        problem, halves = (
            Problem.infer(rows, task="store", target="sales"),
            [[rows[:80]], [rows[80:]]],
        )
    else:
        problem = problem_of(case.split()[0], "squared", case.split()[1])
        halves = [stream_for(problem, 60, seed) for seed in (0, 1)]
    new = featuring(problem, NEW, *problem_tables(problem)["features"][:-1])
    hub, site, weights = Hub(problem, tmp_path / "hub"), Spoke(problem, tmp_path / "site"), []
    site.learn(*halves[0])
    site.sync(hub)
    site.learn(*halves[1])
    share = site.ledger.cut()
    for name in ("after", "before"):
        ledger, _ = migration.migrate(hub.folder / "state.db", new, LocalLearners)
        save_folder(ledger.store, tmp_path / name)
        moved = Hub(new, tmp_path / name)
        moved.shares.share(carried_share(share, ledger.formers, new))  # the second time, a repeat
        weights.append(moved.weights())
        moved.close()
        hub.shares.share(share)
    hub.close(), site.close()
    assert weights[0].counters.tolist() == weights[1].counters.tolist()
    np.testing.assert_allclose(weights[0].values, weights[1].values, atol=1e-6)


def test_sites_and_clients_follow_two_migrations_and_nothing_else(cluster):
    client = cluster.start(PROBLEM, 1, "--trust-sites")

    def open_site(name, **settings):
        return Site(cluster.address, cluster.folder / name, sync_every=None, wait=120, **settings)

    with open_site("running") as running, open_site("holding", hold_back=50) as holding:
        with open_site("restarted") as restarted:
            teach(restarted, "a", 20)
            exchange = restarted._site.syncer.exchange  # a share whose answer is lost
            exchange.link.share(exchange.ledger.cut(), exchange._digest, False, "")
            teach(restarted, "a", 5)
        teach(running, "b", 30), teach(holding, "c", 40), teach(client, "d", 10)
        offer = running.predict("e", {"x": 3.0, "z": 0.0})
        output = "--problem", cluster.problem_file, "--output", cluster.folder / "never"
        assert "stop it first" in cool("migrate", cluster.state, *output, status=2).stderr
        assert (
            "will follow" in cool("migrate", cluster.folder / "restarted", *output, status=2).stderr
        )
        migrate(cluster, featuring(PROBLEM, NEW, X, Z), featuring(PROBLEM, NEW, X))

        # A batch that was learned before, whose answer was lost, is not taken for a new one.
        again = Batch(["d"], np.zeros((10, 1), np.int64), np.zeros((10, 2)), np.zeros(10))
        assert client._backend.send(again, client._stream, 0, False)[0].totals.events == 10
        teach(client, "d", 11)
        with open_site("restarted") as restarted:
            for site in (running, holding, restarted):
                site.sync()
                assert site.problem == client.problem == featuring(PROBLEM, NEW, X)
                assert site.status()["site"]["lost_events"] == 0
        assert counts(client) == {"a": 25, "b": 30, "d": 21}
        assert running.feedback(offer.id, 6.0)
        teach(holding, "c", 12)
        running.sync(), holding.sync()
        assert counts(client) == {"a": 25, "b": 30, "c": 52, "d": 21, "e": 1}
        assert np.abs(client.weights().values - [0, 2, 0]).max() < 0.1
        for model in (client, running):
            assert model.predict("b", {"x": 1.0, "new": 0.0}).value == pytest.approx(2, abs=0.1)
            with pytest.raises(InputError, match="give them by name"):
                model.predict("b", [1.0, 0.0])

        cluster.kill(cluster.coordinator)
        cluster.state = cluster.folder / "fresh"
        cluster.start_coordinator(problem=featuring(PROBLEM, X))
        with pytest.raises(CoolnetError, match="another problem"):
            running.sync()
        assert counts(running)["b"] == 30


def test_a_reader_stops_and_goes_on_by_the_new_problem(cluster):
    client, log = cluster.start(PROBLEM), cluster.folder / "log.csv"
    log.write_text("task,x,z,target\n" + "a,1,0,2\n" * 5)
    command = "replay", log, "--follow", "--coordinator", cluster.address, "--wait", 120
    reader = cluster.spawn(*command)
    learned(client, 5)
    migrate(cluster, featuring(PROBLEM, Z, X))
    with log.open("a") as file:
        file.write("a,1,0,2\n" * 5)
    assert (reader.wait(120), "start the client again" in reader.log.read_text()) == (1, True)
    cluster.spawn(*command)
    learned(client, 10)
    assert client.weights().values[0, 0] == 0


def test_a_site_in_a_group_reads_on_by_the_new_problem(cluster):
    with brokers.tansu() as broker:
        group = Group(cluster, broker.create("sales", 1), SALES)
        site = group.start()
        broker.produce("sales", sent := objects(0, 50))
        group.counted(sent)
        cluster.kill(cluster.coordinator)
        broker.produce("sales", alone := objects(50, 100))
        eventually(lambda: status_of(site)["events"] == 100)
        migrate(cluster, featuring(SALES, NEW, {"name": "price"}))
        eventually(lambda: status_of(site)["site"]["rejoins"])
        later = [json.dumps(json.loads(each) | {"new": 1}) for each in objects(100, 150)]
        broker.produce("sales", later)
        group.counted(sent + alone + later)
        assert group.hub.weights().values[:, 0].all()


def test_killed_sites_of_the_second_release_lose_nothing(cluster, monkeypatch):
    with zipfile.ZipFile(Path(__file__).parents[1] / "released/format-2/killed.zip") as archive:
        archive.extractall(cluster.folder)
    folder = cluster.folder / "sites"
    expected, old = json.loads((folder / "expected.json").read_text()), folder / "coordinator"
    problem = Problem.load(folder / "problem.toml")
    new = featuring(problem, NEW, *problem_tables(problem).get("features", ()))
    cluster.problem_file.write_text(new.to_toml())
    cool("migrate", old, "--problem", cluster.problem_file, "--output", cluster.state)
    assert counts(Model.load(cluster.state / "state.db")) == counts(Model.load(old / "state.db"))
    cluster.start_coordinator()
    monkeypatch.setattr(unshared, "MOST_BYTES", 0)  # as if their journals had been checkpointed
    with Site(
        cluster.address, folder / "holding", sync_every=None, wait=120, hold_back=999
    ) as site:
        assert site.status()["site"]["held_events"]
        with pytest.raises(CoolnetError, match="will follow once it has shared"):
            site.sync()
    for name in ("open", "holding"):
        with Site(cluster.address, folder / name, sync_every=None, hold_back=1) as site:
            site.sync()
            assert site.problem == new
            assert site.feedback(expected[name]["open_id"], 1.0)
            site.sync()
    events = expected["open"]["events"] + expected["holding"]["events"] + 2
    assert cluster.client().status()["events"] == events


PROGRAM = """if True:
    import sys, coolnet
    address, folder = sys.argv[1:]
    client = coolnet.Client(address, wait=100)
    site = coolnet.Site(address, folder, sync_every=None, wait=100)
    site.learn(["a"], [4.0], [[1.0, 2.0]])
    print(flush=True), input()
    for call in (lambda: client.predict("a", {"x": 1, "z": 2}), site.sync):
        try:
            call()
        except coolnet.CoolnetError as error:
            print(error)
    print(coolnet.Client(address).predict("a", {"x": 1, "z": 2}).value > 0)
"""


def test_a_client_and_a_site_of_the_second_release_are_told(cluster, tmp_path_factory):
    variables = release(SECOND, tmp_path_factory.mktemp("second-release")).variables
    cluster.start_coordinator(problem=PROBLEM)
    command = [sys.executable, "-c", PROGRAM, cluster.address, cluster.folder / "site"]
    with subprocess.Popen(command, env=variables, stdin=-1, stdout=-1, text=True) as program:
        program.stdout.readline()
        migrate(cluster, featuring(PROBLEM, Z, X))
        client, site, learned = program.communicate("\n", 200)[0].splitlines()
    assert ("start the client again" in client, "upgraded" in site, learned) == (True, True, "True")
