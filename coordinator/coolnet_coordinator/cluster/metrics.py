"""Prometheus metrics: the coordinator's status, read at each scrape."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from coolnet_common.model.results import Status
from coolnet_common.rpc.channels import cannot_listen
from coolnet_common.rpc.serving import Listener


class _StatusCollector(Collector):
    def __init__(self, status: Callable[[], Status]) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        status = self._status()
        counters = [
            ("events", "Events learned.", status.totals.events),
            ("scored_events", "Events whose loss is known.", status.totals.scored),
            ("loss", "Sum of the losses, in the target's units.", status.totals.loss),
            ("rounds", "Coordination rounds.", status.totals.coordinations),
            ("projection_seconds", "Time spent projecting.", status.projection_seconds),
            ("learner_bytes", "Bytes sent to and from learners.", status.learner_bytes),
        ]
        gauges = [
            ("reward", "Sum of the posted-price rewards.", status.totals.reward),
            ("projection_gap", "Duality gap of the last projection.", status.gap),
            ("learners_alive", "Learner processes in session.", status.learners),
            ("learners_expected", "The coordinator's --learners.", status.learners_expected),
            ("tasks", "Tasks known.", status.tasks),
            ("open_predictions", "Predictions that await feedback.", status.open_predictions),
            ("backlog_events", "Journalled events not yet applied.", status.backlog),
        ]
        for name, meaning, value in counters:
            yield CounterMetricFamily(f"coolnet_{name}", meaning, value=value)
        for name, meaning, value in gauges:
            yield GaugeMetricFamily(f"coolnet_{name}", meaning, value=value)


@contextmanager
def serving_metrics(listener: Listener, status: Callable[[], Status]) -> Iterator[int]:
    """Serve over HTTP, or with credentials over HTTPS to their holders only. Yields the port."""
    registry = CollectorRegistry()
    registry.register(_StatusCollector(status))
    ProcessCollector(registry=registry)
    tls: dict[str, Any] = {}
    if credentials := listener.credentials:
        tls = {
            "certfile": str(credentials.certificate),
            "keyfile": str(credentials.key),
            "client_cafile": str(credentials.authority),
            "client_auth_required": True,
        }
    try:
        server, _ = start_http_server(listener.address.port, listener.address.host, registry, **tls)
    except OSError as error:
        raise cannot_listen(listener.address, error) from None
    try:
        yield server.server_port
    finally:
        server.shutdown()
        server.server_close()
