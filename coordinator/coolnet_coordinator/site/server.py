"""A site as a process, which serves the client API."""

from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, suppress

import structlog

from coolnet_common.errors import UnavailableError
from coolnet_common.limits import MAX_WAITING_CALLS
from coolnet_common.problem.schema import Problem
from coolnet_common.rpc.channels import bind_server
from coolnet_common.rpc.credentials import Role
from coolnet_common.rpc.serving import STANDARD_ACCESS, ConcernLog, Health, Listener, running
from coolnet_common.waits import announcing_compilation
from coolnet_coordinator.cluster.service import ROWS, SERVICE, CoordinatorService, MakeRows
from coolnet_coordinator.rounds import Learners
from coolnet_coordinator.site.opening import OpenSite, SiteSettings, open_site
from coolnet_proto.v1.coordinator_pb2_grpc import add_CoordinatorServicer_to_server
from coolnet_proto.v1.rows_pb2_grpc import add_RowsServicer_to_server

_log = structlog.get_logger()
_ACCESS: dict[str, set[Role]] = {SERVICE: {"client"}, ROWS: {"client"}, **STANDARD_ACCESS}
_CALLS = 2 * MAX_WAITING_CALLS + 32
_TICK_SECONDS = 0.1


def serve_site(
    settings: SiteSettings,
    learners: Callable[[Problem], Learners],
    listener: Listener,
    metrics: Listener | None,
    rows: MakeRows,
    read: Callable[[OpenSite], AbstractContextManager[object]],
) -> None:
    """Run until SIGTERM or Ctrl-C. Prints the address on standard output once it listens.

    While the context that `read` gives lasts, that feeds the site from its topic.
    """
    server, address = bind_server(listener.address, listener.credentials, _ACCESS, _CALLS)
    with ExitStack() as stack:
        with announcing_compilation():
            site = stack.enter_context(open_site(settings, learners, logged=True))
        site = site._replace(credentials=(*site.credentials, listener.credentials))
        ledger, name = site.ledger, site.ledger.rounds.head.name
        service = CoordinatorService(
            ledger, site.live, site.status, sync=site.syncer.sync, forget=site.syncer.forget
        )
        add_CoordinatorServicer_to_server(service, server)
        add_RowsServicer_to_server(rows(service, ledger, site.live), server)
        health, concerns = Health(server, [SERVICE, ROWS]), ConcernLog(site.status)
        if metrics:
            from coolnet_coordinator.cluster.metrics import serving_metrics

            stack.enter_context(serving_metrics(metrics, site.status))
        with running(server) as stopping, read(site):
            print(f"listening on {address}", flush=True)
            _log.info("site listening", site=name, address=str(address), events=ledger.rounds.time)
            while not stopping.wait(_TICK_SECONDS):
                with suppress(UnavailableError):  # a full disk, of which callers are told
                    site.live.sweep()
                concerns.tick()
                health.report(working=not (ledger.superseded or ledger.tally.diverged))
        site.syncer.part()
        unshared = site.syncer.status()["unshared_events"]
    _log.info("site stopped", events=ledger.rounds.time, unshared_events=unshared)
