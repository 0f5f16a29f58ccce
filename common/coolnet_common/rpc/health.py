"""gRPC's health service. Its watchers hold no thread, so they take no slot from other calls.

grpcio's own servicer sends under a lock that the server's polling thread needs when a watcher
leaves, and a send waits for that thread: watchers that come and go would hang the server.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import grpc
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthServicer

_Send = Callable[[HealthCheckResponse], None]


class HealthService(HealthServicer):
    def __init__(self) -> None:
        self._serving: dict[str, bool] = {}
        self._watchers: dict[_Send, str] = {}
        self._sender = ThreadPoolExecutor(1)  # keeps news in order, and lets no caller wait

    def set(self, service: str, serving: bool) -> None:
        """Only a change is sent to watchers."""
        if self._serving.get(service) != serving:
            self._serving[service] = serving
            for send, watched in self._watchers.copy().items():
                if watched == service:
                    self._tell(send, service)

    def Check(self, request: HealthCheckRequest, context: grpc.ServicerContext) -> Any:
        if request.service not in self._serving:
            context.set_code(grpc.StatusCode.NOT_FOUND)
        return self._status(request.service)

    def Watch(  # type: ignore[override]
        self, request: HealthCheckRequest, context: grpc.ServicerContext, send: _Send
    ) -> None:
        def leave() -> None:
            del self._watchers[send]

        self._watchers[send] = request.service
        self._tell(send, request.service)
        if not context.add_callback(leave):  # it has left already
            leave()

    Watch.experimental_non_blocking = True  # type: ignore[attr-defined]

    def _tell(self, send: _Send, service: str) -> None:
        self._sender.submit(lambda: send(self._status(service)))

    def _status(self, service: str) -> HealthCheckResponse:
        if (serving := self._serving.get(service)) is None:
            return HealthCheckResponse(status="SERVICE_UNKNOWN")
        return HealthCheckResponse(status="SERVING" if serving else "NOT_SERVING")
