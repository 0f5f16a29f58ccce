"""A learner process: listen, fetch the problem, then keep telling the coordinator it is there."""

import hashlib

import grpc
import structlog

from coolnet_common.errors import UnavailableError
from coolnet_common.model.events import Totals
from coolnet_common.model.results import Status
from coolnet_common.problem.file import decode_problem
from coolnet_common.problem.formats import NEWEST
from coolnet_common.rpc.address import Address
from coolnet_common.rpc.channels import bind_server, open_channel
from coolnet_common.rpc.credentials import Role, seconds_left
from coolnet_common.rpc.guard import error_of
from coolnet_common.rpc.messages import fetch_problem
from coolnet_common.rpc.serving import STANDARD_ACCESS, ConcernLog, Health, Listener, running
from coolnet_learner.service import LearnerService, Shard
from coolnet_proto.v1.coordinator_pb2_grpc import CoordinatorStub
from coolnet_proto.v1.learner_pb2 import HeartbeatRequest
from coolnet_proto.v1.learner_pb2_grpc import MembershipStub, add_LearnerServicer_to_server

_log = structlog.get_logger()
_SERVICE = "coolnet.v1.Learner"
_ACCESS: dict[str, set[Role]] = {_SERVICE: {"coordinator"}, **STANDARD_ACCESS}
_CALLS = 128  # two streams a session, with room for ended sessions and a burst of health checks
_HEARTBEAT_SECONDS = 0.5
_DEADLINE_SECONDS = 5.0
_PROBLEM_DEADLINE_SECONDS = 60.0


def serve_learner(coordinator: Address, listener: Listener, advertise: Address | None) -> None:
    """Run until SIGTERM or Ctrl-C. An absent coordinator is waited for, however long."""
    server, address = bind_server(listener.address, listener.credentials, _ACCESS, _CALLS)
    service = LearnerService()
    add_LearnerServicer_to_server(service, server)
    health = Health(server, [_SERVICE])
    channel = open_channel(coordinator, "coordinator", listener.credentials)
    member = _Member(channel, service, advertise or address)
    concerns = ConcernLog(
        lambda: Status(Totals(), certificate_seconds_left=seconds_left(listener.credentials))
    )
    with channel, running(server) as stopping:
        _log.info("learner listening", address=str(address), coordinator=str(coordinator))
        trouble: str | None = "not yet joined"
        while not stopping.is_set():
            before, trouble = trouble, member.beat(f"the coordinator at {coordinator}")
            health.report(working=trouble is None)
            if trouble and trouble != before:
                _log.warning("waiting to join", cause=trouble)
            elif before and not trouble:
                _log.info("joined")
            concerns.tick()
            stopping.wait(_HEARTBEAT_SECONDS)
    _log.info("learner stopped")


class _Member:
    def __init__(self, channel: grpc.Channel, service: LearnerService, address: Address) -> None:
        self._coordinator, self._membership = CoordinatorStub(channel), MembershipStub(channel)
        self._service, self._address = service, address
        self._heartbeat: HeartbeatRequest | None = None

    def beat(self, peer: str) -> str | None:
        """Send a heartbeat and return what went wrong, if that may pass by itself."""
        try:
            self._heartbeat = self._heartbeat or self._take_problem()
            self._membership.Heartbeat(self._heartbeat, timeout=_DEADLINE_SECONDS)
        except grpc.RpcError as failure:
            error = error_of(failure, peer)
            if failure.code() == grpc.StatusCode.FAILED_PRECONDITION:
                self._heartbeat = None
            elif not isinstance(error, UnavailableError):
                raise error from None
            return str(error)
        return None

    def _take_problem(self) -> HeartbeatRequest:
        text = fetch_problem(self._coordinator, _PROBLEM_DEADLINE_SECONDS)
        self._service.shard = shard = Shard(decode_problem(text))
        return HeartbeatRequest(
            learner_id=shard.id,
            host="" if self._address.is_wildcard else self._address.host,
            port=self._address.port,
            problem_digest=hashlib.sha256(text).digest(),
            newest_format=NEWEST,
        )
