"""A client of the first release works against today's servers, and so does its learner if it can.

Its calls are spelled out in wire bytes, so that no change of ours can move them. Where git has that
release, its own code runs as well.
"""

import json
import shutil
import sqlite3
import struct
import zlib
from contextlib import closing, contextmanager
from pathlib import Path

import grpc
import msgspec
import numpy as np
import pytest
from google.protobuf.empty_pb2 import Empty
from google.protobuf.unknown_fields import UnknownFieldSet

from cases import STRUCTURES, assert_same, problem_of, stream_for
from coolnet import CoolnetError, Model, Problem
from coolnet_common.problem.file import encode_problem
from coolnet_coordinator.cluster.first_release import first_release_can_learn, first_release_view
from forking import COOL
from processes import closed_port, eventually
from releases import FIRST, release

ROOT = Path(__file__).parents[2]
FORMAT_1, FORMAT_2 = ROOT / "tests/released/format-1", ROOT / "tests/released/format-2"
# That client refuses a problem with any other key.
KEYS = {
    "tasks": "columns limit names",
    "target": "column scale",
    "features": "name center scale levels",
    "loss": "name quantile epsilon utility delta",
    "structure": "name shared start_from_reverse distance edges constraints projection",
    "weights": "init lower upper radius",
    "rule": "name eta",
    "coordination": "taper alpha c_alpha horizon period steps beta c_beta seed weighted",
}
COLOUR = {"name": "colour", "levels": ["red", "blue"]}
SALES = {
    "format": 2,
    "tasks": {"columns": ["shop"], "limit": 9},
    "target": {"column": "sold", "log_above": 1},
    "features": [COLOUR, {"name": "price", "center": 1, "log_above": 0.5}],
    "rule": {"drift": 0.01},
}
VIEWABLE = {
    "sales": Problem.from_dict(SALES),
    "late-shared": Problem.from_dict(SALES | {"structure": {"name": "shared", "shared": 10}}),
    "pairs": Problem.load(FORMAT_2 / "pairs.toml"),
    "prices": Problem.load(FORMAT_2 / "prices.toml"),
    "example": Problem.load(ROOT / "examples/problem.toml"),
} | {name: problem_of(name, rule="filter") for name in STRUCTURES}


def field(number, data):
    assert len(data) < 128  # so that its length is one byte
    return bytes([number << 3 | 2, len(data)]) + data


def fields(message):
    return {each.field_number: each.data for each in UnknownFieldSet(Empty.FromString(message))}


def double(bits):
    return struct.unpack("<d", struct.pack("<Q", bits))[0]


@contextmanager
def calling(address):
    with closing(grpc.insecure_channel(address)) as channel:

        def call(method, *request, service="Coordinator"):
            send = channel.unary_stream(f"/coolnet.v1.{service}/{method}")
            return fields(b"".join(send(b"".join(request), timeout=60)))

        yield call


def assert_readable(tables, problem):
    """By the first release's rules, and so that it encodes events as `problem` does."""
    view = Problem.from_dict(tables)
    assert tables.pop("format") == 1
    for name, sections in tables.items():
        for section in sections if name == "features" else [sections]:
            assert section.keys() <= set(KEYS[name].split())
            assert None not in section.values()
    assert view.rule.name in ("adaptive", "paper")
    assert not (view.features and "metric" in view.structure.name)
    assert (view.tasks, view.loss) == (problem.tasks, problem.loss)
    assert view.target.column == problem.target.column
    ours, theirs = ([(f.name, f.levels) for f in each.features] for each in (view, problem))
    assert ours == theirs


@pytest.mark.parametrize("name", VIEWABLE)
def test_it_can_read_the_view_of_a_problem(name):
    view = first_release_view(VIEWABLE[name])
    assert_readable(json.loads(encode_problem(view)), VIEWABLE[name])
    stated = "custom" if name in ("late-shared", "pairs") else VIEWABLE[name].structure.name
    assert view.structure.name == stated


@pytest.mark.parametrize("rule", ["adaptive", "paper"])
def test_a_problem_that_it_could_write_is_its_own_view(rule):
    for name in STRUCTURES:
        problem = problem_of(name, rule=rule, coordination={"alpha": 0.5, "beta": 0.9})
        assert first_release_view(problem) == problem
        assert first_release_can_learn(problem)
        assert not first_release_can_learn(problem_of(name, rule=rule, format=2))


@pytest.mark.parametrize(
    ("key", "tables"),
    [
        ("tasks.crossed", {"tasks": {"columns": ["a", "b"], "limit": 9, "crossed": True}}),
        ("target.classes", {"target": {"classes": ["1", "2"]}, "loss": {"name": "logistic"}}),
        ("features.date", {"features": [COLOUR | {"date": "day", "part": "weekday"}]}),
    ],
)
@pytest.mark.parametrize("format", [1, 2])
def test_it_is_told_to_upgrade_for_events_that_it_would_encode_wrongly(key, tables, format):
    problem = Problem.from_dict({"format": format, "tasks": {"limit": 9}} | tables)
    with pytest.raises(CoolnetError, match=f"has {key}, .*upgrade coolnet"):
        first_release_view(problem)


def test_its_calls_are_served_in_format_2_and_its_learner_is_refused(cluster):
    client, model = cluster.start(problem := VIEWABLE["sales"]), Model(problem)
    for each in (client, model):
        each.learn(["a"], [3.0], [["green", 2.0]])  # a level that it cannot know of
    with calling(cluster.address) as call:
        assert_readable(json.loads(call("GetProblem")[1]), problem)
        event = field(4, b"a"), field(5, bytes(4)), field(6, struct.pack("<2d", 1, 4))
        learned = call("Learn", *event, field(7, struct.pack("<d", 7)))
        assert learned[2] == model.learn(["a"], [7.0], [["blue", 4.0]]).tobytes()
        weights = model.weights()["a"]
        assert weights.pop("colour=green")
        assert call("GetWeights")[4] == struct.pack("<4d", *weights.values())
        with pytest.raises(grpc.RpcError, match=r"(?s)INVALID_ARGUMENT.*upgrade"):
            call("Heartbeat", field(1, b"its id"), service="Membership")
    assert_same(client, model)


def test_its_calls_are_served_on_its_own_state(cluster):
    shutil.copytree(FORMAT_1 / "state", cluster.state)
    shutil.copy(FORMAT_1 / "problem.toml", cluster.problem_file)
    with closing(sqlite3.connect(cluster.state / "state.db")) as state:
        (record,) = state.execute("SELECT record FROM problem").fetchone()
    problem = json.loads(msgspec.msgpack.decode(record[:-4]))  # as that release wrote it
    model = Model.load(cluster.state / "state.db")
    cluster.start_coordinator()
    cluster.start_learner()
    client = cluster.client()
    eventually(lambda: (status := client.status())["learners"] and not status["backlog"])
    task, features = model.weights().tasks[0], np.zeros(len(problem["features"]))
    row = [each["levels"][0] if each.get("levels") else 0.0 for each in problem["features"]]

    with calling(cluster.address) as call:
        tables = json.loads(call("GetProblem")[1])
        assert tables["rule"] in ({}, {"name": "adaptive"})  # its default, which may be spelled out
        assert tables | {"rule": {}} == problem

        target = struct.pack("<d", 1.0)
        event = field(4, task.encode()), field(5, bytes(4)), field(6, features.tobytes())
        learned = call("Learn", field(1, b"old"), *event, field(7, target))
        assert learned[2] == model.learn([task], [1.0], [row]).tobytes()
        position = call("GetPosition", field(1, b"old"))
        assert (fields(position[1])[1], position[3]) == (1, zlib.crc32(target))

        served = call("Predict", field(1, task.encode()), field(2, features.tobytes()))
        offer = model.predict(task, row)
        assert double(served[2]) == offer.value
        outcome = field(1, served[1]), b"\x11" + target
        assert [call("Feedback", *outcome), call("Feedback", *outcome)] == [{1: 1}, {}]
        model.feedback(offer.id, 1.0)

        assert call("GetWeights")[4] == model.weights().values.tobytes()
        assert fields(call("GetStatus")[1])[1] == model.status()["events"]
        with pytest.raises(grpc.RpcError, match="INVALID_ARGUMENT"):
            call("Feedback", field(1, b"1-unknown"), b"\x11" + target)


@pytest.fixture(scope="module")
def first_release(tmp_path_factory):
    """Its few kernels are quicker left uncompiled."""
    return release(FIRST, tmp_path_factory.mktemp("first-release"), NUMBA_DISABLE_JIT="1")


PROGRAM = """if True:
    import json, sys, coolnet
    client = coolnet.Client(sys.argv[1], wait=100)
    tasks, targets, features = json.loads(sys.argv[2])
    made = client.learn(tasks, targets, features).tolist()
    served = client.predict(tasks[0], features[0])
    assert client.feedback(served.id, 2.0)
    print(json.dumps([*made, served.value, *client.weights().values.ravel()]))
"""


def assert_its_program_works(first_release, address, model, tasks, targets, features):
    printed = first_release("-c", PROGRAM, address, json.dumps([tasks, targets, features]))
    made, served = model.learn(tasks, targets, features), model.predict(tasks[0], features[0])
    model.feedback(served.id, 2.0)
    assert json.loads(printed) == [*made, served.value, *model.weights().values.ravel()]


def test_its_own_code_learns_as_ours_does(first_release, cluster):
    def its_cool(*arguments, status=0):
        where = "--coordinator", cluster.address
        return first_release(*COOL[1:], *arguments, *where, status=status)

    client, model = cluster.start(problem := VIEWABLE["sales"]), Model(problem)
    rows = [f"s{n % 3},{n % 11},{COLOUR['levels'][n % 2]},{n % 5}.5" for n in range(40)]
    (path := cluster.folder / "sales.csv").write_text("\n".join(["shop,sold,colour,price", *rows]))
    its_cool("replay", path)
    model.learn(path)
    assert its_cool("weights") == cluster.cool("weights").stdout
    events = ["s0", "new"], [4.0, 9.0], [["blue", 1.0], ["red", 3.0]]
    assert_its_program_works(first_release, cluster.address, model, *events)
    assert json.loads(its_cool("status", "--json"))["events"] == 43
    assert "too old for the cluster's problem: upgrade" in its_cool("learner", status=2)
    assert_same(client, model)


def test_its_own_code_works_against_a_site_for_pairs_with_features(first_release, cluster):
    address, problem = f"127.0.0.1:{closed_port()}", VIEWABLE["pairs"]
    cluster.start_coordinator(problem=problem)
    where = "--coordinator", cluster.address, "--listen", address
    cluster.spawn("site", *where, "--state", cluster.folder / "site")
    events = json.dumps([[["p0", "p1"], ["p1", "new"]], [4.0, 9.0], [[1.0], [2.0]]])
    printed = json.loads(first_release("-c", PROGRAM, address, events))
    assert printed[0] == Model(problem).learn([("p0", "p1")], [4.0], [[1.0]])[0]
    client = cluster.client()
    eventually(lambda: client.status()["events"] == 3)


def test_its_own_learner_gives_our_weights_beside_one_of_ours(first_release, cluster):
    cluster.spawn("learner", "--coordinator", cluster.address, env=first_release.variables)
    cluster.start_learner()
    for kind in [
        ("pooled", "squared"),
        ("hemimetric", "posted-price"),
        ("linear", "absolute", "paper"),
    ]:
        problem, cluster.state = problem_of(*kind), cluster.folder / kind[0]
        cluster.start_coordinator("--learner-timeout", 60, problem=problem)
        client, model, stream = cluster.client(), Model(problem), stream_for(problem, 60)
        eventually(lambda client=client: client.status()["learners"] == 2)
        for each in (client, model):
            offers = [
                each.predict(task, row) for task, _, row in zip(*stream.part(0, 8), strict=True)
            ]
            each.learn(*stream)
            for offer in offers:
                each.feedback(offer.id, 1.5)
        assert_same(client, model)
        assert client.status()["coverage"] == pytest.approx(model.status()["coverage"], abs=0.05)
        assert "learner lost" not in cluster.coordinator.log.read_text()
        cluster.kill(cluster.coordinator)


def test_its_own_code_shows_the_advice_to_upgrade(first_release, cluster):
    cluster.start_coordinator(problem=Problem.load(FORMAT_2 / "crossed.toml"))
    where = "--coordinator", cluster.address, "--wait", 100
    assert "upgrade coolnet" in first_release(*COOL[1:], "status", *where, status=1)
