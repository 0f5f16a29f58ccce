"""A Kafka topic of JSON messages. Each partition is a stream, whose bookmark is an offset."""

import re
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np

from coolnet._tables.feeds import envelopes
from coolnet._tables.feeds.base import EMPTY, POLL_SECONDS, Arrival, Events, Feed, Recall, Unusable
from coolnet._tables.feeds.broker import Broker
from coolnet._tables.feeds.continuity import Continuity
from coolnet._tables.feeds.reader import Reader, decoded
from coolnet._tables.feeds.trail import Mark
from coolnet._tables.files.blocks import Block, line_bounds
from coolnet_common.arrays import Ints
from coolnet_common.errors import InputError, UnavailableError
from coolnet_common.text import Decoder

if TYPE_CHECKING:
    from confluent_kafka import KafkaError, Message

_MOST_MESSAGES = 50_000
_SURVEY_SECONDS = 30.0
_ASK_SECONDS = 2.0
_PAUSE_SECONDS = 1.0  # between looks at partitions that stay in doubt
_FETCHES = 3  # of a batch that is damaged, which may have happened on the way
_ONE_LINE = bytes.maketrans(b"\r\n", b"\t\t")  # white space to JSON, and as wrong in a string


def parse_partitions(text: str) -> dict[int, int]:
    """Return the least offset to read of each partition.

    >>> parse_partitions("0,3@1200")
    {0: 0, 3: 1200}
    """
    found = [re.fullmatch(r"\s*(\d{1,9})(?:@(\d{1,18}))?\s*", part) for part in text.split(",")]
    starts = {int(match[1]): int(match[2] or 0) for match in found if match}
    if len(starts) < len(found):
        raise InputError(f"--partitions lists each once, as 0,1 or 0,1@OFFSET, and not as {text!r}")
    return starts


class Topic(Feed):
    """Reads the `stated` partitions, or else all, those added later too.

    A partition is in doubt at the start, and whenever the topic may have changed unseen. Then it is
    not fetched until `Continuity` has said where to go on, and the others do not wait for it.
    """

    unit, guarded = "offset", True

    def __init__(
        self, broker: Broker, reader: Reader, label: str, stated: dict[int, int], recall: Recall
    ) -> None:
        self._broker, self._reader, self._topic = broker, reader, reader.name
        self._label, self._stated, self._recall = label, stated, recall
        advice = "name its encoding with --encoding"
        self._decoder = Decoder(reader.name, b"", reader.options.encoding, advice=advice)
        self._marks: dict[int, Mark] = {}
        self._continuity = Continuity(broker, reader.name)
        self._topic_id: str | None = None
        self._fetched: set[int] = set()  # those that are not in doubt
        self._failures = Counter[tuple[int, int]]()  # by partition and offset
        self._next_look = 0.0
        self._surveyed = time.monotonic()

    def start(self, wait: float, stopping: Callable[[], bool]) -> None:
        present = self._broker.partitions(self._topic, wait, stopping)
        if present and (absent := self._stated.keys() - present):
            raise InputError(
                f"{self._topic} has no partition {min(absent)}; its last is {present[-1]}"
            )
        for partition in self._stated or present:
            self._resume(partition)

    def poll(self) -> list[Arrival]:
        if time.monotonic() > self._surveyed + _SURVEY_SECONDS:
            self._survey()
        self._settle()
        groups: dict[Any, list[Message]] = defaultdict(list)
        for message in self._broker.consumer.consume(_MOST_MESSAGES, POLL_SECONDS):
            if (error := message.error()) is not None:
                self._heed(error, message.partition())
            elif message.partition() in self._fetched:
                groups[message.partition()].append(message)
        self._broker.require_welcome()
        # Asked after the fetch, so that no message of a new topic passes for one of the old.
        if self._broker.interrupted or (
            groups and self._broker.topic_id(self._topic) != self._topic_id
        ):
            self._broker.interrupted = False
            for partition in list(self._fetched):
                self._doubt(partition)
            return []
        return [self._arrival(*group) for group in groups.items()]

    def rewind(self, stream: str) -> None:
        self._resume(int(stream.rpartition(":")[2]))

    def close(self) -> None:
        self._broker.disconnect()

    def facts(self, stream: str, bookmark: bytes) -> dict[str, Any]:
        partition = int(stream.rpartition(":")[2])
        offset = self._mark(partition, bookmark).offset
        return {
            "partition": partition,
            "offset": offset,
            "removed": self._continuity.removed[partition],
        }

    def _stream(self, partition: int) -> str:
        return f"kafka:{self._label}:{partition}"

    def _name(self, partition: int) -> str:
        return f"{self._topic}, partition {partition}"

    def _mark(self, partition: int, bookmark: bytes) -> Mark:
        mark = msgspec.msgpack.decode(bookmark, type=Mark) if bookmark else Mark()
        least = self._stated.get(partition, 0)
        return mark if mark.offset >= least else Mark(least)

    def _resume(self, partition: int) -> None:
        self._doubt(partition)
        self._marks[partition] = self._mark(partition, self._recall(self._stream(partition)))

    def _doubt(self, partition: int) -> None:
        """Unassigning drops what was fetched, and assigning revives a fetch that met an error."""
        if partition in self._fetched:
            self._fetched.remove(partition)
            place = self._broker.kafka.TopicPartition(self._topic, partition)
            self._broker.consumer.incremental_unassign([place])

    def _settle(self) -> None:
        doubted = {each: mark for each, mark in self._marks.items() if each not in self._fetched}
        if not doubted or time.monotonic() < self._next_look:
            return
        if (topic_id := self._broker.topic_id(self._topic)) is not None:
            if self._topic_id not in (None, topic_id):
                self._broker.reconnect()
                self._fetched, doubted = set(), self._marks.copy()
            self._topic_id = topic_id
            for partition, mark in self._continuity.settle(doubted, topic_id).items():
                place = self._broker.kafka.TopicPartition(self._topic, partition, mark.offset)
                self._broker.consumer.incremental_assign([place])
                self._marks[partition] = mark
                self._fetched.add(partition)
        if len(self._fetched) < len(self._marks):
            self._next_look = time.monotonic() + _PAUSE_SECONDS

    def _survey(self) -> None:
        consumer, kafka = self._broker.consumer, self._broker.kafka
        with suppress(kafka.KafkaException):  # librdkafka logs why, and goes on trying
            found = consumer.list_topics(self._topic, _ASK_SECONDS).topics[self._topic].partitions
            for partition in () if self._stated else sorted(found.keys() - self._marks.keys()):
                self._resume(partition)
        self._surveyed = time.monotonic()

    def _heed(self, error: "KafkaError", partition: int | None) -> None:
        codes, told = self._broker.kafka.KafkaError, self._broker.told(error)
        damaged = error.code() in (codes._BAD_MSG, codes._BAD_COMPRESSION, codes._NOT_IMPLEMENTED)
        if error.fatal() or error.code() == codes.TOPIC_AUTHORIZATION_FAILED:
            raise InputError(f"{self._topic} cannot be read: {told}")
        if partition is None or not (damaged or error.code() == codes._AUTO_OFFSET_RESET):
            self._broker.warn(told)
        elif partition in self._fetched:
            # librdkafka would go on after damage, which would look like a gap in the offsets.
            self._doubt(partition)
            mark = self._marks[partition]
            if not damaged and mark.offset and not len(mark.trail[0]):
                self._require_start(partition, mark.offset)
            self._failures[partition, mark.offset] += damaged
            if self._failures[partition, mark.offset] >= _FETCHES:
                raise InputError(
                    f"{self._name(partition)} cannot be read at offset {mark.offset}: {told}; "
                    f"--partitions {partition}@OFFSET goes on at a later one"
                )

    def _require_start(self, partition: int, offset: int) -> None:
        """Of a partition of which nothing was read, so that only --partitions can be at fault."""
        with suppress(UnavailableError):
            if (high := self._broker.watermarks(self._topic, partition)[1]) < offset:
                raise InputError(f"{self._name(partition)} ends at offset {high}, before {offset}")

    def _arrival(self, partition: int, messages: "list[Message]") -> Arrival:
        mark = self._marks[partition]
        offsets = np.array([message.offset() for message in messages], np.int64)
        values = [message.value() or b"" for message in messages]

        def mark_at(offset: int) -> Mark:
            return mark.after(offsets[: offsets.searchsorted(offset)], values)

        def bookmark(offset: int) -> bytes:
            return msgspec.msgpack.encode(mark_at(offset))

        start, end = int(offsets[0]), int(offsets[-1]) + 1
        self._marks[partition], events = mark_at(end), self._events(values, offsets)
        return Arrival(self._stream(partition), self._name(partition), events, start, end, bookmark)

    def _events(self, values: list[bytes], offsets: Ints) -> Events:
        """The messages are read as the lines of a file would be."""
        data = b"\n".join([*values, b""])
        if envelopes.may_be_wrapped(data):
            values = [envelopes.unwrapped(value, self._reader.target) for value in values]
            data = b"\n".join([*values, b""])
        if data.count(b"\n") > len(values):
            data = b"".join(value.translate(_ONE_LINE) + b"\n" for value in values)
        data, unusable = decoded(self._decoder, data, offsets)
        block = Block(data, line_bounds(data), offsets, 0.0)
        events = self._reader.read(block, self._reader.objects)
        empty = offsets[block.made_of("")]
        for each in unusable:
            empty = np.setdiff1d(empty, each.places)
        events.unusable.extend([*unusable, Unusable(EMPTY, empty)])
        return events
