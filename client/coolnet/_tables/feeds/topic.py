"""A Kafka topic of JSON messages. Each partition is a stream, whose bookmark is an offset."""

import re
import time
import zlib
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

import msgspec
import numpy as np
import structlog

from coolnet._tables.feeds.base import POLL_SECONDS, Arrival, Events, Feed, Recall, Unusable
from coolnet._tables.feeds.broker import Broker
from coolnet._tables.feeds.reader import Reader, decoded, line_bounds
from coolnet._tables.files.blocks import Block
from coolnet_common.arrays import Ints
from coolnet_common.errors import InputError
from coolnet_common.text import Decoder

if TYPE_CHECKING:
    from confluent_kafka import KafkaError, Message

_MOST_MESSAGES = 50_000
_SURVEY_SECONDS = 30.0
_ASK_SECONDS = 2.0
_ONE_LINE = bytes.maketrans(b"\r\n", b"\t\t")  # white space to JSON, and as wrong in a string


class Mark(NamedTuple):
    """Where to go on. The CRC-32 of the message before tells if the topic is still the same."""

    offset: int = 0
    previous: int | None = None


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
    """Reads the `stated` partitions, or else all, those added later too."""

    unit = "offset"

    def __init__(
        self, broker: Broker, reader: Reader, label: str, stated: dict[int, int], recall: Recall
    ) -> None:
        self._broker, self._reader, self._topic = broker, reader, reader.name
        self._label, self._stated, self._recall = label, stated, recall
        advice = "name its encoding with --encoding"
        self._decoder = Decoder(reader.name, b"", reader.options.encoding, advice=advice)
        self._marks: dict[int, Mark] = {}
        self._removed: dict[int, int] = defaultdict(int)
        self._adrift: set[int] = set()  # those whose offset the broker does not have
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
        for partition in sorted(self._adrift):
            self._recover(partition)
        groups: dict[Any, list[Message]] = defaultdict(list)
        for message in self._broker.consumer.consume(_MOST_MESSAGES, POLL_SECONDS):
            if (error := message.error()) is None:
                groups[message.partition()].append(message)
            else:
                self._heed(error, message.partition())
        self._broker.require_welcome()
        return [arrival for group in groups.items() if (arrival := self._arrival(*group))]

    def rewind(self, stream: str) -> None:
        self._resume(int(stream.rpartition(":")[2]))

    def close(self) -> None:
        self._broker.consumer.close()

    def facts(self, stream: str, bookmark: bytes) -> dict[str, Any]:
        partition = int(stream.rpartition(":")[2])
        offset = self._mark(partition, bookmark).offset
        return {"partition": partition, "offset": offset, "removed": self._removed[partition]}

    def _stream(self, partition: int) -> str:
        return f"kafka:{self._label}:{partition}"

    def _name(self, partition: int) -> str:
        return f"{self._topic}, partition {partition}"

    def _mark(self, partition: int, bookmark: bytes) -> Mark:
        mark = msgspec.msgpack.decode(bookmark, type=Mark) if bookmark else Mark()
        least = self._stated.get(partition, 0)
        return mark if mark.offset >= least else Mark(least)

    def _resume(self, partition: int) -> None:
        self._seek(partition, self._mark(partition, self._recall(self._stream(partition))))

    def _seek(self, partition: int, mark: Mark) -> None:
        """Assigning anew drops what was fetched, and also revives a fetch that met an error."""
        offset = mark.offset - (mark.previous is not None)
        place = [self._broker.kafka.TopicPartition(self._topic, partition, offset)]
        if partition in self._marks:
            self._broker.consumer.incremental_unassign(place)
        self._broker.consumer.incremental_assign(place)
        self._marks[partition] = mark
        self._adrift.discard(partition)

    def _survey(self) -> None:
        consumer, kafka = self._broker.consumer, self._broker.kafka
        with suppress(kafka.KafkaException):  # librdkafka logs why, and goes on trying
            found = consumer.list_topics(self._topic, _ASK_SECONDS).topics[self._topic].partitions
            for partition in () if self._stated else sorted(found.keys() - self._marks.keys()):
                self._resume(partition)
        self._surveyed = time.monotonic()

    def _heed(self, error: "KafkaError", partition: int | None) -> None:
        codes, told = self._broker.kafka.KafkaError, self._broker.told(error)
        if error.code() == codes._AUTO_OFFSET_RESET and partition is not None:
            self._adrift.add(partition)
        elif error.code() in (codes._BAD_MSG, codes._BAD_COMPRESSION, codes._NOT_IMPLEMENTED):
            # librdkafka would go on after these, which would look like a gap in the offsets.
            raise InputError(f"{self._topic}, partition {partition} cannot be read: {told}")
        elif error.fatal() or error.code() == codes.TOPIC_AUTHORIZATION_FAILED:
            raise InputError(f"{self._topic} cannot be read: {told}")
        else:
            self._broker.warn(told)

    def _recover(self, partition: int) -> None:
        """Go on from the oldest message that retention has left."""
        kafka, mark = self._broker.kafka, self._marks[partition]
        try:
            place = kafka.TopicPartition(self._topic, partition)
            low, high = self._broker.consumer.get_watermark_offsets(place, _ASK_SECONDS)
        except (kafka.KafkaException, TypeError):  # It gives None when the time is up.
            return
        if mark.offset > high:
            raise self._changed(partition, f"ends at offset {high}, before {mark.offset}")
        if low > mark.offset:
            self._removed[partition] += low - mark.offset
            structlog.get_logger().warning(
                f"{self._name(partition)}: the messages at offsets {mark.offset} to {low - 1} were "
                "removed before they were read"
            )
        self._seek(partition, Mark(low) if low >= mark.offset else mark)

    def _changed(self, partition: int, how: str) -> InputError:
        return InputError(
            f"{self._name(partition)} {how}, where reading goes on; if the topic was made anew, "
            "a new --name learns it from its start"
        )

    def _arrival(self, partition: int, messages: "list[Message]") -> Arrival | None:
        mark = self._marks[partition]
        offsets = np.array([message.offset() for message in messages], np.int64)
        values = [message.value() or b"" for message in messages]
        if known := int(offsets.searchsorted(mark.offset)):
            last = offsets[known - 1] == mark.offset - 1
            if last and mark.previous not in (None, zlib.crc32(values[known - 1])):
                raise self._changed(partition, f"has another message before offset {mark.offset}")
            offsets, values = offsets[known:], values[known:]
        if not values:
            return None

        def mark_at(offset: int) -> Mark:
            read = int(offsets.searchsorted(offset))
            return Mark(int(offsets[read - 1]) + 1, zlib.crc32(values[read - 1])) if read else mark

        def bookmark(offset: int) -> bytes:
            return msgspec.msgpack.encode(mark_at(offset))

        start, end = int(offsets[0]), int(offsets[-1]) + 1
        self._marks[partition], events = mark_at(end), self._events(values, offsets)
        return Arrival(self._stream(partition), self._name(partition), events, start, end, bookmark)

    def _events(self, values: list[bytes], offsets: Ints) -> Events:
        """The messages are read as the lines of a file would be."""
        data = b"\n".join([*values, b""])
        if data.count(b"\n") > len(values):
            data = b"".join(value.translate(_ONE_LINE) + b"\n" for value in values)
        data, unusable = decoded(self._decoder, data, offsets)
        block = Block(data, line_bounds(data), offsets, 0.0)
        events = self._reader.read(block, self._reader.objects)
        empty = offsets[block.made_of("")]
        for each in unusable:
            empty = np.setdiff1d(empty, each.places)
        events.unusable.extend([*unusable, Unusable("the message is empty", empty)])
        return events
