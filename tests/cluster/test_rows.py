"""Plain rows mean what they do to `Model`, from JSON and from a client in another language."""

import json
import math
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import grpc
import numpy as np
import pandas as pd
import pytest
from google.protobuf import json_format, message_factory
from google.protobuf.descriptor_pool import DescriptorPool
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

from cases import assert_same, problem_of
from coolnet import InputError, Model, Problem
from coolnet._api.rows import tables
from coolnet._api.rows.service import RowsService
from coolnet_coordinator.cluster.service import CoordinatorService
from coolnet_proto.v1 import rows_pb2 as pb
from processes import closed_port, cool, eventually

ROOT = Path(__file__).parents[2]
MANUAL = (ROOT / "docs/grpc.md").read_text("utf-8")
SERIES = Problem.from_dict(tomllib.loads(re.search(r"(?s)```toml\n(.*?)```", MANUAL)[1]))

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def synthetic(count):
    """Rows in many spellings. The colour `teal` comes late, and some rows have no price at all."""
    random = np.random.default_rng(0)
    for k, day in enumerate(pd.date_range("2023-01-02", periods=count, freq="37h")):
        ends = random.permutation(list("abcd"))
        row = {
            "store": [7, "7", " north", 12345678901, True][k % 5],
            "item": ["tea", "jam"][k % 2],
            "when": f"{day:%d/%m/%Y %H:%M}",
            "date": f"{day:%Y-%m-%d}",
            "colour": ["red", "Blue", None, 3, "teal" if k > 200 else "red", "blue"][k % 6],
            "price": [random.normal(), "$2.50", None, "n/a", 4, "yes", False][k % 7],
            "sales": [random.uniform(1, 9), "3.25", 5][k % 3],
            "state": ["kept", "Lost", "KEPT", "lost"][k % 4],
            "from": str(ends[0]),
            "to": str(ends[1]),
            "notes": {"nested": ["and ignored"]},
        }
        yield {name: cell for name, cell in row.items() if name != "price" or k % 11 != 5}


ROWS = list(synthetic(300))
_COLOUR = {"name": "colour", "levels": ["red", "blue"], "limit": 6}
_WHEN = {"date": "when", "spelling": "dmy"}
_SHOPS = {
    "format": 2,
    "tasks": {"columns": ["store"], "limit": 5},
    "target": {"column": "sales"},
    "features": [
        {"name": "price"},
        _COLOUR,
        _WHEN | {"name": "day", "part": "weekday", "levels": ["Monday", "Sunday"]},
        _WHEN | {"name": "hour", "part": "hour", "wave": "sin1"},
    ],
}
_CLASSES = {"column": "state", "classes": ["kept", "lost"]}
_SALES = {"target": {"column": "sales"}}
PROBLEMS = {
    "filter": Problem.from_dict(_SHOPS),
    "classes": Problem.from_dict(_SHOPS | {"target": _CLASSES, "loss": {"name": "logistic"}}),
    "crossed": Problem.from_dict(
        _SHOPS | {"tasks": {"columns": ["store", "item"], "crossed": True, "limit": 20}}
    ),
    "pairs": problem_of("hemimetric", **_SALES),
    "prices": problem_of("hemimetric", "posted-price", "filter", **_SALES),
    "gradient": problem_of("hemimetric", "gradient", "paper", **_SALES),
    "series": SERIES,
}


def serving(model):
    """Calls from JSON to JSON, on the service over a model's own ledger."""
    ledger, live = model._backend.ledger, model._backend._live
    service = RowsService(CoordinatorService(ledger, live, ledger.status), ledger, live)

    def call(method, **fields):
        kind = pb.DESCRIPTOR.services_by_name["Rows"].methods_by_name[method].input_type
        request = json_format.ParseDict(fields, message_factory.GetMessageClass(kind)())
        answer = getattr(service, method)(request, None)
        if method == "Forecast":
            return list(map(json_format.MessageToDict, answer))
        return json_format.MessageToDict(answer)

    return call


def as_printed(forecast):
    return [row | {"date": str(row["date"])} for row in forecast.to_pylist()]


@pytest.mark.parametrize("case", PROBLEMS)
def test_rows_give_the_weights_and_predictions_of_a_model(case):
    model, served = Model(PROBLEMS[case]), Model(PROBLEMS[case])
    call, expected = serving(served), model.learn(ROWS[:280])
    for start in range(0, 280, 70):
        answer = call("Learn", stream="s", position=start, rows=ROWS[start : start + 70])
        np.testing.assert_array_equal(np.double(answer["predictions"]), expected[start:][:70])
    assert call("Learn", stream="s", position=278, rows=ROWS[278:280])["predictions"] == ["NaN"] * 2
    assert call("Learn", stream="s")["position"]["totals"]["events"] == "280"
    assert_same(served, model)

    assert call("Score", rows=ROWS)["predictions"] == model.predict_many(ROWS).tolist()
    if case != "gradient":
        scored, ends = call("Score", rows=ROWS, interval=0.5), model.predict_interval(ROWS, 0.5)
        assert [scored["lower"], scored["upper"]] == ends.T.tolist()
    for row in ROWS[281:290]:
        task = [row[column] for column in model.problem.tasks.columns]
        offer, answer = model.predict(task, row := {"price": None} | row), call("Predict", row=row)
        assert answer.get("prediction", 0) == offer.value
        outcome = {"prices": {"accepted": False}, "classes": {"target": row["state"]}}.get(
            case, {"target": row["sales"]}
        )
        model.feedback(offer.id, **({"gradient": [0.5]} if case == "gradient" else outcome))
        outcome = {"gradient": {"values": [0.5]}} if case == "gradient" else outcome
        counted = [call("Feedback", id=answer["id"], **outcome).get("counted") for _ in range(2)]
        assert counted == [True, None]
    assert_same(served, model)


def test_a_forecast_comes_in_chunks_and_each_caller_gets_its_warnings(monkeypatch):
    call = serving(model := Model(SERIES))
    with pytest.raises(InputError, match="learned nothing yet"):
        call("Forecast", horizon=1)
    model.learn(ROWS)
    monkeypatch.setattr(tables, "CHUNK_BYTES", 500)
    for _ in range(2):
        chunks = call("Forecast", horizon=5, interval=0.6)
        assert [row for each in chunks for row in each["rows"]] == as_printed(
            model.forecast(5, level=0.6)
        )
        assert len(chunks) > 1
        assert "'price' is not given" in chunks[0]["warnings"][0]
    future = [{"date": "2024-06-03", "price": 2}]
    (chunk,) = call("Forecast", future=future)
    assert chunk["rows"] == as_printed(model.forecast(1, future))
    with pytest.raises(InputError, match="row 2: 'date' is not a date"):
        call("Forecast", future=[*future, {"date": "soon"}])
    with pytest.raises(InputError, match="needs the series rule"):
        serving(Model(PROBLEMS["filter"]))("Forecast", horizon=1)


@pytest.mark.parametrize(
    ("cells", "told"),
    [
        ({"price": "cheap"}, "'price' is not a number: found 'cheap'"),
        ({"price": math.inf}, "'price' is infinite"),
        ({"price": [1]}, "'price' must be text, a number"),
        ({"when": "31/31/2023"}, "'when' is not a date"),
        ({"state": "maybe"}, "'state' is neither of target.classes"),
        ({"state": None}, "'state' is missing"),
        ({"store": " "}, "'store' is missing"),
        ({"store": 2**53 + 1}, "'store' is too large to be exact"),
        ({"colour": -(2**60)}, "'colour' is too large to be exact"),
        ({"store": "Total"}, "a row of totals: found 'Total' in 'store'"),
        ({"store": "a sixth"}, ".*limit"),
    ],
)
def test_a_bad_row_is_named_and_nothing_changes(cells, told):
    call = serving(model := Model(PROBLEMS["classes"]))
    with pytest.raises(InputError, match=f"^the request, row 7: {told}") as caught:
        call("Learn", rows=[*ROWS[:5], ROWS[0] | {"store": "fifth"}, ROWS[0] | cells, *ROWS[:5]])
    assert caught.value.index == 6
    assert (model.status()["events"], model.weights().tasks) == (0, [])


def test_names_match_as_a_files_do_and_misspellings_are_pointed_out():
    call = serving(model := Model(PROBLEMS["classes"]))
    call("Learn", rows=ROWS)
    row = dict(ROWS[0])
    price = row.pop("price")
    scored = call("Score", rows=[ROWS[0], row | {"Price ": price}, ROWS[0] | {"PRICE": 9}])
    assert scored["predictions"] == model.predict_many(ROWS[:1] * 3).tolist()
    offer = call("Predict", row=ROWS[0])["id"]
    for method, fields, told in [
        ("Score", {"rows": [row | {"prize": 1}]}, "no column 'price'; did you mean 'prize'"),
        ("Score", {"rows": [row | {"Price": 1, "PRICE": 2}]}, "row 1: both .* stand for 'price'"),
        ("Score", {"rows": [{}] * 100_001}, "past the limit of 100,000"),
        ("Predict", {"row": row | {"prize": 1}}, "'price' is missing; is 'prize' meant"),
        ("Predict", {"row": ROWS[0] | {"store": None}}, "^'store' is missing"),
        ("Feedback", {"id": offer, "target": "maybe"}, "^'state' is neither of target.classes"),
        ("Feedback", {"id": offer}, "takes one outcome"),
    ]:
        with pytest.raises(InputError, match=told):
            call(method, **fields)


def test_rows_follow_a_problem_that_is_replaced_while_it_is_served():
    call = serving(model := Model(PROBLEMS["filter"]))
    call("Learn", rows=ROWS)
    expected = call("Predict", row=ROWS[0])["prediction"]
    renamed = _SHOPS | {"tasks": {"columns": ["shop"], "limit": 5}}
    model._backend.ledger.problem = Problem.from_dict(renamed)
    assert call("Predict", row=ROWS[0] | {"store": None, "shop": 7})["prediction"] == expected


def test_a_server_that_gets_no_rows_loads_no_arrow():
    script = "import sys, coolnet._api.rows.service; assert 'pyarrow' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True)


def grpcurl(address, name, text):
    """As that program does: learn the types by reflection, and go from JSON to JSON."""
    with grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)]) as channel:
        database, (service, method) = ProtoReflectionDescriptorDatabase(channel), name.split("/")
        asked = health_pb2.HealthCheckRequest(service=service)
        check = health_pb2_grpc.HealthStub(channel).Check
        eventually(lambda: check(asked, timeout=120, wait_for_ready=True).status == 1)
        assert service in database.get_services()
        rpc = DescriptorPool(database).FindServiceByName(service).methods_by_name[method]
        request, answer = map(message_factory.GetMessageClass, (rpc.input_type, rpc.output_type))
        call = channel.unary_stream(f"/{name}", request.SerializeToString, answer.FromString)
        (reply,) = call(json_format.Parse(text, request()), timeout=120)
        return json_format.MessageToDict(reply)


def test_the_manuals_calls_hold_on_a_coordinator_and_a_site_and_outlive_a_kill(cluster):
    client, at_site = cluster.start(SERIES), f"127.0.0.1:{closed_port()}"
    flags = ["--coordinator", cluster.address, "--state", cluster.folder / "site"]
    site = cluster.spawn("site", *flags, "--listen", at_site, "--sync-every", 3600)
    calls = re.findall(r"(?ms)^(grpcurl .*?)\n((?:# [^\n]*\n)+)", MANUAL)
    calls = [(shlex.split(command.replace("\\\n", "")), shown) for command, shown in calls]
    assert len(calls) == len(pb.DESCRIPTOR.services_by_name["Rows"].methods)
    for address in (at_site, cluster.address):
        offer = ""
        for (*_, text, _, name), shown in calls:
            answer = grpcurl(address, name, text.replace("ID", offer))
            offer = answer.get("id", offer)
            pattern = re.escape("".join(shown.replace("#", "").split()).replace("ID", offer))
            printed = json.dumps(answer, sort_keys=True).replace(" ", "")
            assert re.fullmatch(pattern.replace(re.escape("..."), ".+"), printed)

    *_, text, _, learn = calls[0][0]
    before = client.weights().values.tobytes()
    cluster.kill(site), cluster.kill(cluster.coordinator)
    cluster.start_coordinator()
    assert client.weights().values.tobytes() == before
    site = cluster.spawn("site", *flags, "--listen", at_site, "--sync-every", 3600)
    for address in (at_site, cluster.address):
        assert grpcurl(address, learn, text)["predictions"] == ["NaN", "NaN"]
        with pytest.raises(grpc.RpcError) as caught:
            grpcurl(address, learn, text.replace("null", '"cheap"'))
        assert caught.value.code() == grpc.StatusCode.INVALID_ARGUMENT
        assert f"`{caught.value.details()}`" in " ".join(MANUAL.split())
        assert dict(caught.value.trailing_metadata())["coolnet-event"] == "1"
    cool("sync", "--coordinator", at_site)
    assert client.status()["events"] == 6
    site.terminate()
    assert site.wait() == 0


@pytest.mark.skipif(
    not shutil.which("grpc_tools_ruby_protoc") and "COOLNET_TEST_RUBY" not in os.environ,
    reason="needs gRPC for Ruby, which `make ruby` installs",
)
def test_a_client_in_ruby(cluster, tmp_path):
    protos = sorted(ROOT.glob("proto/coolnet_proto/v1/*.proto"))
    outputs = [f"--ruby_out={tmp_path}", f"--grpc_out={tmp_path}"]
    subprocess.run(["grpc_tools_ruby_protoc", "-I", ROOT / "proto", *outputs, *protos], check=True)
    client, model, file = cluster.start(SERIES), Model(SERIES), tmp_path / "sales.jsonl"
    for start, stop in ((0, 150), (150, 300)):  # the second run sends the first rows again
        file.write_text("".join(json.dumps(row) + "\n" for row in ROWS[:stop]))
        row = {"store": "north", "date": ROWS[stop - 1]["date"], "price": 2}
        arguments = [ROOT / "examples/rows.rb", cluster.address, file, json.dumps(row), "$4.50"]
        printed = subprocess.check_output(["ruby", "-I", tmp_path, *arguments], timeout=200)
        model.learn(ROWS[start:stop])
        interval, offer = model.predict_interval([row], 0.8)[0], model.predict("north", row)
        model.feedback(offer.id, 4.5)
        assert json.loads(printed) == {
            "prediction": offer.value,
            "interval": interval.tolist(),
            "counted": True,
            "forecast": as_printed(model.forecast(2)),
        }
    assert_same(client, model)
