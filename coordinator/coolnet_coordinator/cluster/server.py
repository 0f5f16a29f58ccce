"""A coordinator process: open the state, serve, keep house, and stop cleanly."""

import threading
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

import msgspec
import structlog

from coolnet_common.errors import CoolnetError
from coolnet_common.limits import MAX_LEARNERS, MAX_WAITING_CALLS
from coolnet_common.model.results import Status
from coolnet_common.problem.schema import Problem
from coolnet_common.rpc.channels import bind_server
from coolnet_common.rpc.credentials import Role, seconds_left
from coolnet_common.rpc.serving import STANDARD_ACCESS, ConcernLog, Health, Listener, running
from coolnet_coordinator.cluster.membership import Membership
from coolnet_coordinator.cluster.remote import RemoteLearners
from coolnet_coordinator.cluster.service import (
    ROWS,
    SERVICE,
    CoordinatorService,
    MakeRows,
    MembershipService,
)
from coolnet_coordinator.cluster.sites import SitesService
from coolnet_coordinator.ledger.files import open_store
from coolnet_coordinator.ledger.ledger import Ledger
from coolnet_coordinator.ledger.live import Live
from coolnet_coordinator.ledger.shares import Shares
from coolnet_coordinator.structures import check_structure
from coolnet_coordinator.warm_up import compile_coordinator
from coolnet_proto.v1.coordinator_pb2_grpc import add_CoordinatorServicer_to_server
from coolnet_proto.v1.learner_pb2_grpc import add_MembershipServicer_to_server
from coolnet_proto.v1.rows_pb2_grpc import add_RowsServicer_to_server
from coolnet_proto.v1.site_pb2_grpc import add_SitesServicer_to_server

_log = structlog.get_logger()
_MEMBERSHIP, _SITES = "coolnet.v1.Membership", "coolnet.v1.Sites"
_ACCESS: dict[str, set[Role]] = {
    SERVICE: {"client"},
    ROWS: {"client"},
    f"{SERVICE}/GetProblem": {"client", "learner", "site"},
    _SITES: {"site"},
    f"{_SITES}/ShutOut": {"coordinator"},
    _MEMBERSHIP: {"learner"},
    **STANDARD_ACCESS,
}
_CALLS = 3 * MAX_WAITING_CALLS + MAX_LEARNERS + 32
_TICK_SECONDS = 0.1


@dataclass(frozen=True)
class Settings:
    """How a coordinator runs. Only `trust_sites` can affect the weights."""

    listener: Listener
    state: Path
    learners: int | None  # None is 1, or 0 once there are sites
    learner_timeout: float
    expire_after: float
    metrics: Listener | None
    trust_sites: bool = False


def serve_coordinator(problem: Problem, settings: Settings, rows: MakeRows) -> None:
    """Run until SIGTERM or Ctrl-C. Prints the address on standard output once it listens."""
    listener = settings.listener
    server, address = bind_server(listener.address, listener.credentials, _ACCESS, _CALLS)
    check_structure(problem)
    with ExitStack() as stack:
        store = stack.enter_context(open_store(settings.state, problem))
        membership = Membership(listener.credentials, settings.learner_timeout)
        rows_lock = threading.Lock()
        learners = RemoteLearners(problem, membership, rows_lock)
        ledger = Ledger(problem, store, learners, rows_lock)
        live, shares = Live(ledger, settings.expire_after), Shares(ledger, settings.trust_sites)

        def expected() -> int:
            return int(not shares.any) if settings.learners is None else settings.learners

        def status() -> Status:
            return msgspec.structs.replace(
                ledger.status(),
                learners=len(membership.members),
                learners_expected=expected(),
                learner_bytes=learners.bytes,
                sites=shares.status(),
                partitions=shares.owners.status(ledger.tally.streams),
                certificate_seconds_left=seconds_left(listener.credentials),
            )

        service = CoordinatorService(ledger, live, status, membership.require)
        add_CoordinatorServicer_to_server(service, server)
        add_RowsServicer_to_server(rows(service, ledger, live), server)
        add_MembershipServicer_to_server(MembershipService(ledger, membership), server)
        sites = SitesService(ledger, shares, secured=bool(listener.credentials))
        add_SitesServicer_to_server(sites, server)
        health = Health(server, [SERVICE, ROWS], _MEMBERSHIP, _SITES)
        if settings.metrics:
            from coolnet_coordinator.cluster.metrics import serving_metrics

            stack.enter_context(serving_metrics(settings.metrics, status))

        compiled, concerns = threading.Event(), ConcernLog(status)
        with closing(membership), running(server) as stopping:
            print(f"listening on {address}", flush=True)
            _log.info("coordinator listening", address=str(address), events=ledger.rounds.time)
            housekeeping = (ledger, live, membership, compiled, stopping)
            threading.Thread(target=_keep_house, args=housekeeping, daemon=True).start()
            while not stopping.wait(_TICK_SECONDS):
                membership.watch()
                concerns.tick()
                up = compiled.is_set()
                staffed = bool(membership.members) or not expected()
                able = staffed and ledger.recovered and not ledger.stalled
                health.report(up=up, working=up and able and not ledger.tally.diverged)
        ledger.leave_checkpoint()
    _log.info("coordinator stopped", events=ledger.rounds.time)


def _keep_house(
    ledger: Ledger,
    live: Live,
    membership: Membership,
    compiled: threading.Event,
    stopping: threading.Event,
) -> None:
    """The work that no call asks for. It may block, so it is not done by the watching thread."""
    compile_coordinator(ledger.problem)
    compiled.set()
    trouble = None
    while not stopping.wait(_TICK_SECONDS):
        try:
            live.sweep()
            if ledger.behind and (membership.members or not ledger.needs_learners):
                ledger.catch_up()
        except Exception as error:  # this thread must outlive even a bug
            if str(error) != trouble and not stopping.is_set():
                trouble, unexpected = str(error), not isinstance(error, CoolnetError)
                _log.warning("cannot make progress", cause=trouble, exc_info=unexpected)
