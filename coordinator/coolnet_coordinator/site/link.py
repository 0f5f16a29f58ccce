"""A site's calls to its coordinator. Each is safe to repeat, and none is repeated here."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import grpc

from coolnet_common.errors import CoolnetError
from coolnet_common.limits import CHUNK_BYTES, MAX_MESSAGE_BYTES
from coolnet_common.problem.file import decode_problem
from coolnet_common.problem.schema import Problem
from coolnet_common.rpc.address import Address
from coolnet_common.rpc.channels import open_channel
from coolnet_common.rpc.credentials import Credentials
from coolnet_common.rpc.guard import error_of
from coolnet_common.rpc.messages import fetch_problem, forget_to_message
from coolnet_coordinator.cluster import site_messages as messages
from coolnet_coordinator.sharing.changes import Cursor
from coolnet_coordinator.sharing.records import (
    CopyError,
    Head,
    Place,
    Reading,
    Receipt,
    Share,
    StaleError,
    Standing,
    Update,
)
from coolnet_proto.v1 import site_pb2 as pb
from coolnet_proto.v1.coordinator_pb2_grpc import CoordinatorStub
from coolnet_proto.v1.site_pb2_grpc import SitesStub


class MigratedError(StaleError):
    """The coordinator's state was migrated from the site's problem to the one with this digest."""

    def __init__(self, digest: bytes) -> None:
        super().__init__("`cool migrate` has changed the coordinator's problem")
        self.digest = digest


class Received(NamedTuple):
    """`places` is None if there is no sign that the coordinator keeps any."""

    update: Update | None
    cursor: Cursor
    places: dict[str, Place] | None


class Link:
    """Without a deadline a call waits for a round of any length; keepalive ends a dead one."""

    outline = b""  # the digest of the site's problem without its names

    def __init__(self, address: Address, credentials: Credentials | None) -> None:
        self._peer = f"the coordinator at {address}"
        self.channel = open_channel(address, "coordinator", credentials)
        self._stub = SitesStub(self.channel)

    def close(self) -> None:
        """Also ends the calls that are under way."""
        self.channel.close()

    def problem(self, seconds: float) -> Problem:
        with self._calling():
            return decode_problem(fetch_problem(CoordinatorStub(self.channel), seconds))

    def join(self, head: Head, former: Head, digest: bytes, topic: str) -> Standing:
        new, old = map(messages.head_to_message, (head, former))
        request = pb.JoinRequest(head=new, former=old, problem_digest=digest, topic=topic)
        request.outline_digest = self.outline
        with self._calling():
            return messages.standing_from_messages(list(self._stub.Join(request)))

    def share(self, share: Share, digest: bytes, round: bool, topic: str) -> Receipt:
        request = messages.share_to_message(share, digest, round, topic)
        request.outline_digest = self.outline
        with self._calling():
            if request.ByteSize() <= MAX_MESSAGE_BYTES:
                reply = self._stub.Share(request)
            else:
                data = request.SerializeToString()
                starts = range(0, len(data) + CHUNK_BYTES, CHUNK_BYTES)
                pieces = (pb.Piece(data=data[start : start + CHUNK_BYTES]) for start in starts)
                reply = self._stub.ShareInPieces(pieces)
        return Receipt(reply.declined, reply.set_aside, reply.serials)

    def receive(
        self, head: Head, digest: bytes, cursor: Cursor, round: bool, reading: Reading | None
    ) -> Received:
        request = pb.SiteReceiveRequest(
            head=messages.head_to_message(head),
            problem_digest=digest,
            outline_digest=self.outline,
            cursor=pb.Cursor(**cursor._asdict()),
            round=round,
            reading=messages.reading_to_message(reading) if reading else None,
        )
        with self._calling():
            chunks = list(self._stub.Receive(request))
        places = messages.places_from(chunks)
        if not (chunks and chunks[0].HasField("cursor")):
            return Received(None, cursor, places or None)
        update, cursor = (
            messages.update_from_messages(chunks),
            messages.cursor_from(chunks[0].cursor),
        )
        return Received(update, cursor, places if chunks[0].keeps_places else None)

    def forget(
        self, head: Head, digest: bytes, patterns: list[list[str]], call_id: str
    ) -> list[bool]:
        request = pb.SiteForgetRequest(
            head=messages.head_to_message(head),
            problem_digest=digest,
            outline_digest=self.outline,
            request=forget_to_message(patterns, call_id),
        )
        with self._calling():
            return list(self._stub.Forget(request).known)

    def shut_out(self, name: str, undo: bool) -> bool:
        with self._calling():
            return self._stub.ShutOut(pb.ShutOutRequest(name=name, undo=undo)).known

    @contextmanager
    def _calling(self) -> Iterator[None]:
        try:
            yield
        except grpc.RpcError as failure:
            error = error_of(failure, self._peer)
            keys = {item.key: item.value for item in failure.trailing_metadata() or ()}
            if digest := keys.get(messages.MIGRATED_KEY):
                raise MigratedError(bytes.fromhex(str(digest))) from None
            if keys.keys() & {messages.STALE_KEY, messages.COPY_KEY}:
                raise (CopyError if messages.COPY_KEY in keys else StaleError)(str(error)) from None
            raise error from None
        except ValueError as error:
            if isinstance(error, CoolnetError):
                raise
            raise CoolnetError("this site is closed") from None  # gRPC's word for its channel
