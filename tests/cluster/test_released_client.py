"""A client of the first release, in wire bytes so that no change to ours can move it."""

import json
import shutil
import sqlite3
import struct
import zlib
from contextlib import closing
from pathlib import Path

import grpc
import msgspec
import numpy as np
import pytest
from google.protobuf.empty_pb2 import Empty
from google.protobuf.unknown_fields import UnknownFieldSet

from coolnet import Model
from processes import eventually

FORMAT_1 = Path(__file__).parents[1] / "released" / "format-1"


def field(number, data):
    assert len(data) < 128  # so that its length is one byte
    return bytes([number << 3 | 2, len(data)]) + data


def fields(message):
    return {each.field_number: each.data for each in UnknownFieldSet(Empty.FromString(message))}


def double(bits):
    return struct.unpack("<d", struct.pack("<Q", bits))[0]


def test_a_client_of_the_first_release_is_served(cluster):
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

    with closing(grpc.insecure_channel(cluster.address)) as channel:

        def call(method, *request):
            send = channel.unary_stream(f"/coolnet.v1.Coordinator/{method}")
            return fields(b"".join(send(b"".join(request), timeout=60)))

        # That client refuses a problem with a key that it does not know.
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
