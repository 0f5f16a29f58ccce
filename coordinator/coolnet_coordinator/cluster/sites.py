"""The RPCs that sites call."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import grpc
import structlog
from google.protobuf.message import DecodeError

from coolnet_common.errors import CoolnetError, InputError, UnavailableError
from coolnet_common.limits import MAX_SHARE_BYTES, MAX_WAITING_CALLS
from coolnet_common.rpc.credentials import site_named_in
from coolnet_coordinator.cluster import site_messages as messages
from coolnet_coordinator.cluster.service import admitted
from coolnet_coordinator.ledger.ledger import Ledger
from coolnet_coordinator.ledger.lineage import carried_share, problem_digest
from coolnet_coordinator.ledger.shares import Shares
from coolnet_coordinator.sharing.records import CopyError, StaleError
from coolnet_proto.v1 import site_pb2 as pb
from coolnet_proto.v1.site_pb2_grpc import SitesServicer

Context = grpc.ServicerContext

_log = structlog.get_logger()
_MOST_COMPLAINTS = 1000


class SitesService(SitesServicer):
    """With `secured`, a site has the name in its certificate and no other."""

    def __init__(self, ledger: Ledger, shares: Shares, secured: bool) -> None:
        self._ledger, self._shares, self._secured = ledger, shares, secured
        self._digest = problem_digest(ledger.problem)
        self._formers = {each.digest: k for k, each in enumerate(ledger.formers)}
        self._places = threading.Semaphore(MAX_WAITING_CALLS)
        self._complaints: set[str] = set()  # a site that is refused keeps asking

    def Join(self, request: pb.JoinRequest, context: Context) -> Iterator[pb.JoinChunk]:
        with self._heard(request, context):
            heads = messages.head_from(request.head), messages.head_from(request.former)
            standing = self._shares.join(*heads, request.topic)
        yield from messages.standing_to_messages(standing)

    def ShareInPieces(self, pieces: Iterator[pb.Piece], context: Context) -> pb.SiteShareResponse:
        """The last piece is empty, as a call that broke off may look like one that ended."""
        whole, ended = bytearray(), False
        with admitted(self._places):
            for piece in pieces:
                whole += piece.data
                ended = not piece.data
                if len(whole) > 2 * MAX_SHARE_BYTES:  # which leaves room for its moves
                    raise InputError(f"a share has at most {MAX_SHARE_BYTES:,} bytes of rows")
        if not ended:
            raise UnavailableError("the share broke off")
        try:
            request = pb.SiteShareRequest.FromString(bytes(whole))
        except DecodeError:
            raise InputError("the pieces do not make a share") from None
        return self.Share(request, context)

    def Share(self, request: pb.SiteShareRequest, context: Context) -> pb.SiteShareResponse:
        with self._heard(request, context):
            share, ledger = messages.share_from_message(request), self._ledger
            if request.problem_digest != self._digest:
                formers = ledger.formers[self._formers[request.problem_digest] :]
                share = carried_share(share, formers, ledger.problem)
            receipt = self._shares.share(share, request.divisible)
        return pb.SiteShareResponse(declined=receipt.declined, set_aside=receipt.set_aside)

    def Receive(
        self, request: pb.SiteReceiveRequest, context: Context
    ) -> Iterator[pb.ReceiveChunk]:
        with self._heard(request, context):
            head, cursor = messages.head_from(request.head), messages.cursor_from(request.cursor)
            reading = messages.reading_from(request.reading) if request.reading.topic else None
            update, cursor, places = self._shares.receive(head, cursor, request.round, reading)
        if update:
            yield from messages.update_to_messages(update, cursor)
        yield from (pb.ReceiveChunk(places=part) for part in messages.places_to_messages(places))

    def ShutOut(self, request: pb.ShutOutRequest, context: Context) -> pb.ShutOutResponse:
        known = self._shares.shut_out(request.name, not request.undo)
        _log.info("site let in" if request.undo else "site shut out", site=request.name)
        return pb.ShutOutResponse(known=known)

    @contextmanager
    def _heard(
        self,
        request: pb.JoinRequest | pb.SiteShareRequest | pb.SiteReceiveRequest,
        context: Context,
    ) -> Iterator[None]:
        name = request.head.name[:100]
        try:
            if self._secured and name != site_named_in(context.auth_context()):
                raise CoolnetError(f"its certificate is not that of the site {name!r}")
            if (digest := request.problem_digest) != self._digest and digest not in self._formers:
                raise CoolnetError(
                    "it has another problem than this site was made for, and its state did not "
                    "come from that one by `cool migrate`"
                )
            if digest != self._digest and not isinstance(request, pb.SiteShareRequest):
                context.set_trailing_metadata(((messages.MIGRATED_KEY, self._digest.hex()),))
                raise CoolnetError(
                    "`cool migrate` has changed its problem. This site's shares still count, but "
                    "one of an earlier release receives nothing until it is upgraded"
                )
            with admitted(self._places):
                yield
                self._ledger.compact_if_due()
        except UnavailableError:
            raise
        except CoolnetError as error:
            if isinstance(error, StaleError):
                keys = [messages.STALE_KEY, messages.COPY_KEY][: 1 + isinstance(error, CopyError)]
                context.set_trailing_metadata(tuple((key, "1") for key in keys))
            if len(self._complaints) > _MOST_COMPLAINTS:
                self._complaints.clear()
            if (complaint := f"{name} {error}") not in self._complaints:
                self._complaints.add(complaint)
                _log.warning("site refused", site=name, cause=str(error))
            raise
