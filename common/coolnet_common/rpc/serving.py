"""What both kinds of server do: health, reflection, and a clean stop on a signal."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import grpc
import structlog
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from coolnet_common.errors import UnavailableError
from coolnet_common.model.concerns import concerns
from coolnet_common.model.results import Status
from coolnet_common.rpc.address import Address
from coolnet_common.rpc.channels import check_exposure, open_channel
from coolnet_common.rpc.credentials import Credentials, Role
from coolnet_common.rpc.guard import error_of
from coolnet_common.rpc.health import HealthService

EVERY_ROLE: set[Role] = {"coordinator", "learner", "client", "site"}
STANDARD_ACCESS = {health.SERVICE_NAME: EVERY_ROLE, reflection.SERVICE_NAME: EVERY_ROLE}
_LOOK_SECONDS, _REPEAT_SECONDS = 2.0, 86_400.0


@dataclass(frozen=True)
class Listener:
    """Where a server listens, and who may come in."""

    address: Address
    credentials: Credentials | None
    insecure: bool

    def __post_init__(self) -> None:
        check_exposure(self.address, self.credentials, self.insecure)


class Health:
    """The service "" says that the process is up; a main service's name, that it can work."""

    def __init__(self, server: grpc.Server, main: list[str], *others: str) -> None:
        self._main = main
        self._servicer = HealthService()
        health_pb2_grpc.add_HealthServicer_to_server(self._servicer, server)
        reflection.enable_server_reflection([*main, *others, *STANDARD_ACCESS], server)
        self.report(up=False, working=False)

    def report(self, *, up: bool = True, working: bool) -> None:
        self._servicer.set("", up)
        for service in self._main:
            self._servicer.set(service, working)


class ConcernLog:
    """Logs each concern of a status when it arises, and once a day while it lasts."""

    def __init__(self, status: Callable[[], Status]) -> None:
        self._status, self._looked = status, time.monotonic()
        self._logged: dict[str, float] = {}

    def tick(self) -> None:
        if (now := time.monotonic()) < self._looked + _LOOK_SECONDS:
            return
        self._looked, found = now, concerns(self._status())
        self._logged = {
            kind: when
            for kind, when in self._logged.items()
            if kind in found and now < when + _REPEAT_SECONDS
        }
        for kind in found.keys() - self._logged.keys():
            self._logged[kind] = now
            structlog.get_logger().warning(kind, cause=found[kind])


def check_health(
    address: Address, role: Role, credentials: Credentials | None, working: bool
) -> None:
    """Raise `CoolnetError` unless the server there is up or, if that is asked, working."""
    peer = f"the {role} at {address}"
    request = health_pb2.HealthCheckRequest(service=f"coolnet.v1.{role.title()}" if working else "")
    with open_channel(address, role, credentials) as channel:
        stub: Any = health_pb2_grpc.HealthStub(channel)
        try:
            reply = stub.Check(request, timeout=5)
        except grpc.RpcError as failure:
            raise error_of(failure, peer) from None
    if reply.status != health_pb2.HealthCheckResponse.SERVING:
        raise UnavailableError(f"{peer} is not serving yet")


@contextmanager
def running(server: grpc.Server) -> Iterator[threading.Event]:
    """Run the server. The event that this yields is set by SIGTERM or Ctrl-C."""
    stopping = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        # Set from another thread: the interrupted one may hold the event's lock.
        signal.signal(number, lambda *_: threading.Thread(target=stopping.set).start())
    server.start()
    try:
        yield stopping
    finally:
        server.stop(grace=1).wait()
