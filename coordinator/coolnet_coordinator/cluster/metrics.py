"""Prometheus metrics: the status of a coordinator or a site, read at each scrape."""

import math
import socket
import ssl
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from socketserver import ThreadingTCPServer
from typing import Any

import structlog
from prometheus_client import CollectorRegistry, MetricsHandler, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from coolnet_common.model.results import Status
from coolnet_common.rpc.channels import cannot_listen
from coolnet_common.rpc.serving import Listener

_PATIENCE_SECONDS = 10.0  # with a peer that sends nothing
_Families = list[tuple[type[CounterMetricFamily | GaugeMetricFamily], str, str]]
_OF_SITES: _Families = [
    (CounterMetricFamily, "events", "Events that a site has shared."),
    (CounterMetricFamily, "shares", "Shares counted from a site."),
    (GaugeMetricFamily, "seconds_since_heard", "Since a site last called."),
    (GaugeMetricFamily, "shut_out", "1 if a site is shut out."),
    (GaugeMetricFamily, "set_aside", "1 if a site's last share was set aside."),
    (CounterMetricFamily, "set_aside_events", "A site's events in shares that were set aside."),
]
_OF_PARTITIONS: _Families = [
    (GaugeMetricFamily, "offset", "Of the next message to learn."),
    (GaugeMetricFamily, "lag", "Offsets from there to the partition's end."),
    (CounterMetricFamily, "skipped_rows", "Messages that its owner could not use."),
]
_OF_THIS_SITE = {
    "unshared_events": "Events that the coordinator is not known to have.",
    "held_events": "Unshared events whose tasks are held back.",
    "seconds_since_sync": "Since the last complete sync.",
    "refused": "1 if the last sync failed for a cause that waiting will not mend.",
    "set_aside": "1 if the last share was set aside.",
    "declined_tasks": "Tasks for which the coordinator has no room.",
    "rejoins": "Times that it started again from the coordinator's rows.",
    "lost_events": "Acknowledged events that it found to be lost then.",
}


class _StatusCollector(Collector):
    def __init__(self, status: Callable[[], Status]) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        status = self._status()
        left = math.inf if (seconds := status.certificate_seconds_left) is None else seconds
        counters = [
            ("events", "Events learned.", status.totals.events),
            ("scored_events", "Events whose loss is known.", status.totals.scored),
            ("loss", "Sum of the losses, in the target's units.", status.totals.loss),
            ("not_finite", "Predictions that were not finite.", status.totals.not_finite),
            ("restarted_tasks", "Tasks started afresh.", status.totals.restarted_tasks),
            ("rounds", "Coordination rounds.", status.totals.coordinations),
            ("short_rounds", "Rounds that stopped short of their gap.", status.short_rounds),
            ("projection_seconds", "Time spent projecting.", status.projection_seconds),
            ("learner_bytes", "Bytes sent to and from learners.", status.learner_bytes),
        ]
        gauges = [
            ("reward", "Sum of the posted-price rewards.", status.totals.reward),
            ("diverged", "1 until a batch is learned cleanly again.", status.diverged),
            ("projection_gap", "Duality gap of the last projection.", status.gap),
            ("learners_alive", "Learner processes in session.", status.learners),
            ("learners_expected", "The coordinator's --learners.", status.learners_expected),
            ("tasks", "Tasks known.", status.tasks),
            ("open_predictions", "Predictions that await feedback.", status.open_predictions),
            ("backlog_events", "Journalled events not yet applied.", status.backlog),
            ("replaying", "1 until the journal has been replayed.", status.replaying),
            ("task_limit", "The most tasks, or 0 if all are listed.", status.task_limit),
            ("waiting_events", "Events that wait for a higher limit.", status.waiting_events),
            ("missing_features", "Features that have gone missing.", len(status.missing_features)),
            ("certificate_seconds_left", "Until the first certificate expires.", left),
        ]
        for name, meaning, value in counters:
            yield CounterMetricFamily(f"coolnet_{name}", meaning, value=value)
        for name, meaning, value in gauges:
            yield GaugeMetricFamily(f"coolnet_{name}", meaning, value=value)
        yield from _of_sites(status)


def _of_sites(status: Status) -> Iterator[Metric]:
    yield from _labelled("site", _OF_SITES, status.sites, {"site": "name"})
    labels = {"topic": "topic", "partition": "partition"}
    yield from _labelled("partition", _OF_PARTITIONS, status.partitions, labels)
    for key, meaning in _OF_THIS_SITE.items() if status.site else ():
        if (value := dict[str, Any](status.site or {})[key]) is not None:
            yield GaugeMetricFamily(f"coolnet_{key}", meaning, value=value)


def _labelled(
    prefix: str, families: _Families, things: Sequence[Mapping[str, Any]], labels: dict[str, str]
) -> Iterator[Metric]:
    """`labels` gives each label's key in a thing's status."""
    for kind, key, meaning in families if things else ():
        family = kind(f"coolnet_{prefix}_{key}", meaning, labels=list(labels))
        for thing in things:
            if thing[key] is not None:
                family.add_metric([str(thing[label]) for label in labels.values()], thing[key])
        yield family


class _Server(ThreadingTCPServer):
    """prometheus_client's own server shakes hands as it accepts, so a silent peer would stop it."""

    allow_reuse_address = daemon_threads = True

    def __init__(self, listener: Listener, registry: CollectorRegistry) -> None:
        self._tls = None
        if credentials := listener.credentials:
            self._tls = ssl.create_default_context(
                ssl.Purpose.CLIENT_AUTH, cafile=credentials.authority
            )
            self._tls.verify_mode = ssl.CERT_REQUIRED
            self._tls.load_cert_chain(credentials.certificate, credentials.key)
        found = socket.getaddrinfo(*listener.address, type=socket.SOCK_STREAM)[0]
        self.address_family = found[0]
        super().__init__(
            (str(found[4][0]), listener.address.port), MetricsHandler.factory(registry)
        )

    def finish_request(self, request: Any, client_address: Any) -> None:
        """Runs on the connection's own thread."""
        request.settimeout(_PATIENCE_SECONDS)
        with suppress(OSError):  # the peer left, fell silent or has no credentials
            peer = self._tls.wrap_socket(request, server_side=True) if self._tls else request
            with peer:
                super().finish_request(peer, client_address)


@contextmanager
def serving_metrics(listener: Listener, status: Callable[[], Status]) -> Iterator[None]:
    """Serve over HTTP, or with credentials over HTTPS to their holders only."""
    registry = CollectorRegistry()
    registry.register(_StatusCollector(status))
    ProcessCollector(registry=registry)
    try:
        server = _Server(listener, registry)
    except OSError as error:
        raise cannot_listen(listener.address, error) from None
    with server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        address = listener.address._replace(port=server.server_address[1])
        structlog.get_logger().info("serving metrics", address=str(address))
        try:
            yield
        finally:
            server.shutdown()
