"""What both kinds of server do: health, reflection, and a clean stop on a signal."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from coolnet_common.errors import UnavailableError
from coolnet_common.rpc.address import Address
from coolnet_common.rpc.channels import check_exposure, open_channel
from coolnet_common.rpc.credentials import Credentials, Role
from coolnet_common.rpc.guard import error_of
from coolnet_common.rpc.health import HealthService

EVERY_ROLE: set[Role] = {"coordinator", "learner", "client", "site"}
STANDARD_ACCESS = {health.SERVICE_NAME: EVERY_ROLE, reflection.SERVICE_NAME: EVERY_ROLE}


@dataclass(frozen=True)
class Listener:
    """Where a server listens, and who may come in."""

    address: Address
    credentials: Credentials | None
    insecure: bool

    def __post_init__(self) -> None:
        check_exposure(self.address, self.credentials, self.insecure)


class Health:
    """The service "" says that the process is up; the main service's name, that it can work."""

    def __init__(self, server: grpc.Server, main: str, *others: str) -> None:
        self._main = main
        self._servicer = HealthService()
        health_pb2_grpc.add_HealthServicer_to_server(self._servicer, server)
        reflection.enable_server_reflection([main, *others, *STANDARD_ACCESS], server)
        self.report(up=False, working=False)

    def report(self, *, up: bool = True, working: bool) -> None:
        self._servicer.set("", up)
        self._servicer.set(self._main, working)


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
