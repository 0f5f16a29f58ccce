"""The coordinator's RPCs. Errors become statuses in `coolnet_common.rpc.guard`."""

import hashlib
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from urllib.parse import unquote

import grpc
import numpy as np

from coolnet_common.arrays import pack_floats
from coolnet_common.errors import CoolnetError, InputError
from coolnet_common.limits import CHUNK_BYTES, MAX_WAITING_CALLS
from coolnet_common.model.encodings import ChangedError
from coolnet_common.model.events import Batch
from coolnet_common.model.results import Status
from coolnet_common.problem.derived import Derived
from coolnet_common.problem.file import encode_problem
from coolnet_common.rpc import messages
from coolnet_common.rpc.address import Address
from coolnet_common.rpc.guard import OverloadError
from coolnet_coordinator.cluster.encodings import Encodings
from coolnet_coordinator.cluster.first_release import (
    first_release_can_learn,
    first_release_view,
    without_late_levels,
)
from coolnet_coordinator.cluster.membership import Membership
from coolnet_coordinator.ledger import forgetting
from coolnet_coordinator.ledger.ledger import Ledger
from coolnet_coordinator.ledger.live import Live
from coolnet_proto.v1 import coordinator_pb2 as pb
from coolnet_proto.v1.coordinator_pb2_grpc import CoordinatorServicer
from coolnet_proto.v1.learner_pb2 import HeartbeatRequest, HeartbeatResponse
from coolnet_proto.v1.learner_pb2_grpc import MembershipServicer
from coolnet_proto.v1.rows_pb2_grpc import RowsServicer

Context = grpc.ServicerContext

SERVICE, ROWS = "coolnet.v1.Coordinator", "coolnet.v1.Rows"
_SYNC_SECONDS = 5.0  # after which the caller is told to ask again


class CoordinatorService(CoordinatorServicer):
    """Calls that may wait are counted, so that they leave threads for heartbeats and status.

    `require_learners` raises unless events can be learned now. Only a site has a `sync`, and a
    `forget` of its own.
    """

    def __init__(
        self,
        ledger: Ledger,
        live: Live,
        status: Callable[[], Status],
        require_learners: Callable[[], object] = lambda: None,
        sync: Callable[[float], None] = lambda seconds: None,
        forget: Callable[[list[list[str]], str], list[bool]] | None = None,
    ) -> None:
        self._ledger, self._live, self._status = ledger, live, status
        self._require_learners, self._sync = require_learners, sync
        self._encodings, self._text_of = Encodings(ledger), Derived(encode_problem)
        self._forget = forget or partial(forgetting.forget, ledger)
        self.writers = threading.Semaphore(MAX_WAITING_CALLS)
        self.readers = threading.Semaphore(MAX_WAITING_CALLS)

    def Learn(self, request: pb.LearnRequest, context: Context) -> pb.LearnResponse:
        with self.writing() as warnings:
            try:
                batch = self._batch(request, context)
            except ChangedError:  # unless it was learned before the change, and the answer was lost
                count, position = len(request.targets) // 8, self._ledger.position(request.stream)
                if request.bookmark or not 0 < count <= position.totals.events - request.position:
                    raise
                return pb.LearnResponse(
                    position=messages.position_to_message(position),
                    predictions=pack_floats(np.full(count, np.nan)),
                )
            place = batch, request.stream, request.position
            if request.bookmark:
                marks = request.previous_bookmark, request.bookmark
                position, predictions = self._ledger.learn_marked(*place, *marks, request.may_wait)
            else:
                position, predictions = self._ledger.learn(*place, request.finish, request.may_wait)
        return pb.LearnResponse(
            position=messages.position_to_message(position),
            predictions=pack_floats(predictions),
            warnings=warnings,
        )

    def GetPosition(self, request: pb.GetPositionRequest, context: Context) -> pb.Position:
        with admitted(self.writers):
            return messages.position_to_message(self._ledger.position(request.stream))

    def Predict(self, request: pb.PredictRequest, context: Context) -> pb.PredictResponse:
        with admitted(self.readers), self._ledger.gate:
            self._encodings.require(context, len(features := list(request.features)))
            levels = messages.levels_from_messages(request.levels)
            prediction = self._live.predict(list(request.task), features, levels)
        return pb.PredictResponse(id=prediction.id, prediction=prediction.value)

    def PredictMany(
        self, request: pb.PredictManyRequest, context: Context
    ) -> pb.PredictManyResponse:
        with admitted(self.readers), self._ledger.gate:
            batch = self._batch(request, context)
            interval = request.interval if request.HasField("interval") else None
            return messages.forecasts_to_message(self._live.forecast(batch, interval))

    def Feedback(self, request: pb.FeedbackRequest, context: Context) -> pb.FeedbackResponse:
        given = request.WhichOneof("outcome")
        with self.writing() as warnings:
            if len(request.gradient.values) > 1:
                self._encodings.require(context, len(request.gradient.values) - 1)
            counted = self._live.feedback(
                request.id,
                request.target if given == "target" else None,
                request.accepted if given == "accepted" else None,
                np.array(list(request.gradient.values)) if given == "gradient" else None,
            )
        return pb.FeedbackResponse(counted=counted, warnings=warnings)

    def Forget(self, request: pb.ForgetRequest, context: Context) -> pb.ForgetResponse:
        with admitted(self.writers):
            return pb.ForgetResponse(known=self._forget(*messages.forget_from_message(request)))

    def GetWeights(
        self, request: pb.GetWeightsRequest, context: Context
    ) -> Iterator[pb.WeightsChunk]:
        with admitted(self.readers):
            weights = self._ledger.weights(request.clocks)
            if not (request.late_levels or request.clocks):
                weights = without_late_levels(self._ledger.problem, weights)
            yield from messages.weights_to_messages(weights)

    def GetStatus(self, request: pb.GetStatusRequest, context: Context) -> pb.Status:
        return messages.status_to_message(self._status())

    def GetProblem(
        self, request: pb.GetProblemRequest, context: Context
    ) -> Iterator[pb.ProblemChunk]:
        self._encodings.note_fetch(problem := self._ledger.problem, context)
        if 0 < request.newest_format < problem.format:
            raise CoolnetError(
                f"its problem has format {problem.format}, and this release reads formats up to "
                f"{request.newest_format}: upgrade coolnet"
            )
        text = self._text_of(problem)
        if not request.newest_format:
            text = encode_problem(first_release_view(problem))
        for start in range(0, len(text), CHUNK_BYTES):
            yield pb.ProblemChunk(json=text[start : start + CHUNK_BYTES])

    def Sync(self, request: pb.SyncRequest, context: Context) -> pb.SyncResponse:
        with admitted(self.readers):
            self._sync(_SYNC_SECONDS)
        return pb.SyncResponse()

    def _batch(self, request: pb.LearnRequest | pb.PredictManyRequest, context: Context) -> Batch:
        problem = self._ledger.problem
        count = len(request.tasks) // (4 * len(problem.tasks.columns))
        # Even with no event, a bookmark would pass over rows that the old problem found unusable.
        self._encodings.require(context, len(request.features) // (8 * count) if count else -1)
        return messages.batch_from_message(problem, request)

    @contextmanager
    def writing(self) -> Iterator[list[str]]:
        """Yields a list that in the end holds the warnings which this call drew."""
        warnings: list[str] = []
        with admitted(self.writers):
            self._require_learners()  # journal nothing that has no learner to go to
            with self._ledger.order_lock:
                self._ledger.warnings.clear()
                yield warnings
                warnings += self._ledger.warnings
                self._ledger.compact_if_due()


# A server is handed this, as plain rows need the client's encoder, which it may not import.
MakeRows = Callable[[CoordinatorService, Ledger, Live], RowsServicer]


class MembershipService(MembershipServicer):
    def __init__(self, ledger: Ledger, membership: Membership) -> None:
        self._ledger, self._membership = ledger, membership
        self._digest_of = Derived(lambda problem: hashlib.sha256(encode_problem(problem)).digest())
        self._suits_first_release = first_release_can_learn(ledger.problem)

    def Heartbeat(self, request: HeartbeatRequest, context: Context) -> HeartbeatResponse:
        if not request.newest_format and not self._suits_first_release:
            raise InputError("this learner is too old for the cluster's problem: upgrade coolnet")
        if request.problem_digest != self._digest_of(self._ledger.problem):
            raise CoolnetError("it now has another problem")
        host = request.host or Address.parse(unquote(context.peer()).partition(":")[2]).host
        address = Address.parse(str(Address(host, request.port)))
        self._membership.heartbeat(request.learner_id, address)
        return HeartbeatResponse()


@contextmanager
def admitted(places: threading.Semaphore) -> Iterator[None]:
    if not places.acquire(blocking=False):
        raise OverloadError(f"it is overloaded, with {MAX_WAITING_CALLS} such calls waiting")
    try:
        yield
    finally:
        places.release()
