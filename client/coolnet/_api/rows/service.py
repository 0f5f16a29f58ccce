"""The service. It imports what reads tables on first use, so that an idle server has no Arrow."""

from collections.abc import Iterator
from contextlib import contextmanager

import grpc

from coolnet._api.backends.local import Local
from coolnet._api.rows.cells import RowError, cell_of, columns_of, task_of
from coolnet_common.errors import UnavailableError
from coolnet_common.logs import collected_warnings
from coolnet_common.model.events import EventError, as_shown, one_event
from coolnet_common.rpc.messages import position_to_message
from coolnet_coordinator.cluster.service import CoordinatorService, admitted
from coolnet_coordinator.ledger.ledger import Ledger
from coolnet_coordinator.ledger.live import Live
from coolnet_proto.v1 import rows_pb2 as pb
from coolnet_proto.v1.coordinator_pb2 import FeedbackRequest, FeedbackResponse, PredictResponse
from coolnet_proto.v1.rows_pb2_grpc import RowsServicer

Context = grpc.ServicerContext


class RowsService(RowsServicer):
    """Its calls count towards the same limits as those of the `packed` service beside it."""

    def __init__(self, packed: CoordinatorService, ledger: Ledger, live: Live) -> None:
        self._packed, self._ledger, self._live = packed, ledger, live
        self._backend = Local(ledger, live)

    def Learn(self, request: pb.LearnRowsRequest, context: Context) -> pb.LearnRowsResponse:
        from coolnet._api.rows.tables import batch_of

        with admitted(self._packed.writers), self._reading() as (backend, warnings):
            problem = backend.problem
            batch = batch_of(problem, columns_of(problem, request.rows, True), True)
        with _naming_rows(), self._packed.writing() as of_learning:
            if problem is not self._ledger.problem:
                raise UnavailableError("its problem changed while these rows were read")
            position, predictions = backend.send(batch, request.stream, request.position, False)
        return pb.LearnRowsResponse(
            position=position_to_message(position),
            predictions=as_shown(problem.loss, predictions).tolist(),
            warnings=warnings + of_learning,
        )

    def Predict(self, request: pb.PredictRowRequest, context: Context) -> PredictResponse:
        with one_event(), admitted(self._packed.readers), self._reading() as (backend, _):
            columns = columns_of(backend.problem, [request.row])
            row = {name: cells[0] for name, cells in columns.items()}
            served = backend.predict(task_of(backend.problem, row), *backend.encoder.one(row))
        return PredictResponse(id=served.id, prediction=served.value)

    def Feedback(self, request: pb.RowFeedbackRequest, context: Context) -> FeedbackResponse:
        packed = FeedbackRequest(id=request.id)
        match request.WhichOneof("outcome"):
            case "target":
                from coolnet._api.rows.tables import target_of

                with one_event(), admitted(self._packed.writers), self._reading() as (backend, _):
                    cell = cell_of(request.target, 0, backend.problem.target.column)
                    packed.target = target_of(backend.problem, cell)
            case "accepted":
                packed.accepted = request.accepted
            case "gradient":
                packed.gradient.CopyFrom(request.gradient)
        return self._packed.Feedback(packed, context)

    def Score(self, request: pb.ScoreRequest, context: Context) -> pb.ScoreResponse:
        from coolnet._api.rows.tables import batch_of

        interval = request.interval if request.HasField("interval") else None
        with admitted(self._packed.readers), self._reading() as (backend, warnings):
            batch = batch_of(backend.problem, columns_of(backend.problem, request.rows))
            values = backend.forecast(batch, interval).T.tolist()
        fields = dict(zip(("predictions", "lower", "upper"), values, strict=False))
        return pb.ScoreResponse(**fields, warnings=warnings)

    def Forecast(self, request: pb.ForecastRequest, context: Context) -> Iterator[pb.ForecastChunk]:
        from coolnet._api.rows.tables import forecast, in_chunks

        level = request.interval if request.HasField("interval") else 0.9
        with admitted(self._packed.readers):  # until the caller has taken the last chunk
            with self._reading() as (backend, warnings):
                future = columns_of(backend.problem, request.future) if request.future else None
                table = forecast(backend, request.horizon if future is None else 1, future, level)
            for rows in in_chunks(table):
                yield pb.ForecastChunk(rows=rows, warnings=warnings)
                warnings = []

    @contextmanager
    def _reading(self) -> Iterator[tuple[Local, list[str]]]:
        """Yields a backend whose features stay as they are, and a list of this call's warnings."""
        with self._ledger.gate, _naming_rows(), collected_warnings() as warnings:
            yield self._backend, warnings


@contextmanager
def _naming_rows() -> Iterator[None]:
    try:
        yield
    except EventError as error:
        raise RowError(error.index, error.cause) from None
