"""The coordinator's RPCs. Errors become statuses in `coolnet_common.rpc.guard`."""

import hashlib
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from urllib.parse import unquote

import grpc
import numpy as np

from coolnet_common.arrays import pack_floats
from coolnet_common.errors import CoolnetError
from coolnet_common.limits import CHUNK_BYTES, MAX_WAITING_CALLS
from coolnet_common.model.results import Status
from coolnet_common.problem.file import encode_problem
from coolnet_common.rpc import messages
from coolnet_common.rpc.address import Address
from coolnet_common.rpc.guard import OverloadError
from coolnet_coordinator.cluster.membership import Membership
from coolnet_coordinator.ledger.ledger import Ledger
from coolnet_coordinator.ledger.live import Live
from coolnet_proto.v1 import coordinator_pb2 as pb
from coolnet_proto.v1.coordinator_pb2_grpc import CoordinatorServicer
from coolnet_proto.v1.learner_pb2 import HeartbeatRequest, HeartbeatResponse
from coolnet_proto.v1.learner_pb2_grpc import MembershipServicer

Context = grpc.ServicerContext


class CoordinatorService(CoordinatorServicer, MembershipServicer):
    """Calls that may wait are counted, so that they leave threads for heartbeats and status."""

    def __init__(
        self, ledger: Ledger, live: Live, membership: Membership, status: Callable[[], Status]
    ) -> None:
        self._ledger, self._live, self._membership, self._status = ledger, live, membership, status
        self._problem = encode_problem(ledger.problem)
        self._digest = hashlib.sha256(self._problem).digest()
        self._writers = threading.Semaphore(MAX_WAITING_CALLS)
        self._readers = threading.Semaphore(MAX_WAITING_CALLS)

    def Learn(self, request: pb.LearnRequest, context: Context) -> pb.LearnResponse:
        with self._writing() as warnings:
            batch = messages.batch_from_message(self._ledger.problem, request)
            position, predictions = self._ledger.learn(
                batch, request.stream, request.position, request.finish
            )
        return pb.LearnResponse(
            position=messages.position_to_message(position),
            predictions=pack_floats(predictions),
            warnings=warnings,
        )

    def GetPosition(self, request: pb.GetPositionRequest, context: Context) -> pb.Position:
        with _admitted(self._writers):
            return messages.position_to_message(self._ledger.position(request.stream))

    def Predict(self, request: pb.PredictRequest, context: Context) -> pb.PredictResponse:
        with _admitted(self._readers):
            features = np.array(list(request.features))
            levels = messages.levels_from_messages(request.levels)
            prediction = self._live.predict(list(request.task), features, levels)
        return pb.PredictResponse(id=prediction.id, prediction=prediction.value)

    def PredictMany(
        self, request: pb.PredictManyRequest, context: Context
    ) -> pb.PredictManyResponse:
        with _admitted(self._readers):
            batch = messages.batch_from_message(self._ledger.problem, request)
            interval = request.interval if request.HasField("interval") else None
            return messages.forecasts_to_message(self._live.forecast(batch, interval))

    def Feedback(self, request: pb.FeedbackRequest, context: Context) -> pb.FeedbackResponse:
        given = request.WhichOneof("outcome")
        with self._writing() as warnings:
            counted = self._live.feedback(
                request.id,
                request.target if given == "target" else None,
                request.accepted if given == "accepted" else None,
                np.array(list(request.gradient.values)) if given == "gradient" else None,
            )
        return pb.FeedbackResponse(counted=counted, warnings=warnings)

    def GetWeights(
        self, request: pb.GetWeightsRequest, context: Context
    ) -> Iterator[pb.WeightsChunk]:
        with _admitted(self._readers):
            yield from messages.weights_to_messages(self._ledger.weights())

    def GetStatus(self, request: pb.GetStatusRequest, context: Context) -> pb.Status:
        return messages.status_to_message(self._status())

    def GetProblem(
        self, request: pb.GetProblemRequest, context: Context
    ) -> Iterator[pb.ProblemChunk]:
        for start in range(0, len(self._problem), CHUNK_BYTES):
            yield pb.ProblemChunk(json=self._problem[start : start + CHUNK_BYTES])

    def Heartbeat(self, request: HeartbeatRequest, context: Context) -> HeartbeatResponse:
        if request.problem_digest != self._digest:
            raise CoolnetError("it now has another problem")
        host = request.host or Address.parse(unquote(context.peer()).partition(":")[2]).host
        address = Address.parse(str(Address(host, request.port)))
        self._membership.heartbeat(request.learner_id, address)
        return HeartbeatResponse()

    @contextmanager
    def _writing(self) -> Iterator[list[str]]:
        """Yields a list that in the end holds the warnings which this call drew."""
        warnings: list[str] = []
        with _admitted(self._writers):
            self._membership.require()  # journal nothing that has no learner to go to
            with self._ledger.order_lock:
                self._ledger.warnings.clear()
                yield warnings
                warnings += self._ledger.warnings
                self._ledger.compact_if_due()


@contextmanager
def _admitted(places: threading.Semaphore) -> Iterator[None]:
    if not places.acquire(blocking=False):
        raise OverloadError(f"it is overloaded, with {MAX_WAITING_CALLS} such calls waiting")
    try:
        yield
    finally:
        places.release()
