"""The coordinator's connection to one learner process, for one session."""

import math
import queue
import secrets
import time
from collections.abc import Callable, Iterator
from typing import Any

import grpc

from coolnet_common.rpc.address import Address
from coolnet_common.rpc.channels import open_channel
from coolnet_common.rpc.credentials import Credentials
from coolnet_proto.v1 import learner_pb2 as pb
from coolnet_proto.v1.learner_pb2_grpc import LearnerStub


class LinkError(Exception):
    """The learner did not answer, so its session is over."""


class _Stream:
    """A long-lived call, used for one request and its reply at a time."""

    def __init__(self, method: Callable[[Iterator[Any]], Any]) -> None:
        self.requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.replies = method(iter(self.requests.get, None))


class Link:
    """gRPC has no deadline for one message of a stream, so `Membership` enforces `deadline`."""

    def __init__(
        self, learner_id: str, address: Address, credentials: Credentials | None, timeout: float
    ) -> None:
        self.id, self.address = learner_id, address
        self.deadline = math.inf  # for the reply that is awaited
        self.heard = time.monotonic()
        self._timeout, self._session = timeout, secrets.randbits(64)
        self._channel = open_channel(address, "learner", credentials)
        stub = LearnerStub(self._channel)
        self._share, self._receive = _Stream(stub.Share), _Stream(stub.Receive)
        self.begin()

    def begin(self) -> None:
        """Have the learner start with no rows. A `reply` follows."""
        self._awaited = self._receive
        self._receive.requests.put(pb.ReceiveRequest(session=self._session, begin_for=self.id))

    def send(self, slots: bytes, rows: bytes, steps: pb.Steps) -> int:
        """Send steps, after any rows the learner must receive first. Returns the bytes sent."""
        request: pb.ReceiveRequest | pb.ShareRequest
        if slots:
            request = pb.ReceiveRequest(session=self._session, slots=slots, rows=rows, steps=steps)
        else:
            request = pb.ShareRequest(session=self._session, steps=steps)
        self._awaited = self._receive if slots else self._share
        self._awaited.requests.put(request)
        return request.ByteSize()

    def reply(self) -> pb.Shared:
        self.deadline = time.monotonic() + self._timeout
        try:
            shared: pb.Shared = next(self._awaited.replies)
        except grpc.RpcError as failure:
            raise LinkError(failure.details()) from None
        except StopIteration:
            raise LinkError("it closed the stream") from None
        finally:
            self.deadline = math.inf
        self.heard = time.monotonic()
        return shared

    @property
    def broken(self) -> bool:
        return bool(self._share.replies.done() or self._receive.replies.done())

    def close(self) -> None:
        """End the session. A thread that waits in `reply` gets `LinkError`."""
        for stream in (self._share, self._receive):
            stream.replies.cancel()
            stream.requests.put(None)
        self._channel.close()
