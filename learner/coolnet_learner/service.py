"""The Share and Receive RPCs, over one shard of learners."""

import secrets
import threading
from collections.abc import Iterator

import grpc
import numpy as np

from coolnet_common.arrays import Ints, distinct, pack_floats, unpack_floats, unpack_ints
from coolnet_common.errors import CoolnetError, InputError
from coolnet_common.model.events import Events, check_features
from coolnet_common.model.rules.base import DEVIATION, LOWER, PREDICTION
from coolnet_common.problem.schema import Problem
from coolnet_learner.algorithm import LocalLearners
from coolnet_proto.v1 import learner_pb2 as pb
from coolnet_proto.v1.learner_pb2_grpc import LearnerServicer


class Shard:
    """The rows that this process holds for one problem. It is sent each before it steps it."""

    def __init__(self, problem: Problem) -> None:
        self.id = secrets.token_hex(8)
        self.session: int | None = None
        self._problem = problem
        self._learners = LocalLearners(problem)
        self._rows = np.zeros((0, self._learners.row_size))

    def release(self) -> None:
        self._rows[:] = 0.0

    def receive(self, packed_slots: bytes, packed_rows: bytes) -> None:
        slots = _checked(unpack_ints(packed_slots), self._problem.tasks.capacity)
        rows = unpack_floats(packed_rows, len(slots), self._rows.shape[1])
        if (needed := int(slots.max(initial=-1)) + 1) > len(self._rows):
            # In place: a large block is remapped, not copied. No view of it outlives a call.
            self._rows.resize((needed, self._rows.shape[1]), refcheck=False)
        self._rows[slots] = rows

    def step(self, steps: pb.Steps) -> pb.Shared:
        slots = _checked(unpack_ints(steps.slots), len(self._rows))
        features = unpack_floats(steps.features, len(slots), len(self._problem.features))
        targets = unpack_floats(steps.targets, len(slots))
        check_features(self._problem, features)  # the kernel indexes by category, unchecked
        forecasts = np.empty((len(slots), self._learners.outputs))
        events = Events(
            slots, features, targets, steps.served if steps.HasField("served") else np.nan
        )
        self._learners.run(self._rows, events, steps.round_follows, forecasts)
        rows = self._rows[distinct(slots)]
        return pb.Shared(
            rows=pack_floats(rows),
            predictions=pack_floats(forecasts[:, PREDICTION]),
            spreads=pack_floats(forecasts[:, DEVIATION]),
            intervals=pack_floats(forecasts[:, LOWER:]),
        )


def _checked(slots: Ints, count: int) -> Ints:
    if len(slots) and not 0 <= slots.min() <= slots.max() < count:
        raise InputError(f"slots must lie between 0 and {count - 1}")
    return slots


class LearnerService(LearnerServicer):
    def __init__(self) -> None:
        self.shard: Shard | None = None
        self._lock = threading.Lock()

    def Share(
        self, request_iterator: Iterator[pb.ShareRequest], context: grpc.ServicerContext
    ) -> Iterator[pb.Shared]:
        for request in request_iterator:
            with self._lock:
                shared = self._shard_for(request.session).step(request.steps)
            yield shared

    def Receive(
        self, request_iterator: Iterator[pb.ReceiveRequest], context: grpc.ServicerContext
    ) -> Iterator[pb.Shared]:
        for request in request_iterator:
            with self._lock:
                if self.shard and request.begin_for == self.shard.id:
                    self.shard.session = request.session
                shard = self._shard_for(request.session)
                if request.begin_for:
                    shard.release()
                shard.receive(request.slots, request.rows)
                shared = shard.step(request.steps)
            yield shared

    def _shard_for(self, session: int) -> Shard:
        """The fence: a request left over from an ended session must not touch a row."""
        if self.shard is None or self.shard.session != session:
            raise CoolnetError("this learner is not in that session")
        return self.shard
