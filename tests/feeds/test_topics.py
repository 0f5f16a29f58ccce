"""Topics that lose messages, are made anew, are damaged, or hold their rows in a wrapping."""

import json
import struct
import zlib
from contextlib import ExitStack, closing
from types import SimpleNamespace

import msgspec
import numpy as np
import pytest
from confluent_kafka import KafkaError
from structlog.testing import capture_logs

import brokers
from coolnet import InputError
from coolnet._tables.feeds.broker import Broker
from coolnet._tables.feeds.reader import Reader
from coolnet._tables.feeds.topic import Topic
from coolnet._tables.feeds.trail import DENSE, Mark, compare
from coolnet._tables.files import FileOptions
from coolnet_common.limits import MAX_BOOKMARK_BYTES
from following import PROBLEM, learned, objects
from processes import closed_port, eventually
from relay import Relay


class Sales:
    """A topic of two partitions, and a reader whose bookmarks outlive it."""

    def __init__(self, **where):
        self.seen, self.bookmarks, self.feed = [], {}, None
        self._running, self._where = ExitStack(), {"port": closed_port()} | where
        self.make_anew()

    def restart(self):
        if self.feed:
            self.feed.close()
        reader = Reader(PROBLEM, FileOptions(), "sales", "offset")
        recall = lambda stream: self.bookmarks.get(stream, b"")  # noqa: E731
        self.feed = Topic(Broker(self.broker.address, None), reader, "sales", {}, recall)
        self.feed.start(60, lambda: False)

    def close(self):
        with self._running:
            self.feed.close()

    def make_anew(self, *partitions):
        """The broker keeps its topics in memory."""
        self._running.close()
        self.broker = self._running.enter_context(brokers.tansu(**self._where))
        self.broker.create("sales", 2)
        for partition, values in enumerate(partitions):
            self.broker.produce("sales", values, partition)

    def read(self, count):
        def poll():
            for arrival in self.feed.poll():
                self.seen += arrival.events.batch.targets.tolist()
                self.bookmarks[arrival.stream] = arrival.bookmark(arrival.end)
            return len(self.seen) >= count

        eventually(poll, 60)
        return sorted(self.seen)


@pytest.fixture
def sales():
    with closing(Sales()) as made:
        made.broker.produce("sales", objects(0, 100))
        made.broker.produce("sales", objects(100, 200), partition=1)
        made.restart()
        made.read(200)
        yield made


@pytest.mark.parametrize("stopped", [False, True])
def test_a_topic_made_anew_is_noticed_though_the_same_message_is_at_the_offset(sales, stopped):
    sales.make_anew([*objects(1000, 1099), *objects(99, 100), *objects(1100, 1300)])
    if stopped:
        sales.restart()
    with pytest.raises(InputError, match="if the topic was made anew"):
        sales.read(201)
    assert len(sales.seen) == 200


@pytest.mark.parametrize("stopped", [False, True])
def test_lost_messages_are_reported_and_those_in_their_place_are_read(sales, stopped):
    sales.make_anew([*objects(0, 95), *objects(200, 220)], [*objects(100, 200), *objects(220, 225)])
    if stopped:
        sales.restart()
    with capture_logs() as logged:
        assert sales.read(225) == list(range(225))
    assert any("lost the messages at offsets 95 to 99" in entry["event"] for entry in logged)


@pytest.mark.parametrize("lost", [0, 1, DENSE - 1, 5000, 99_000])
@pytest.mark.parametrize("new", [3, 200_000])
def test_a_trail_finds_where_two_logs_part(lost, new):
    mark, end = Mark(), 100_000
    for offsets in np.array_split(np.arange(end), 7):
        mark = mark.after(offsets, [b"%d" % offset for offset in offsets])
    assert len(msgspec.msgpack.encode(mark)) < MAX_BOOKMARK_BYTES / 2
    parted, looks = end - lost, []

    def look(start, stop):
        looks.append(start)
        there = range(start, min(stop, parted + new))
        values = {n: b"%d" % n if n < parted else b"new" for n in there}
        return {n: zlib.crc32(value) for n, value in values.items()}, stop <= parted + new

    found = compare(mark, 0, look)
    assert len(looks) < 15
    if not lost:
        assert found == (end - 1, None, False)
    elif lost < DENSE:
        assert (found.agrees, found.differs) == (parted - 1, parted)
    elif found.differs is None:
        assert (found.short, new) == (True, 3)
    else:
        assert found.agrees < parted <= found.differs <= found.agrees + lost / 8


def test_a_bookmark_of_the_last_release_goes_on(sales):
    for stream, bookmark in sales.bookmarks.items():
        sales.bookmarks[stream] = msgspec.msgpack.encode(msgspec.msgpack.decode(bookmark)[:2])
    sales.broker.produce("sales", objects(200, 210))
    sales.restart()
    assert sales.read(210) == list(range(210))


def test_rows_are_read_from_every_wrapping(sales):
    def debezium(row):
        return {"before": None, "after": row, "source": {}, "op": "c"}

    def connect(row):
        return {"schema": {"type": "struct"}, "payload": row}

    def plain(value, encoding="utf-8"):
        return json.dumps(value).encode(encoding)

    forms = [
        lambda row: struct.pack(">bi", 0, 10) + plain(row),  # an id that holds a line feed
        lambda row: plain(row, "utf-8-sig"),
        lambda row: plain(row, "utf-16"),
        lambda row: plain(connect(row)),
        lambda row: plain(connect(json.dumps(row))),
        lambda row: plain(debezium(row)),
        lambda row: struct.pack(">bi", 0, 123) + plain(connect(debezium(row))),
        lambda row: plain(row | debezium({"sold": -1})),  # columns that only look like an envelope
    ]
    rows = list(map(json.loads, objects(200, 200 + len(forms))))
    deletion = plain({"before": rows[0], "after": None, "op": "d"})
    sales.broker.produce("sales", [deletion, *(f(row) for f, row in zip(forms, rows, strict=True))])
    assert sales.read(200 + len(forms)) == list(range(200 + len(forms)))


def test_a_topic_that_turns_unusable_stops_before_the_offset_moves(client, replay, broker):
    url, avro = broker.create("sales", 1), b"\0\0\0\0\1\4s1\2"
    broker.produce("sales", [*objects(0, 30), *[avro] * 150, *objects(30, 31), avro])
    stopped = replay(url)
    assert stopped.result(status=2)["partitions"][0]["offset"] == 30
    stopped.says("--skip-unusable")
    chosen = replay(url, "--skip-unusable")
    learned(client, 31)
    assert chosen.stop()["skipped"] == 151


@pytest.mark.parametrize("times", [1, 100])
def test_a_damaged_batch_is_fetched_again_and_never_learned(times):
    def damage(data, left=[times]):  # noqa: B006
        left[0] -= (hit := left[0] > 0 and b'"sold": 7}' in data)
        return data.replace(b'"sold": 7}', b'"sold": 9}') if hit else data

    port = closed_port()
    with (
        closing(Relay(f"127.0.0.1:{port}")) as wire,
        closing(Sales(port=port, advertised=wire.address)) as sales,
    ):
        sales.broker.produce("sales", objects(0, 10))
        wire.change = damage
        sales.restart()
        if times == 1:
            assert sales.read(10) == list(range(10))
        else:
            with pytest.raises(InputError, match=r"at offset 0: .*CRC"):
                sales.read(1)


def test_only_a_login_that_the_broker_refuses_ends_the_reader():
    """The words are librdkafka's, which has one code for all three."""
    broker = Broker(f"127.0.0.1:{closed_port()}", None)
    with closing(SimpleNamespace(close=broker.disconnect)):
        for cause in (
            "SASL PLAIN mechanism handshake failed: Local: Broker transport failure",
            "SASL authentication error: SaslAuthenticateRequest failed: Local: Timed out",
            "SASL authentication error: Authentication failed: Invalid username or password",
        ):
            broker.require_welcome()
            broker._note(KafkaError(KafkaError._AUTHENTICATION, cause))
        with pytest.raises(InputError, match="Invalid username"):
            broker.require_welcome()
