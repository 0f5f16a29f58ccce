"""A Kafka topic of JSON messages. Each partition is a stream, whose bookmark is an offset."""

import math
import re
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Collection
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
from coolnet_common.logs import warn
from coolnet_common.model.partitions import partition_of, partition_stream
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


class PartitionError(InputError):
    """One partition cannot be read on."""

    def __init__(self, partition: int, cause: str) -> None:
        super().__init__(cause)
        self.partition = partition


class Topic(Feed):
    """Reads the partitions that it is told to `hold`. After `start` those are the `stated` ones, or
    else all, those added later too.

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
        self._next_look, self._surveyed = 0.0, math.inf
        self._present: set[int] = set()

    def start(self, wait: float, stopping: Callable[[], bool]) -> None:
        present = self._broker.partitions(self._topic, wait, stopping)
        if present and (absent := self._stated.keys() - present):
            raise InputError(
                f"{self._topic} has no partition {min(absent)}; its last is {present[-1]}"
            )
        self._meet(present)

    def hold(self, partitions: Collection[int]) -> None:
        for partition in self._marks.keys() - partitions:
            self._doubt(partition)
            del self._marks[partition]
        for partition in sorted(set(partitions) - self._marks.keys()):
            self._resume(partition)

    def end(self, partition: int) -> int | None:
        """The offset after its last message, as the last fetch told, or else as the brokers do."""
        if partition in self._fetched:
            place = self._broker.kafka.TopicPartition(self._topic, partition)
            high: int = self._broker.consumer.get_watermark_offsets(place, cached=True)[1]
            return high if high >= 0 else None
        return self._broker.watermarks(self._topic, partition)[1]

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
        if (partition := self.partition(stream)) in self._marks:
            self._resume(partition)

    def close(self) -> None:
        self._broker.disconnect()

    def facts(self, stream: str, bookmark: bytes) -> dict[str, Any]:
        partition = self.partition(stream)
        offset = self._mark(partition, bookmark).offset
        return {
            "partition": partition,
            "offset": offset,
            "removed": self._continuity.removed[partition],
        }

    def partition(self, stream: str) -> int:
        """Of one of its own streams."""
        found = partition_of(stream)
        assert found
        return found[1]

    def _stream(self, partition: int) -> str:
        return partition_stream(self._label, partition)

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
            self._meet(found)
        self._surveyed = time.monotonic()

    def _meet(self, present: Collection[int]) -> None:
        new = set(present) - self._present
        self._present, self._surveyed = self._present | new, time.monotonic()
        self.hold(self._stated or self._present)
        if self._stated and (others := sorted(new - self._stated.keys())):
            warn(
                f"{self._topic} has partitions that --partitions leaves to other readers: "
                f"{', '.join(map(str, others))}. With `cool site --read`, none need be listed"
            )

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
                raise PartitionError(
                    partition,
                    f"{self._name(partition)} cannot be read at offset {mark.offset}: {told}; "
                    f"cool replay --partitions {partition}@OFFSET goes on at a later one",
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
