"""A running cluster: membership, overload, malformed requests, operations and shutdown."""

import json
import os
import signal
import sys
import time
import urllib.request
from pathlib import Path

import grpc
import numpy as np
import pytest
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

from cases import assert_same, problem_of, stream_for
from coolnet import Model, UnavailableError
from coolnet_common.limits import MAX_BATCH_EVENTS, MAX_WAITING_CALLS
from coolnet_proto.v1 import coordinator_pb2 as pb
from coolnet_proto.v1 import learner_pb2
from coolnet_proto.v1.coordinator_pb2_grpc import CoordinatorStub
from coolnet_proto.v1.learner_pb2_grpc import LearnerStub
from processes import Cluster, closed_port, cool, cool_json, eventually

PROBLEM = problem_of("hemimetric")
STREAM = stream_for(PROBLEM, 400)
DIRECT = [("grpc.enable_http_proxy", 0)]


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    """Its learner starts first, and it has a proxy variable that must not be used."""
    cluster = Cluster(tmp_path_factory.mktemp("running"))
    cluster.metrics, cluster.learner = (f"127.0.0.1:{closed_port()}" for _ in range(2))
    proxied = os.environ | {"http_proxy": f"http://127.0.0.1:{closed_port()}", "no_proxy": ""}
    variables = {"COOLNET_COORDINATOR": cluster.address, "COOLNET_LISTEN": cluster.learner}
    cluster.spawn("learner", env=proxied | variables)
    cluster.start_coordinator("--metrics", cluster.metrics, problem=PROBLEM, env=proxied)
    cluster.client().learn(*STREAM)
    yield cluster
    cluster.close()


def request(**changes):
    fields = {"names": ["a", "b"], "tasks": np.int32([0, 1]).tobytes(), "targets": bytes(8)}
    return pb.LearnRequest(**fields | changes)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"tasks": np.int32([0, 2]).tobytes()}, "indices"),
        ({"tasks": np.int32([0, -1]).tobytes()}, "indices"),
        ({"tasks": b"\0"}, "bytes"),
        ({"targets": bytes(7)}, "bytes"),
        ({"features": bytes(8)}, "bytes"),
        ({"targets": np.float64([np.nan]).tobytes()}, "nan"),
        ({"names": ["a", "bb"]}, "unknown item 'bb'; did you mean 'b'"),
        ({"names": ["a", "é" * 900]}, "unknown item"),
        ({"stream": "s" * 2000}, "name"),
        ({"targets": bytes(8 * MAX_BATCH_EVENTS + 8)}, "limit"),
    ],
)
def test_a_malformed_batch_is_refused_and_changes_nothing(running, changes, cause):
    with grpc.insecure_channel(running.address, DIRECT) as channel:
        failure = CoordinatorStub(channel).Learn.future(request(**changes), timeout=30).exception()
    assert failure.code() == grpc.StatusCode.INVALID_ARGUMENT
    assert cause in failure.details()
    assert running.client().status()["events"] == 400


def test_a_request_from_another_session_is_fenced_off(running):
    stale = learner_pb2.ReceiveRequest(session=1, begin_for="someone else", slots=bytes(4))
    with grpc.insecure_channel(running.learner, DIRECT) as channel:
        failure = LearnerStub(channel).Receive(iter([stale]), timeout=30).exception()
    assert failure.code() == grpc.StatusCode.FAILED_PRECONDITION


def test_health_and_reflection_are_standard(running):
    cool("health", "coordinator", running.address, "--working")
    cool("health", "learner", running.learner, "--working")
    cool("health", "learner", f"127.0.0.1:{closed_port()}", status=1)
    with grpc.insecure_channel(running.address, DIRECT) as channel:
        database = ProtoReflectionDescriptorDatabase(channel)
        assert {"coolnet.v1.Coordinator", "grpc.health.v1.Health"} <= set(database.get_services())
        assert database.FindFileContainingSymbol("coolnet.v1.Coordinator").service


def test_metrics_and_status_agree_with_the_embedded_model(running):
    model = Model(PROBLEM)
    model.learn(*STREAM)
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    page = opener.open(f"http://{running.metrics}/metrics", timeout=30).read().decode()
    metrics = {
        line.split()[0]: float(line.split()[1]) for line in page.splitlines() if line[0] != "#"
    }
    status = cool_json("status", "--coordinator", running.address)
    assert metrics["coolnet_events_total"] == metrics["coolnet_rounds_total"] == 400
    assert metrics["coolnet_loss_total"] / 400 == pytest.approx(model.status()["mean_loss"])
    assert metrics["coolnet_learner_bytes_total"] > 0
    assert metrics["coolnet_projection_seconds_total"] > 0
    assert metrics["coolnet_learners_alive"] == status["learners"] == 1
    assert status["mean_loss"] == pytest.approx(model.status()["mean_loss"])
    assert "healthy" in running.cool("status").stdout


def test_logs_are_json_off_a_terminal(running):
    lines = running.coordinator.log.read_text().splitlines()
    events = [json.loads(line)["event"] for line in lines if not line.startswith("listening on")]
    assert "learner joined" in events


def test_a_busy_port_is_a_clear_error_and_makes_no_state(running, tmp_path):
    where = ["--listen", running.address, "--state", tmp_path / "state"]
    assert "already in use" in cool("coordinator", running.problem_file, *where, status=1).stderr
    assert "already in use" in running.cool("learner", "--listen", running.address, status=1).stderr
    assert not (tmp_path / "state").exists()


def test_an_absent_coordinator_is_a_clear_error():
    address = f"127.0.0.1:{closed_port()}"
    error = cool("status", "--coordinator", address, "--wait", 0.2, status=1).stderr
    assert f"{address} is unavailable: nothing listens there" in error


def test_without_learners_callers_are_told_to_retry_and_overload_pushes_back(cluster):
    client, model = cluster.start(PROBLEM), Model(PROBLEM)
    client.learn(*STREAM.part(0, 100))
    cluster.kill(cluster.learners[0])
    eventually(lambda: client.status()["state"] == "unavailable")
    with pytest.raises(UnavailableError, match="no learner is alive"):
        cluster.client(wait=0).learn(*STREAM.part(100))
    assert client.predict(("a", "b")).value == client.weights()["a", "b"]["weight"]

    with grpc.insecure_channel(cluster.address, DIRECT) as channel:
        learn = CoordinatorStub(channel).Learn
        calls = [learn.future(request(), timeout=60) for _ in range(4 * MAX_WAITING_CALLS)]
        statuses = {call.exception().code() for call in calls}
    assert statuses == {grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.RESOURCE_EXHAUSTED}

    cluster.start_learner()
    client.learn(*STREAM.part(100))
    model.learn(*STREAM)
    assert_same(client, model)


def test_a_learner_that_cannot_be_called_back_says_so(cluster):
    cluster.start_coordinator(problem=PROBLEM)
    learner = cluster.start_learner("--advertise", f"127.0.0.1:{closed_port()}")
    eventually(lambda: "--advertise" in learner.log.read_text())
    assert cluster.client().status()["learners"] == 0


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_servers_stop_cleanly_in_mid_stream(cluster, number, tmp_path):
    client, stream = cluster.start(PROBLEM), stream_for(PROBLEM, 20_000)
    path = stream.write(tmp_path / "stream.csv", PROBLEM)
    cluster.spawn("replay", path, "--coordinator", cluster.address)
    eventually(lambda: client.status()["events"])
    for process in (cluster.coordinator, cluster.learners[0]):
        process.send_signal(number)
        assert process.wait(60) == 0
    stored, model = Model.load(cluster.state / "state.db"), Model(PROBLEM)
    model.learn(*stream.part(0, stored.status()["events"]))
    assert_same(stored, model)


def alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize(
    ("number", "delay"), [(signal.SIGINT, 1.5), (signal.SIGTERM, 0.2), (signal.SIGKILL, 0.2)]
)
def test_cool_run_leaves_no_process_behind(cluster, number, delay, tmp_path, monkeypatch):
    stream = stream_for(PROBLEM, 20_000).write(tmp_path / "stream.csv", PROBLEM)
    cluster.problem_file.write_text(PROBLEM.to_toml())
    flags = ["--problem", cluster.problem_file, "--batch-size", 1, "--learners", 1]
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(scratch))
    run = cluster.spawn("run", stream, *flags)
    listing = Path(f"/proc/{run.pid}/task/{run.pid}/children")
    eventually(lambda: len(listing.read_text().split()) == 2)
    children = listing.read_text().split()
    time.sleep(delay)
    run.send_signal(number)
    assert run.wait(60) != 0
    eventually(lambda: not any(map(alive, children)), 30)
    assert number == signal.SIGKILL or not list(scratch.iterdir())
