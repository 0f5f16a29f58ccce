"""What happens round every RPC: the caller's role is checked, and errors become statuses."""

import functools
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import grpc
import structlog

from coolnet_common.errors import CoolnetError, InputError, UnavailableError
from coolnet_common.model.encodings import REFUSAL, ChangedError
from coolnet_common.model.events import EventError
from coolnet_common.rpc.credentials import Role

EVENT_KEY = "coolnet-event"

_log = structlog.get_logger()
_LONGEST_DETAILS = 600  # characters: escaped, they must fit gRPC's 8 KB of metadata
_HANDLERS: dict[str, Callable[..., Any]] = {
    "unary_unary": grpc.unary_unary_rpc_method_handler,
    "unary_stream": grpc.unary_stream_rpc_method_handler,
    "stream_unary": grpc.stream_unary_rpc_method_handler,
    "stream_stream": grpc.stream_stream_rpc_method_handler,
}


class OverloadError(UnavailableError):
    """Too many calls are waiting."""


class NoSuchCallError(CoolnetError):
    """The server is of another kind, or of an earlier release."""


_STATUSES = [
    (InputError, grpc.StatusCode.INVALID_ARGUMENT),
    (OverloadError, grpc.StatusCode.RESOURCE_EXHAUSTED),
    (UnavailableError, grpc.StatusCode.UNAVAILABLE),
    (CoolnetError, grpc.StatusCode.FAILED_PRECONDITION),
]


class Guard(grpc.ServerInterceptor):
    """`access` maps a service, or one method as "service/method", to the roles that may call it.

    What it does not list is refused. Without `access` there is no TLS, and so no role to check.
    """

    def __init__(self, access: Mapping[str, set[Role]] | None) -> None:
        self._access = access
        self._guarded: dict[str, Any] = {}

    def intercept_service(
        self, continuation: Callable[[Any], Any], handler_call_details: grpc.HandlerCallDetails
    ) -> Any:
        method = handler_call_details.method
        if method not in self._guarded:
            if (handler := continuation(handler_call_details)) is None:
                return None
            self._guarded[method] = self._wrap(method.lstrip("/"), handler)
        return self._guarded[method]

    def _wrap(self, method: str, handler: Any) -> Any:
        kind = next(kind for kind in _HANDLERS if getattr(handler, kind))
        behaviour = getattr(handler, kind)

        @functools.wraps(behaviour)  # gRPC reads its settings from a handler's attributes
        def once(request: Any, context: grpc.ServicerContext, *send: Any) -> Any:
            with self._checked(method, context):
                return behaviour(request, context, *send)

        def many(request: Any, context: grpc.ServicerContext) -> Iterator[Any]:
            with self._checked(method, context):
                yield from behaviour(request, context)

        # A handler that does not block returns at once, and streams by a function it is given.
        blocks = not getattr(behaviour, "experimental_non_blocking", False)
        guarded = many if handler.response_streaming and blocks else once
        return _HANDLERS[kind](guarded, handler.request_deserializer, handler.response_serializer)

    @contextmanager
    def _checked(self, method: str, context: grpc.ServicerContext) -> Iterator[None]:
        if self._access is not None:
            allowed = self._access.get(method) or self._access.get(method.split("/")[0], set())
            names: Any = context.auth_context().get("x509_common_name", [])
            role = b"".join(names).decode(errors="replace")
            if role not in allowed:
                _log.warning("call refused", method=method, role=role, peer=context.peer())
                details = f"{role!r} credentials may not call {method}"
                context.abort(grpc.StatusCode.PERMISSION_DENIED, details)
        try:
            yield
        except CoolnetError as error:
            if isinstance(error, EventError):
                context.set_trailing_metadata(((EVENT_KEY, str(error.index)),))
            status = next(status for kind, status in _STATUSES if isinstance(error, kind))
            context.abort(status, str(error)[:_LONGEST_DETAILS])
        except grpc.RpcError:
            raise  # the caller went away
        except Exception:
            _log.exception("call failed", method=method)
            context.abort(grpc.StatusCode.INTERNAL, "internal error; see the server's log")


def error_of(failure: grpc.RpcError, peer: str) -> CoolnetError:
    """The inverse of `Guard`: the error that a failed call to `peer` stands for."""
    status, details = failure.code(), failure.details() or ""
    if status == grpc.StatusCode.INVALID_ARGUMENT:
        for item in failure.trailing_metadata() or ():
            if item.key == EVENT_KEY:
                return EventError(int(item.value), details.partition(": ")[2])
        return InputError(details)
    if any(word in details.lower() for word in ("handshake", "certificate")) and any(
        word in details.lower() for word in ("ssl", "tls")
    ):
        return CoolnetError(f"TLS with {peer} failed; check --credentials ({details})")
    if status == grpc.StatusCode.DEADLINE_EXCEEDED:
        return UnavailableError(f"{peer} did not answer in time")
    if status == grpc.StatusCode.RESOURCE_EXHAUSTED and "larger than max" in details:
        return InputError(f"a message to or from {peer} is over gRPC's limit ({details})")
    if status == grpc.StatusCode.UNIMPLEMENTED:
        return NoSuchCallError(
            f"{peer} has no such call: is that another kind of server, or an older release?"
        )
    if details.startswith(REFUSAL):
        return ChangedError(f"at {peer}, {details}")
    if status in _RETRYABLE:
        return UnavailableError(f"{peer} is unavailable: {_plain(details)}")
    return CoolnetError(f"{peer} refused the call: {details}")


_RETRYABLE = (
    grpc.StatusCode.UNAVAILABLE,
    grpc.StatusCode.RESOURCE_EXHAUSTED,
    grpc.StatusCode.CANCELLED,
)


def _plain(details: str) -> str:
    """Reword gRPC's own account of a failed connection."""
    if not details.startswith("failed to connect"):
        return details
    if "Connection refused" in details:
        return "nothing listens there (connection refused)"
    return f"no connection ({details.rpartition(': ')[2]}); if it uses TLS, check --credentials"
