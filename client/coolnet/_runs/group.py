"""A site's part in reading a topic: Kafka says which partitions, and the coordinator from where.

Nothing here is needed for a message to count once. That is the coordinator's doing, as it refuses a
share that does not begin where each partition stands. This only makes such refusals rare.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import structlog
from msgspec.structs import replace

from coolnet._api.backends.local import Local
from coolnet._runs.follow import Follower, Policy
from coolnet._tables.feeds.base import POLL_SECONDS
from coolnet._tables.feeds.broker import Broker
from coolnet._tables.feeds.group import Group
from coolnet._tables.feeds.reader import Reader
from coolnet._tables.feeds.topic import PartitionError, Topic
from coolnet._tables.files import FileOptions
from coolnet_common.errors import CoolnetError, UnavailableError
from coolnet_common.model.encodings import REFUSAL, ChangedError
from coolnet_common.model.events import Batch, Position
from coolnet_common.model.partitions import GROUP, offset_of, partition_stream
from coolnet_coordinator.sharing.records import Owned
from coolnet_coordinator.site.opening import OpenSite

_log = structlog.get_logger()
_SHARE_SECONDS = 5.0  # that a rebalance, or a stop, waits for the coordinator
_RETRY_SECONDS = 5.0
_REPORT_SECONDS = 0.25


@dataclass(frozen=True)
class Subscription:
    broker: Broker
    topic: str
    label: str  # what the coordinator knows the topic by
    group: str | None  # None is the broker's `group.id`
    options: FileOptions
    policy: Policy

    @contextmanager
    def feed(self, site: OpenSite) -> Iterator[None]:
        """Feed a site on a thread of its own. At the end, share and leave the group."""
        stopping = threading.Event()
        thread = threading.Thread(target=_Consumer(site, self).run, args=[stopping])
        thread.start()
        try:
            yield
        finally:
            stopping.set()
            thread.join()


class _SiteReceiver(Local):
    """The site's ledger, where the streams of a group have names of their own."""

    wait = 0.0

    def __init__(self, site: OpenSite) -> None:
        super().__init__(site.ledger, site.live)
        self._site, self.read_by = site, site.ledger.problem

    def position(self, stream: str) -> Position:
        return self.ledger.position(GROUP + stream)

    def capacity(self, batch: Batch) -> int:
        return min(super().capacity(batch), max(self._site.ledger.rounds.most_tasks // 2, 2))

    def advance(
        self, batch: Batch, stream: str, before: Position, bookmark: bytes, may_wait: bool
    ) -> Position:
        """All that was read must fit in one share, so with too many new tasks, share first."""
        if self._site.ledger.rounds.crowded:
            self._site.syncer.sync(0)
        place = GROUP + stream, before.totals.events, before.bookmark, bookmark
        with self.ledger.order_lock:
            if self.read_by is not self.problem:
                raise ChangedError(REFUSAL)
            position, _ = self.ledger.learn_marked(batch, *place, may_wait)
        self.ledger.compact_if_due()
        return position


class _Consumer:
    """No trouble ends it: the site goes on predicting, tells of the trouble, and tries again."""

    def __init__(self, site: OpenSite, subscription: Subscription) -> None:
        self._site, self._subscription, self._broker = site, subscription, subscription.broker
        self._receiver = _SiteReceiver(site)
        self._follower = Follower(self._receiver, subscription.policy, None)
        self._feed = self._new_feed()
        self._group: Group | None = None
        self._owned: list[int] = []
        self._partitions = 0
        self._troubles: dict[int | None, tuple[str, float]] = {}  # and when to try again
        self._reported = 0.0

    def run(self, stopping: threading.Event) -> None:
        while not stopping.is_set():
            try:
                self._step(stopping)
            except Exception as error:  # this thread must outlive even a bug
                self._note(error, error.partition if isinstance(error, PartitionError) else None)
                stopping.wait(POLL_SECONDS)
        if self._group:
            self._group.close()
        self._feed.close()

    def _new_feed(self) -> Topic:
        chosen = self._subscription
        reader = Reader(self._receiver.read_by, chosen.options, chosen.topic, Topic.unit)
        return Topic(self._broker, reader, chosen.label, {}, self._follower.recall)

    def _stream(self, partition: int) -> str:
        return partition_stream(self._subscription.label, partition)

    def _step(self, stopping: threading.Event) -> None:
        chosen, ledger = self._subscription, self._site.ledger
        turned_away = self._site.syncer.turned_away
        if self._group and turned_away:  # leave the partitions to sites whose shares count
            self._group.close()
            self._group = None
        if self._group:
            self._group.poll()
        self._report()
        if turned_away or self._resting(None):
            stopping.wait(POLL_SECONDS)
            return
        if not self._group:
            self._broker.partitions(chosen.topic, 0, stopping.is_set)
            self._group = Group(self._broker, chosen.topic, chosen.group, self._own)
        if self._receiver.read_by is not ledger.problem:
            self._feed.hold([])
            self._receiver.read_by = ledger.problem
            self._feed = self._new_feed()
        # A partition waits until the coordinator has said where it stands, and given the rows.
        placed = [p for p in self._owned if GROUP + self._stream(p) in ledger.tally.streams]
        self._feed.hold([partition for partition in placed if not self._resting(partition)])
        self._follower.align(self._feed)
        for arrival in self._feed.poll():
            try:
                self._follower.deliver(arrival, self._feed)
            except ChangedError:  # the next step reads these messages again, by the new problem
                return
            except CoolnetError as error:
                raise PartitionError(self._feed.partition(arrival.stream), str(error)) from None
        now = time.monotonic()
        self._troubles = {k: v for k, v in self._troubles.items() if now < v[1] + _RETRY_SECONDS}

    def _resting(self, partition: int | None) -> bool:
        return partition in self._troubles and time.monotonic() < self._troubles[partition][1]

    def _note(self, error: Exception, partition: int | None) -> None:
        """What was fetched and not delivered is dropped, so every partition is opened again."""
        cause = str(error) if isinstance(error, CoolnetError) else f"reading failed: {error!r}"
        if cause != self._troubles.get(partition, ("", 0.0))[0]:
            _log.warning("cannot read", cause=cause, exc_info=not isinstance(error, CoolnetError))
        self._troubles[partition] = cause, time.monotonic() + _RETRY_SECONDS
        with suppress(self._broker.kafka.KafkaException):
            self._feed.hold([])

    def _own(self, partitions: list[int]) -> None:
        """Share before others take partitions over, and receive before this site does."""
        given_up, self._owned = self._owned, partitions
        self._feed.hold([])
        if partitions:
            _log.info("reading", topic=self._subscription.topic, partitions=partitions)
            with suppress(CoolnetError):
                present = self._broker.partitions(self._subscription.topic, 0, lambda: False)
                self._partitions = len(present)
            self._partitions = max(self._partitions, partitions[-1] + 1)
        self._report(now=True)
        with suppress(CoolnetError):  # then it goes on with those whose places it knows
            self._site.syncer.sync(0, _SHARE_SECONDS)
        self._commit(given_up)

    def _report(self, now: bool = False) -> None:
        if not now and time.monotonic() < self._reported + _REPORT_SECONDS:
            return
        syncer, ends = self._site.syncer, {}
        with suppress(UnavailableError):
            for partition in () if now else self._owned:
                ends[partition] = self._feed.end(partition)
        troubles = {partition: cause for partition, (cause, _) in self._troubles.items()}
        owned = tuple(
            Owned(p, ends.get(p), self._follower.skipped(self._stream(p)), troubles.get(p))
            for p in self._owned
        )
        assert syncer.exchange.reading
        reading = replace(syncer.exchange.reading, partitions=self._partitions, owned=owned)
        syncer.exchange.reading, syncer.reading_trouble = reading, troubles.get(None)
        self._commit([] if now else self._owned)
        self._reported = time.monotonic()

    def _commit(self, partitions: list[int]) -> None:
        agreed = {p: self._site.ledger.agreed(GROUP + self._stream(p)).bookmark for p in partitions}
        if self._group:
            self._group.commit({p: offset_of(mark) for p, mark in agreed.items() if mark})
