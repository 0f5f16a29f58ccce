"""The two promises: released programs keep working, and released files keep opening."""

import dataclasses
import inspect
import json
import re
import shutil
from pathlib import Path

import click
import numpy as np
import pytest
from google.protobuf.descriptor_pb2 import FileDescriptorProto
from msgspec import inspect as schemas

import coolnet
from commands import cool_json
from coolnet._cli import cool as commands
from coolnet._paper import experiments
from coolnet_common.model.results import PartitionStatus
from coolnet_coordinator.cluster import metrics
from coolnet_coordinator.cluster.metrics import _StatusCollector
from coolnet_proto.v1 import coordinator_pb2, learner_pb2, rows_pb2, site_pb2

ROOT = Path(__file__).parents[2]
RELEASED = ROOT / "tests" / "released"
SURFACE = (RELEASED / "surface.txt").read_text().splitlines()
FORMAT_1, FORMAT_2 = RELEASED / "format-1", RELEASED / "format-2"


def parameters(name, function):
    yield f"python {name}"
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        where = "keyword" if each.kind == each.KEYWORD_ONLY else place
        default = "required" if each.default is each.empty else f"default {each.default!r}"
        if each.name != "self":
            yield f"python {name} {each.name} | {where}, {default}"


def python_surface():
    for name in coolnet.__all__:
        exported = getattr(coolnet, name)
        if inspect.isfunction(exported) or name in ("Model", "Client", "Site"):
            yield from parameters(name, exported)
        if not inspect.isclass(exported):
            continue
        if issubclass(exported, Exception):
            yield from (f"python {name} | is {base.__name__}" for base in exported.__bases__)
        elif dataclasses.is_dataclass(exported):
            yield from (f"python {name} {field.name}" for field in dataclasses.fields(exported))
            yield from (f"python {name} {each}" for each in dir(exported) if each[:3] == "to_")
        else:
            for member, value in inspect.getmembers(exported):
                if inspect.isroutine(value) and not member.startswith("_"):
                    yield from parameters(f"{name} {member}", value)
                elif isinstance(value, property) and not member.startswith("_"):
                    yield f"python {name} {member}"


def command_surface():
    for name, command in commands.commands.items():
        yield f"command {name}"
        for each in command.params:
            shape = f"takes {0 if getattr(each, 'is_flag', 0) else each.nargs}"
            shape += ", required" * each.required
            if isinstance(each, click.Argument):
                yield f"command {name} | argument {command.params.index(each)} {shape}"
            else:
                for flag in each.opts + each.secondary_opts:
                    yield f"command {name} {flag} | {shape}, {each.envvar}"
            for choice in getattr(each.type, "choices", ()):
                yield f"command {name} | {each.opts[0]} may be {choice}"


def problem_surface(schema=None, key=""):
    schema = schema or schemas.type_info(coolnet.Problem)
    if isinstance(schema, schemas.StructType):
        for field in schema.fields:
            inner = f"{key} {field.name}"
            if field.required or not hasattr(field.default, "__struct_fields__"):
                yield f"problem{inner} | {'required' if field.required else repr(field.default)}"
            yield from problem_surface(field.type, inner)
    elif isinstance(schema, schemas.LiteralType):
        yield from (f"problem{key} {value}" for value in schema.values)
    elif isinstance(schema, schemas.UnionType) and isinstance(schema.types[0], schemas.StructType):
        yield from problem_surface(schema.types[0], key)
    elif inner := getattr(schema, "type", None) or getattr(schema, "item_type", None):
        yield from problem_surface(inner, key)


def proto_surface():
    for module in (coordinator_pb2, learner_pb2, rows_pb2, site_pb2):
        parsed = FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb)
        for service in parsed.service:
            for rpc in service.method:
                sides = [
                    (rpc.client_streaming, rpc.input_type),
                    (rpc.server_streaming, rpc.output_type),
                ]
                shape = " to ".join("stream " * many + kind for many, kind in sides)
                yield f"proto {service.name} {rpc.name} | in {parsed.package}, {shape}"
        for message in parsed.message_type:
            for field in message.field:
                kind = field.type_name or field.Type.Name(field.type)
                label = field.Label.Name(field.label)
                yield f"proto | {message.name}.{field.name} = {field.number}, {label} {kind}"


def metric_surface():
    status = coolnet.Model(coolnet.Problem.load(FORMAT_1 / "problem.toml"))._backend.status
    for family in _StatusCollector(status).collect():
        yield f"metric {family.samples[0].name}"
    for of, families in (("site", metrics._OF_SITES), ("partition", metrics._OF_PARTITIONS)):
        for kind, key, _ in families:
            yield f"metric coolnet_{of}_{key}" + "_total" * (kind.__name__ == "CounterMetricFamily")
    yield from (f"metric coolnet_{key}" for key in metrics._OF_THIS_SITE)


def assert_released(kind, lines):
    released, current = {line for line in SURFACE if line.split()[0] == kind}, set(lines)
    # An argument that was required may get a default: every call that worked still does.
    optional = {re.sub(r"default .*", "required", line) for line in current}
    assert not released - current - optional, "this breaks programs written against a release"
    assert not current - released, "add what is new to surface.txt, and to the manual"


@pytest.mark.parametrize(
    "surface", [python_surface, command_surface, problem_surface, proto_surface, metric_surface]
)
def test_the_public_surface_is_the_released_one(surface):
    assert_released(surface.__name__.removesuffix("_surface"), surface())


def json_keys(name, value):
    if isinstance(value, list) and value:
        yield from json_keys(name, value[0])
    for key in value if isinstance(value, dict) else ():
        yield f"json {name} {key}"
        yield from json_keys(f"{name} {key}", value[key])


def json_surface(cluster):
    cluster.start(coolnet.Problem.load(ROOT / "examples" / "problem.toml"))
    where, stream = ("--coordinator", cluster.address), "from,to,cost\na,b,1\na,a,1\n"
    models = ("--task", "from", "--target", "cost", "--regret", "best")
    served = cool_json("predict", "a", "b", *where)
    with coolnet.Site(cluster.address, cluster.folder / "site", wait=120) as site:
        site.learn([("a", "b")], [1.0])
        site.sync()
        of_site = list(json_keys("status", site.status()))
    results = {
        "run": cool_json("run", "-", *models, input=stream + ",a,1\n"),
        "replay": cool_json("replay", "-", *where, input=stream),
        "status": cool_json("status", *where),
        "predict": served,
        "feedback": cool_json("feedback", served["id"], "--target", 1, *where),
        "forget": cool_json("forget", "nobody", *where),
        "project": cool_json("project", "-", input="0,1\n2,0\n"),
        "reproduce": cool_json("reproduce", cwd=cluster.folder),
    }
    of_site += [f"json status partitions {key}" for key in PartitionStatus.__annotations__]
    return of_site + [line for name, result in results.items() for line in json_keys(name, result)]


def test_the_json_keys_are_the_released_ones(cluster, monkeypatch):
    monkeypatch.setattr(experiments, "SEEDS", 2)  # a small `cool reproduce` has the same keys
    monkeypatch.setattr(experiments, "HORIZON", 20)
    assert_released("json", json_surface(cluster))


def test_the_manual_names_everything_public():
    pages = {"python": "python sites", "command": "cli", "json": "cli sites", "proto": "grpc"}
    pages |= {"problem": "problem structures", "metric": "deployment sites"}
    for line in SURFACE:
        kind, *names = line.partition("|")[0].split()
        text = "".join(
            (ROOT / f"docs/{page}.md").read_text("utf-8") for page in pages[kind].split()
        )
        assert set(names) <= set(re.findall(r"[\w-]+", text)), line


def test_a_state_of_format_1_opens_whole(cluster):
    """It has a checkpoint, a journal after it, an unfinished stream and an open prediction."""
    expected = json.loads((FORMAT_1 / "expected.json").read_text())
    shutil.copytree(FORMAT_1 / "state", cluster.state)
    shutil.copy(FORMAT_1 / "problem.toml", cluster.problem_file)
    cluster.start_coordinator()
    cluster.start_learner()
    client, model = cluster.client(), coolnet.Model.load(FORMAT_1 / "state" / "state.db")
    for each in (client, model):
        weights = each.weights()
        assert (weights.tasks, weights.counters.tolist()) == (
            expected["tasks"],
            expected["counters"],
        )
        np.testing.assert_allclose(weights.values, expected["weights"], rtol=1e-9, atol=1e-12)
        assert each.status()["mean_loss"] == pytest.approx(expected["mean_loss"])
        assert not each.feedback(expected["settled_id"], 1.0)
        assert each.feedback(expected["open_id"], 1.0)
    replayed = cool_json("replay", FORMAT_1 / "events.csv", "--coordinator", cluster.address)
    assert replayed["resumed_after"] == expected["replayed"] < replayed["events"]


@pytest.mark.parametrize("path", sorted(FORMAT_1.glob("*.db")), ids=lambda path: path.stem)
def test_each_structures_saved_model_goes_on_as_it_did(path):
    expected = json.loads(path.with_suffix(".json").read_text())
    predictions = coolnet.Model.load(path).learn(*expected["events"])
    np.testing.assert_allclose(predictions, expected["predictions"], atol=1e-3)


@pytest.mark.parametrize("path", sorted(FORMAT_2.glob("*.db")), ids=lambda path: path.stem)
def test_a_saved_model_of_format_2_goes_on_as_it_did(path):
    """The tables are synthetic. Between them they use every part of the filter's state."""
    expected, model = json.loads(path.with_suffix(".json").read_text()), coolnet.Model.load(path)
    assert model.problem == coolnet.Problem.load(path.with_suffix(".toml"))
    assert model.weights().names == expected["names"]
    np.testing.assert_allclose(model.weights().values, expected["weights"], rtol=1e-9, atol=1e-12)
    # That release sized intervals by the usual task's noise, and seeded its offers' draws
    # otherwise.
    is_price = model.problem.loss.name == "posted-price"
    of_widths, of_predictions = (1e-6, 0.05) if is_price else (0.1, 1e-3)
    widths = np.diff(model.predict_interval(expected["table"]))
    np.testing.assert_allclose(widths, np.diff(expected["intervals"]), rtol=of_widths)
    predictions = model.learn(expected["table"])
    np.testing.assert_allclose(predictions, expected["predictions"], rtol=of_predictions)


def test_a_sites_state_and_its_coordinators_open_whole(cluster):
    """The site has shared some events, holds more that it has not, and has an open prediction."""
    expected = json.loads((FORMAT_2 / "sites" / "expected.json").read_text())
    shutil.copytree(FORMAT_2 / "sites" / "coordinator", cluster.state)
    folder = shutil.copytree(FORMAT_2 / "sites" / "site", cluster.folder / "site")
    shutil.copy(FORMAT_2 / "sites" / "problem.toml", cluster.problem_file)
    with coolnet.Site(cluster.address, folder, sync_every=None, wait=120) as site:
        np.testing.assert_allclose(site.weights().values, expected["weights"], rtol=1e-6)
        assert site.status()["site"]["unshared_events"] == expected["unshared"]
        assert site.feedback(expected["open_id"], 1.0)
        cluster.start_coordinator()
        assert cluster.client().status()["events"] == expected["shared"]
        site.sync()
    assert cluster.client().status()["events"] == expected["shared"] + expected["unshared"] + 1
