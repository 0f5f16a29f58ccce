"""Calls that are large, slow or far apart, and errors that cross processes."""

import os
import pickle
import socket
import ssl
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPSConnection
from pathlib import Path

import numpy as np
import pytest

import coolnet
from coolnet import CoolnetError, InputError, Model, Problem
from coolnet._api.backends import remote
from coolnet_common.model.events import Batch, EventError
from coolnet_common.model.tasks import TaskSpace
from coolnet_coordinator.structures.metric import Metric
from processes import closed_port, cool

OPEN = Problem.from_dict({"tasks": {"limit": 100_000}})


@pytest.mark.parametrize(
    "error", [EventError(3, "why"), InputError("why"), coolnet.UnavailableError("why")]
)
def test_errors_survive_pickling(error):
    copy = pickle.loads(pickle.dumps(error))
    assert (type(copy), str(copy), vars(copy)) == (type(error), str(error), vars(error))


def test_each_name_is_looked_up_twice_however_a_call_is_cut(monkeypatch):
    looked_up, resolve = [], TaskSpace.resolve

    def counting(self, names, codes):
        looked_up.append(len(names))
        return resolve(self, names, codes)

    monkeypatch.setattr(TaskSpace, "resolve", counting)
    Model(OPEN).learn(range(20_000), np.ones(20_000))
    assert len(looked_up) > 3
    assert sum(looked_up) == 2 * 20_000


def test_a_forgotten_stream_is_told_so(monkeypatch):
    monkeypatch.setattr("coolnet_coordinator.ledger.tally.MAX_STREAMS", 2)
    backend = Model(OPEN)._backend
    batch = Batch(["a"], np.zeros((1, 1), int), np.empty((1, 0)), np.ones(1))
    with pytest.raises(CoolnetError, match="older one"):
        backend.send(batch, "first", 1, False)
    for stream in ("first", "second", "third"):
        backend.send(batch, stream, 0, False)
    with pytest.raises(CoolnetError, match="forgotten, as 2 others"):
        backend.send(batch, "first", 1, False)


def test_an_id_from_another_process_names_the_fork(monkeypatch):
    model, parent = Model(OPEN), Model(OPEN)
    with monkeypatch.context() as forked:
        forked.setattr(os, "getpid", lambda: -1)
        served = model.predict("a")
        assert model.feedback(served.id, 1.0)
    with pytest.raises(InputError, match="after a fork"):
        parent.feedback(served.id, 1.0)


def test_predictions_are_served_during_a_round(monkeypatch):
    tasks = {"columns": ["from", "to"], "names": ["a", "b", "c"]}
    tables = {"tasks": tasks, "structure": {"name": "hemimetric"}, "weights": {"upper": 9}}
    model, served, load = Model(Problem.from_dict(tables)), [], Metric._load

    def load_slowly(*arguments):
        served.append(other.submit(model.predict, ("a", "b")).result(timeout=60).value)
        load(*arguments)

    with ThreadPoolExecutor(1) as other:
        monkeypatch.setattr(Metric, "_load", load_slowly)
        model.learn([("a", "b")], [5.0])
    assert len(served) == 1
    assert 0 < served[0] <= 9


def slowly(tasks, values, weights, gap):
    time.sleep(0.1)
    return values, 0.0


def test_slow_rounds_cost_no_prediction_and_a_large_message_fails_at_once(cluster, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([*sys.path, str(Path(__file__).parent)]))
    structure = {"name": "custom", "projection": "test_calls:slowly"}
    tables = {"tasks": {"limit": 2}, "structure": structure, "coordination": {"period": 1}}
    client = cluster.start(Problem.from_dict(tables))
    monkeypatch.setattr(remote, "_DEADLINE_SECONDS", 1.0)
    assert np.isfinite(client.learn(["a"] * 15, [1.0] * 15)).all()
    with pytest.raises(InputError, match="past the limit of 4,194,304"):
        client.predict("a" * 5_000_000)


def test_a_silent_peer_of_the_metrics_port_holds_nothing_up(cluster):
    cool("credentials", keys := cluster.folder / "keys")
    address = ("127.0.0.1", closed_port())
    flags = ["--credentials", keys / "coordinator", "--metrics", f"127.0.0.1:{address[1]}"]
    cluster.start_coordinator(*flags, problem=OPEN)
    cluster.client(credentials=keys / "client")
    context = ssl.create_default_context(cafile=keys / "client/ca.pem")
    context.load_cert_chain(keys / "client/cert.pem", keys / "client/key.pem")
    context.check_hostname = False
    with socket.create_connection(address):
        with closing(HTTPSConnection(*address, context=context, timeout=8)) as scraper:
            scraper.request("GET", "/metrics")
            assert b"coolnet_events_total 0" in scraper.getresponse().read()
        cluster.coordinator.terminate()
        assert cluster.coordinator.wait(60) == 0
