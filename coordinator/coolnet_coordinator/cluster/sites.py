"""The RPCs that sites call."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import grpc
import structlog
from google.protobuf.message import DecodeError
from msgspec.structs import asdict

from coolnet_common.errors import CoolnetError, InputError, UnavailableError
from coolnet_common.limits import MAX_SHARE_BYTES, MAX_WAITING_CALLS
from coolnet_common.problem.derived import Derived
from coolnet_common.problem.listing import outline
from coolnet_common.rpc.credentials import site_named_in
from coolnet_common.rpc.messages import forget_from_message
from coolnet_coordinator.cluster import site_messages as messages
from coolnet_coordinator.cluster.service import admitted
from coolnet_coordinator.ledger.forgetting import forget
from coolnet_coordinator.ledger.ledger import Ledger
from coolnet_coordinator.ledger.lineage import carried_share, problem_digest
from coolnet_coordinator.ledger.records import Former
from coolnet_coordinator.ledger.shares import Shares
from coolnet_coordinator.sharing.records import CopyError, StaleError
from coolnet_proto.v1 import site_pb2 as pb
from coolnet_proto.v1.coordinator_pb2 import ForgetResponse
from coolnet_proto.v1.site_pb2_grpc import SitesServicer

Context = grpc.ServicerContext
_Request = pb.JoinRequest | pb.SiteShareRequest | pb.SiteReceiveRequest | pb.SiteForgetRequest

_log = structlog.get_logger()
_MOST_COMPLAINTS = 1000


class SitesService(SitesServicer):
    """With `secured`, a site has the name in its certificate and no other."""

    def __init__(self, ledger: Ledger, shares: Shares, secured: bool) -> None:
        self._ledger, self._shares, self._secured = ledger, shares, secured
        self._digest_of = Derived(problem_digest)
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
        with self._heard(request, context) as formers:
            share, ledger = messages.share_from_message(request), self._ledger
            share = carried_share(share, formers, ledger.problem) if formers else share
            receipt = self._shares.share(share, request.divisible)
        return pb.SiteShareResponse(**asdict(receipt))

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

    def Forget(self, request: pb.SiteForgetRequest, context: Context) -> ForgetResponse:
        with self._heard(request, context):
            self._shares.admit(messages.head_from(request.head))
            known = forget(self._ledger, *forget_from_message(request.request))
        _log.info("tasks forgotten", site=request.head.name, tasks=sum(known))
        return ForgetResponse(known=known)

    def ShutOut(self, request: pb.ShutOutRequest, context: Context) -> pb.ShutOutResponse:
        known = self._shares.shut_out(request.name, not request.undo)
        _log.info("site let in" if request.undo else "site shut out", site=request.name)
        return pb.ShutOutResponse(known=known)

    def _digest(self) -> bytes:
        return self._digest_of(self._ledger.problem)

    def _formers(self, request: _Request) -> list[Former]:
        """The problems from the site's up to the present one.

        Their lists of names may differ: the site has not yet heard that a name was forgotten, or
        this state is a backup from before that.
        """
        ledger, formers = self._ledger, self._ledger.formers
        digests = [*(each.digest for each in formers), self._digest()]
        if (theirs := request.problem_digest) not in digests:
            outlines = [*(each.problem for each in formers), outline(ledger.problem)]
            digests, theirs = list(map(problem_digest, outlines)), request.outline_digest
        if theirs not in digests:
            raise CoolnetError(
                "it has another problem than this site was made for, and its state did not "
                "come from that one by `cool migrate`"
            )
        return formers[max(k for k, digest in enumerate(digests) if digest == theirs) :]

    @contextmanager
    def _heard(self, request: _Request, context: Context) -> Iterator[list[Former]]:
        name, formers = request.head.name[:100], []
        try:
            if self._secured and name != site_named_in(context.auth_context()):
                raise CoolnetError(f"its certificate is not that of the site {name!r}")
            if (formers := self._formers(request)) and not isinstance(request, pb.SiteShareRequest):
                context.set_trailing_metadata(((messages.MIGRATED_KEY, self._digest().hex()),))
                raise CoolnetError(
                    "`cool migrate` has changed its problem. This site's shares still count, but "
                    "one of an earlier release receives nothing until it is upgraded"
                )
            with admitted(self._places):
                yield formers
                self._ledger.compact_if_due()
        except UnavailableError:
            raise
        except CoolnetError as error:
            if isinstance(error, StaleError):
                keys = [messages.STALE_KEY, messages.COPY_KEY][: 1 + isinstance(error, CopyError)]
                context.set_trailing_metadata(tuple((key, "1") for key in keys))
            if len(self._complaints) > _MOST_COMPLAINTS:
                self._complaints.clear()
            follows = formers and request.outline_digest  # which an earlier release does not send
            if not follows and (complaint := f"{name} {error}") not in self._complaints:
                self._complaints.add(complaint)
                _log.warning("site refused", site=name, cause=str(error))
            raise
