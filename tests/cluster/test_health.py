"""Health watchers, however many, leave both servers free to work."""

from contextlib import closing

import grpc
import pytest
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthStub

from cases import assert_same, problem_of, stream_for
from coolnet import Model
from processes import closed_port, eventually

PROBLEM = problem_of("pooled", "squared")


def watch(channel, service):
    request = HealthCheckRequest(service=service)
    return HealthStub(channel).Watch(request, timeout=120, wait_for_ready=True)


def test_watchers_take_no_call_slots_and_hear_only_of_changes(cluster):
    address, stream, model = f"127.0.0.1:{closed_port()}", stream_for(PROBLEM, 50), Model(PROBLEM)
    learner = cluster.start_learner("--listen", address)
    with (
        closing(grpc.insecure_channel(address)) as to_learner,
        closing(grpc.insecure_channel(cluster.address)) as to_coordinator,
    ):
        of_learner, of_coordinator = [], []
        for _ in range(500):
            of_learner.append(watch(to_learner, "coolnet.v1.Learner"))
            assert next(of_learner[-1]).status == HealthCheckResponse.NOT_SERVING
        cluster.start_coordinator(problem=PROBLEM)
        assert {next(each).status for each in of_learner} == {HealthCheckResponse.SERVING}

        working, stub = (
            HealthCheckRequest(service="coolnet.v1.Coordinator"),
            HealthStub(to_coordinator),
        )
        eventually(lambda: stub.Check(working, timeout=9).status == HealthCheckResponse.SERVING)
        for number in range(1000):  # half of them leave while others arrive
            of_coordinator.append(watcher := watch(to_coordinator, working.service))
            if number % 2:
                of_coordinator.pop().cancel()
            else:
                assert next(watcher).status == HealthCheckResponse.SERVING
        client = cluster.client(wait=20)
        client.learn(*stream)
        model.learn(*stream)
        assert_same(client, model)

        assert next(watch(to_learner, "other")).status == HealthCheckResponse.SERVICE_UNKNOWN
        with pytest.raises(grpc.RpcError, match="NOT_FOUND"):
            stub.Check(HealthCheckRequest(service="other"))
        learner.terminate()
        assert learner.wait(30) == 0
        assert {next(each).status for each in of_coordinator} == {HealthCheckResponse.NOT_SERVING}
