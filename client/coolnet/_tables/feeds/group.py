"""Membership of a Kafka consumer group, which says what partitions to read, but not from where."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

from coolnet._tables.feeds.broker import Broker
from coolnet_common.errors import InputError

if TYPE_CHECKING:
    from confluent_kafka import Consumer, TopicPartition

# For `Broker`. librdkafka's own would leave a dead site's partitions unread for 45 s, and new
# partitions for 5 minutes.
DEFAULTS = {
    "session.timeout.ms": "10000",
    "heartbeat.interval.ms": "1000",
    "topic.metadata.refresh.interval.ms": "10000",
}
_EAGER = {"partition.assignment.strategy": "roundrobin"}  # a rebalance revokes all partitions
_STUCK_SESSIONS = 3  # session timeouts, which no rebalance should outlast


class Group:
    """Its consumer fetches nothing: a `Topic` does that, from the coordinator's offsets.

    `changed` is called with the partitions that this member owns, during `poll` or `close`. With
    none, the group waits for that call to return before it hands them to another.
    """

    def __init__(
        self, broker: Broker, topic: str, name: str | None, changed: Callable[[list[int]], None]
    ) -> None:
        self._broker, self._topic = broker, topic
        self._committed: dict[int, int] = {}

        def assigned(consumer: "Consumer", partitions: "list[TopicPartition]") -> None:
            consumer.assign([])
            self._committed, self._waiting_since = {}, math.inf
            changed(sorted(each.partition for each in partitions))

        def revoked(*_: object) -> None:
            changed([])
            self._waiting_since = time.monotonic()

        settings = broker.settings | _EAGER | ({"group.id": name} if name else {})
        self._name, self._waiting_since = settings["group.id"], time.monotonic()
        self._patience = _STUCK_SESSIONS * int(settings["session.timeout.ms"]) / 1000
        self._consumer = broker.kafka.Consumer(settings)
        self._consumer.subscribe([topic], on_assign=assigned, on_revoke=revoked)

    def poll(self) -> None:
        if time.monotonic() > self._waiting_since + self._patience:
            self._unstick()
        if (message := self._consumer.poll(0)) is not None and (error := message.error()):
            if (
                error.fatal()
                or error.code() == self._broker.kafka.KafkaError.GROUP_AUTHORIZATION_FAILED
            ):
                raise InputError(f"the consumer group cannot be joined: {self._broker.told(error)}")
            self._broker.warn(self._broker.told(error))

    def commit(self, offsets: dict[int, int]) -> None:
        """For tools that watch the lag. Nothing reads them back, so a failure does no harm."""
        kafka = self._broker.kafka
        if offsets and offsets != self._committed:
            with suppress(kafka.KafkaException):
                places = [kafka.TopicPartition(self._topic, *each) for each in offsets.items()]
                self._consumer.commit(offsets=places, asynchronous=True)
                self._committed = offsets

    def _unstick(self) -> None:
        """If the leader leaves during a rebalance, Tansu waits for it until the group is deleted.

        That loses nothing, as the group's offsets are only for show. Apache Kafka, which needs no
        such help, refuses to delete a group that has members.
        """
        self._broker.warn(f"the group {self._name!r} has not settled; asking to have it made anew")
        with suppress(self._broker.kafka.KafkaException):
            self._broker.admin.delete_consumer_groups([self._name], request_timeout=2)[
                self._name
            ].result()
        self._waiting_since = time.monotonic()

    def close(self) -> None:
        self._consumer.close()
