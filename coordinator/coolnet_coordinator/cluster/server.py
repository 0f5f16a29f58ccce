"""A coordinator process: open the state, serve, keep house, and stop cleanly."""

import threading
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

import msgspec
import structlog

from coolnet_common.errors import CoolnetError, UnavailableError
from coolnet_common.limits import MAX_LEARNERS, MAX_WAITING_CALLS
from coolnet_common.model.results import Status
from coolnet_common.problem.schema import Problem
from coolnet_common.rpc.channels import bind_server
from coolnet_common.rpc.credentials import Role
from coolnet_common.rpc.serving import STANDARD_ACCESS, Health, Listener, running
from coolnet_coordinator.cluster.membership import Membership
from coolnet_coordinator.cluster.remote import RemoteLearners
from coolnet_coordinator.cluster.service import CoordinatorService
from coolnet_coordinator.ledger.files import open_store
from coolnet_coordinator.ledger.ledger import Ledger
from coolnet_coordinator.ledger.live import Live
from coolnet_coordinator.structures import check_structure
from coolnet_coordinator.warm_up import compile_coordinator
from coolnet_proto.v1.coordinator_pb2_grpc import add_CoordinatorServicer_to_server
from coolnet_proto.v1.learner_pb2_grpc import add_MembershipServicer_to_server

_log = structlog.get_logger()
_SERVICE, _MEMBERSHIP = "coolnet.v1.Coordinator", "coolnet.v1.Membership"
_ACCESS: dict[str, set[Role]] = {
    _SERVICE: {"client"},
    f"{_SERVICE}/GetProblem": {"client", "learner"},
    _MEMBERSHIP: {"learner"},
    **STANDARD_ACCESS,
}
_CALLS = 2 * MAX_WAITING_CALLS + MAX_LEARNERS + 32
_TICK_SECONDS = 0.1


@dataclass(frozen=True)
class Settings:
    """How a coordinator runs. None of this affects the weights."""

    listener: Listener
    state: Path
    learners: int
    learner_timeout: float
    expire_after: float
    metrics: Listener | None


def serve_coordinator(problem: Problem, settings: Settings) -> None:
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
        live = Live(ledger, settings.expire_after)

        def status() -> Status:
            return msgspec.structs.replace(
                ledger.status(),
                learners=len(membership.members),
                learners_expected=settings.learners,
                learner_bytes=learners.bytes,
            )

        service = CoordinatorService(ledger, live, membership, status)
        add_CoordinatorServicer_to_server(service, server)
        add_MembershipServicer_to_server(service, server)
        health = Health(server, _SERVICE, _MEMBERSHIP)
        if settings.metrics:
            from coolnet_coordinator.cluster.metrics import serving_metrics

            port = stack.enter_context(serving_metrics(settings.metrics, status))
            _log.info("serving metrics", address=str(settings.metrics.address._replace(port=port)))

        compiled = threading.Event()
        with closing(membership), running(server) as stopping:
            print(f"listening on {address}", flush=True)
            _log.info("coordinator listening", address=str(address), events=ledger.rounds.time)
            housekeeping = (ledger, live, membership, compiled, stopping)
            threading.Thread(target=_keep_house, args=housekeeping, daemon=True).start()
            while not stopping.wait(_TICK_SECONDS):
                membership.watch()
                up = compiled.is_set()
                able = bool(membership.members) and ledger.recovered and not ledger.stalled
                health.report(up=up, working=up and able and not ledger.tally.diverged)
        _leave_checkpoint(ledger)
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
            if ledger.behind and membership.members:
                ledger.catch_up()
        except Exception as error:  # this thread must outlive even a bug
            if str(error) != trouble and not stopping.is_set():
                trouble, unexpected = str(error), not isinstance(error, CoolnetError)
                _log.warning("cannot make progress", cause=trouble, exc_info=unexpected)


def _leave_checkpoint(ledger: Ledger) -> None:
    """Spare the next start a replay, if that is possible. The journal is enough without."""
    if ledger.order_lock.acquire(timeout=5) and ledger.store.journal_bytes and not ledger.behind:
        try:
            ledger.checkpoint()
        except UnavailableError as error:
            _log.warning("no final checkpoint", cause=str(error))
