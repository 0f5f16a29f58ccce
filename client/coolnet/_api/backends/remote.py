"""A cluster, through its coordinator. Every call is safe to repeat.

A call that waits for learning has no deadline: a round may take any time, and a repeat would lose
the predictions. Keepalive notices a coordinator that is gone.
"""

import os
import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

import grpc
from google.protobuf.message import Message

from coolnet._api.backends.base import Backend, pass_on
from coolnet_common.arrays import Floats, unpack_floats
from coolnet_common.errors import CoolnetError, InputError, UnavailableError
from coolnet_common.limits import MAX_MESSAGE_BYTES
from coolnet_common.model.encodings import ENCODING_KEY, REFUSAL, ChangedError, encoding_of
from coolnet_common.model.events import Batch, EventError, Levels, Position, Row
from coolnet_common.model.results import Forecasts, Prediction, Status, WeightTable
from coolnet_common.model.tasks import TaskSpace, items_holding
from coolnet_common.problem.file import decode_problem
from coolnet_common.problem.schema import Problem
from coolnet_common.rpc import messages
from coolnet_common.rpc.address import Address
from coolnet_common.rpc.channels import await_connection, open_channel
from coolnet_common.rpc.credentials import Credentials
from coolnet_common.rpc.guard import error_of
from coolnet_proto.v1 import coordinator_pb2 as pb
from coolnet_proto.v1.coordinator_pb2_grpc import CoordinatorStub

Reply = TypeVar("Reply")

_DEADLINE_SECONDS, _GLANCE_SECONDS = 120.0, 5.0


class Remote(Backend):
    """`wait` is for how many seconds a call is repeated while the cluster is unavailable."""

    def __init__(
        self,
        address: Address,
        credentials: Credentials | None,
        wait: float,
        on_wait: Callable[[UnavailableError], object] = lambda cause: None,
    ) -> None:
        self.wait, self._on_wait = wait, on_wait
        self._process = os.getpid()
        self._peer = f"the server at {address}"  # a coordinator or a site
        self._channel = open_channel(address, "coordinator", credentials)
        self._stub = CoordinatorStub(self._channel)
        try:
            self.adopt(self._fetch_problem())
        except BaseException:
            self.close()
            raise

    def adopt(self, problem: Problem) -> None:
        """Only while no events that were encoded for other features are yet to be sent."""
        self.problem, self.space = problem, TaskSpace(problem.tasks)
        self.encoding = encoding_of(problem)

    def glance(self) -> Problem:
        """The server's problem, or if it does not answer at once, the one that is known."""
        with suppress(grpc.RpcError, ValueError):  # the latter if the channel is closed
            if os.getpid() == self._process:
                return decode_problem(messages.fetch_problem(self._stub, _GLANCE_SECONDS))
        return self.problem

    def close(self) -> None:
        self._channel.close()

    def capacity(self, batch: Batch) -> int:
        return messages.batch_capacity(self.problem, batch)

    def check(self, batch: Batch) -> list[str]:
        try:
            return super().check(batch)
        except EventError:  # unless the coordinator has been restarted with a higher tasks.limit
            if (problem := self._fetch_problem()) == self.problem:
                raise
        if encoding_of(problem) != self.encoding:
            raise ChangedError(f"at {self._peer}, {REFUSAL}; start the client again")
        self.adopt(problem)
        return super().check(batch)

    def has_room(self, new_names: list[str]) -> bool:
        """Whether tasks.limit admits what `check` returned, were it all new to the cluster."""
        tasks, space = self.status().tasks, self.space
        if space.pairs:
            return max(items_holding(tasks), 1) + len(new_names) <= space.limit
        return tasks + len(new_names) // space.arity <= space.limit

    def send(self, batch: Batch, stream: str, after: int, finish: bool) -> tuple[Position, Floats]:
        request = messages.batch_to_message(self.problem, batch, stream, after, finish)
        reply = self._unary(self._stub.Learn, request, None)
        pass_on(reply.warnings)
        return messages.position_from_message(reply.position), unpack_floats(reply.predictions)

    def advance(
        self, batch: Batch, stream: str, before: Position, bookmark: bytes, may_wait: bool
    ) -> Position:
        """Learn a batch and move the bookmark, if the stream still stands as `before`.

        If events past tasks.limit `may_wait`, the server stores them in place of refusing it.
        """
        after = before.totals.events
        request = messages.batch_to_message(self.problem, batch, stream, after, False)
        request.bookmark, request.previous_bookmark = bookmark, before.bookmark
        request.may_wait = may_wait
        reply = self._unary(self._stub.Learn, request, None)
        pass_on(reply.warnings)
        return messages.position_from_message(reply.position)

    def position(self, stream: str) -> Position:
        reply = self._unary(self._stub.GetPosition, pb.GetPositionRequest(stream=stream), None)
        return messages.position_from_message(reply)

    def predict(self, task: list[str], features: Row, levels: Levels = ()) -> Prediction:
        late = messages.levels_to_messages(levels)
        request = pb.PredictRequest(task=task, features=features, levels=late)
        reply = self._unary(self._stub.Predict, request, _DEADLINE_SECONDS)
        return Prediction(reply.id, reply.prediction)

    def ask(self, batch: Batch, interval: float | None) -> Forecasts:
        request = messages.question_to_message(self.problem, batch, interval)
        reply = self._unary(self._stub.PredictMany, request, _DEADLINE_SECONDS)
        values = unpack_floats(reply.predictions, len(batch), 1 if interval is None else 3)
        return Forecasts(values, list(reply.warnings))

    def feedback(
        self, offer_id: str, target: float | None, accepted: bool | None, gradient: Floats | None
    ) -> bool:
        values = None if gradient is None else pb.Gradient(values=gradient.tolist())
        request = pb.FeedbackRequest(id=offer_id, target=target, accepted=accepted, gradient=values)
        reply = self._unary(self._stub.Feedback, request, None)
        pass_on(reply.warnings)
        return reply.counted

    def forget(self, patterns: list[list[str]]) -> list[bool]:
        request = messages.forget_to_message(patterns, secrets.token_hex(12))
        return list(self._unary(self._stub.Forget, request, None).known)

    def weights(self, clocks: bool = False) -> WeightTable:
        def fetch() -> WeightTable:
            request = pb.GetWeightsRequest(late_levels=True, clocks=clocks)
            chunks = self._stub.GetWeights(request, timeout=_DEADLINE_SECONDS)
            return messages.weights_from_messages(self.problem, chunks)

        return self._call(fetch)

    def status(self) -> Status:
        reply = self._unary(self._stub.GetStatus, pb.GetStatusRequest(), _DEADLINE_SECONDS)
        return messages.status_from_message(reply)

    def sync(self) -> None:
        self._unary(self._stub.Sync, pb.SyncRequest(), None)

    def _fetch_problem(self) -> Problem:
        text = self._call(lambda: messages.fetch_problem(self._stub, _DEADLINE_SECONDS))
        return decode_problem(text)

    def _unary(self, rpc: Callable[..., Reply], request: Message, deadline: float | None) -> Reply:
        if (size := request.ByteSize()) > MAX_MESSAGE_BYTES:
            raise InputError(
                f"a request of {size:,} bytes is past the limit of {MAX_MESSAGE_BYTES:,}"
            )
        stated = [(ENCODING_KEY, self.encoding)]
        return self._call(lambda: rpc(request, timeout=deadline, metadata=stated))

    def _call(self, call: Callable[[], Reply]) -> Reply:
        if os.getpid() != self._process:  # neither the channel nor a stream's position is shared
            raise CoolnetError("a Client does not survive a fork: make one in each process")
        since, pause = None, 0.02
        while True:
            try:
                return call()
            except grpc.RpcError as failure:
                error = error_of(failure, self._peer)
            if not isinstance(error, UnavailableError):
                raise error
            if since is None:
                since = time.monotonic()
                self._on_wait(error)
            if time.monotonic() >= since + self.wait:  # which a signal may shorten
                raise UnavailableError(f"{error}; gave up after {self.wait:g} s")
            time.sleep(pause)
            await_connection(self._channel, 2 * pause)
            pause = min(2 * pause, 0.25)
