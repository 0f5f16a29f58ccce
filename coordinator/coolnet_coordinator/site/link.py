"""A site's calls to its coordinator. Each is safe to repeat, and none is repeated here."""

from collections.abc import Iterator
from contextlib import contextmanager

import grpc

from coolnet_common.errors import CoolnetError
from coolnet_common.problem.file import decode_problem
from coolnet_common.problem.schema import Problem
from coolnet_common.rpc.address import Address
from coolnet_common.rpc.channels import open_channel
from coolnet_common.rpc.credentials import Credentials
from coolnet_common.rpc.guard import error_of
from coolnet_common.rpc.messages import fetch_problem
from coolnet_coordinator.cluster import site_messages as messages
from coolnet_coordinator.ledger.shares import CopyError
from coolnet_coordinator.sharing.changes import Cursor
from coolnet_coordinator.sharing.records import Head, Receipt, Share, Update
from coolnet_proto.v1 import site_pb2 as pb
from coolnet_proto.v1.coordinator_pb2_grpc import CoordinatorStub
from coolnet_proto.v1.site_pb2_grpc import SitesStub


class Link:
    """Without a deadline a call waits for a round of any length; keepalive ends a dead one."""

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

    def share(self, share: Share, digest: bytes, round: bool) -> Receipt:
        with self._calling():
            reply = self._stub.Share(messages.share_to_message(share, digest, round))
        return Receipt(reply.declined, reply.set_aside)

    def receive(
        self, head: Head, digest: bytes, cursor: Cursor, round: bool
    ) -> tuple[Update | None, Cursor]:
        request = pb.SiteReceiveRequest(
            head=messages.head_to_message(head),
            problem_digest=digest,
            cursor=pb.Cursor(**cursor._asdict()),
            round=round,
        )
        with self._calling():
            chunks = list(self._stub.Receive(request))
        if not chunks:
            return None, cursor
        return messages.update_from_messages(chunks), messages.cursor_from(chunks[0].cursor)

    def shut_out(self, name: str, undo: bool) -> bool:
        with self._calling():
            return self._stub.ShutOut(pb.ShutOutRequest(name=name, undo=undo)).known

    @contextmanager
    def _calling(self) -> Iterator[None]:
        try:
            yield
        except grpc.RpcError as failure:
            error = error_of(failure, self._peer)
            if any(item.key == messages.COPY_KEY for item in failure.trailing_metadata() or ()):
                raise CopyError(str(error)) from None
            raise error from None
        except ValueError as error:
            if isinstance(error, CoolnetError):
                raise
            raise CoolnetError("this site is closed") from None  # gRPC's word for its channel
