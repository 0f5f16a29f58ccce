"""Every gRPC option, with its reason, and the channels and servers made with them."""

import errno
import socket
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import grpc

from coolnet_common.errors import CoolnetError, InputError
from coolnet_common.limits import MAX_MESSAGE_BYTES
from coolnet_common.rpc.address import Address
from coolnet_common.rpc.credentials import Credentials, Role, server_name
from coolnet_common.rpc.guard import Guard

_BOTH_SIDES = [
    ("grpc.max_receive_message_length", MAX_MESSAGE_BYTES),
    # Notice a peer that vanished without closing its socket, within about fifteen seconds.
    ("grpc.keepalive_time_ms", 5_000),
    ("grpc.keepalive_timeout_ms", 10_000),
    ("grpc.http2.ping_timeout_ms", 10_000),
    # A call that waits for a long round sends no data, and must go on pinging.
    ("grpc.http2.max_pings_without_data", 0),
]
_CHANNEL = [
    # A proxy variable would capture calls inside the cluster, even on loopback.
    ("grpc.enable_http_proxy", 0),
    # The default backoff grows to two minutes, long after a restarted peer is back.
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 1_000),
    # Despite its name, the time one attempt to connect may take.
    ("grpc.min_reconnect_backoff_ms", 5_000),
    # A restarted container may have a new address; the default looks only every 30 s.
    ("grpc.dns_min_time_between_resolutions_ms", 1_000),
    # A new channel must not inherit the backoff of an old one to the same address.
    ("grpc.use_local_subchannel_pool", 1),
    # Callers retry by themselves, and know when that is safe.
    ("grpc.enable_retries", 0),
]
_SERVER = [
    # Otherwise two servers bind one port without complaint.
    ("grpc.so_reuseport", 0),
    # Permit the keepalive above, which would otherwise end in `too_many_pings`.
    ("grpc.keepalive_permit_without_calls", 1),
    ("grpc.http2.min_ping_interval_without_data_ms", 1_000),
]


def open_channel(address: Address, peer: Role, credentials: Credentials | None) -> grpc.Channel:
    """Open a channel. With credentials, the server must prove that it has the role `peer`."""
    target = f"dns:///{address}"
    options: list[tuple[str, int | str]] = [*_BOTH_SIDES, *_CHANNEL]
    if credentials is None:
        return grpc.insecure_channel(target, options)
    credentials.warn_of_expiry()
    tls = grpc.ssl_channel_credentials(
        credentials.authority.read_bytes(),
        credentials.key.read_bytes(),
        credentials.certificate.read_bytes(),
    )
    options.append(("grpc.ssl_target_name_override", server_name(peer)))
    return grpc.secure_channel(target, tls, options)


def await_connection(channel: grpc.Channel, seconds: float) -> None:
    """Older gRPC makes progress on reconnecting only while some call waits for the channel."""
    with suppress(grpc.RpcError):
        check: Any = channel.unary_unary("/grpc.health.v1.Health/Check")
        check(b"", timeout=seconds, wait_for_ready=True)


def check_exposure(address: Address, credentials: Credentials | None, insecure: bool) -> None:
    if not (address.is_loopback or credentials or insecure):
        raise InputError(
            f"listening on {address} would let anyone who can reach it in: pass --credentials "
            "(made by `cool credentials`), or --insecure on a network you trust"
        )


def bind_server(
    address: Address, credentials: Credentials | None, access: Mapping[str, set[Role]], calls: int
) -> tuple[grpc.Server, Address]:
    """Bind a server for at most `calls` calls at once. Return it with the address it got."""
    server = grpc.server(
        ThreadPoolExecutor(calls),
        interceptors=[Guard(access if credentials else None)],
        options=[*_BOTH_SIDES, *_SERVER],
        maximum_concurrent_rpcs=calls,
    )
    try:
        _probe(address)
        if credentials is None:
            port = server.add_insecure_port(str(address))
        else:
            credentials.warn_of_expiry()
            pair = (credentials.key.read_bytes(), credentials.certificate.read_bytes())
            tls = grpc.ssl_server_credentials([pair], credentials.authority.read_bytes(), True)
            port = server.add_secure_port(str(address), tls)
    except (OSError, RuntimeError) as error:
        raise cannot_listen(address, error) from None
    return server, address._replace(port=port)


def cannot_listen(address: Address, error: Exception) -> CoolnetError:
    busy = getattr(error, "errno", None) == errno.EADDRINUSE
    cause = "the port is already in use" if busy else getattr(error, "strerror", None) or error
    return CoolnetError(f"cannot listen on {address}: {cause}")


def _probe(address: Address) -> None:
    """gRPC does not say why a bind failed, and is content if one address of a name is free."""
    for family, kind, _, _, target in socket.getaddrinfo(*address, type=socket.SOCK_STREAM):
        try:
            with socket.socket(family, kind) as probe:
                probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                probe.bind(target)
        except OSError as error:
            if error.errno == errno.EADDRINUSE or address.host != "localhost":
                raise
