"""Sending a feed's events to a cluster as they arrive, each exactly once.

A batch carries the bookmark that follows its rows, usable or not, and the one that it expects to
replace. The ledger takes events and bookmark in one commit, or neither. So whoever was killed, and
whoever else reads the same stream, the cluster's bookmark is where to go on.
"""

import math
import time
import zlib
from contextlib import suppress
from typing import NamedTuple, Protocol

import numpy as np
import structlog

from coolnet._api.backends.pace import Pace
from coolnet._api.status import Json
from coolnet._runs.replay import another_stream, summary_json
from coolnet._tables.feeds.base import EMPTY, Arrival, Events, Feed, Unusable
from coolnet._tables.files import Skips
from coolnet_common.arrays import Bools, pack_floats
from coolnet_common.errors import CoolnetError, InputError, UnavailableError
from coolnet_common.logs import warn
from coolnet_common.model.events import (
    Batch,
    EventError,
    Position,
    Totals,
    check_features,
    check_targets,
)
from coolnet_common.model.results import Status
from coolnet_common.model.tasks import PAST_LIMIT
from coolnet_common.problem.schema import Problem

_MOST_REASONS = 100  # a reason may quote its row, and the stream has no end
_GRACE_SECONDS = 2.0
_ALIGN_SECONDS = 5.0
# A guarded feed stops at this many unusable rows, if fewer than this fraction among them is usable.
_MOST_UNUSABLE, _LEAST_USABLE = 100, 0.05


class Policy(NamedTuple):
    """What the user chose to have done with rows that cannot be learned."""

    strict: bool
    skip_unusable: bool
    skip_new_tasks: bool
    may_wait: bool = True  # whether the server may store events past tasks.limit


class Receiver(Protocol):
    """A server, as `Remote` reaches it, or the ledger of a site in this process."""

    wait: float

    @property
    def problem(self) -> Problem: ...
    @property
    def pace(self) -> Pace: ...
    def status(self) -> Status: ...
    def position(self, stream: str) -> Position: ...
    def capacity(self, batch: Batch) -> int: ...
    def advance(
        self, batch: Batch, stream: str, before: Position, bookmark: bytes, may_wait: bool
    ) -> Position: ...


class _Stream:
    """Events that came with no bookmark are known by their count, and are `owed` again."""

    def __init__(self, position: Position) -> None:
        self.held, self.skips = position.totals.events, Skips()
        self.reasons: set[str] = set()
        self.move_to(position)

    def move_to(self, position: Position) -> None:
        self.position, self.checksum = position, 0
        self.unusable = 0  # rows since the last event
        self.owed = 0 if position.bookmark else position.totals.events

    def count(self, unusable: list[Unusable]) -> None:
        for reason, places, _ in unusable:
            if len(self.reasons) < _MOST_REASONS:
                self.reasons.add(reason)
            self.skips.add(reason if reason in self.reasons else "other reasons", places)


class Follower:
    def __init__(self, cluster: Receiver, policy: Policy, batch_size: int | None) -> None:
        self._cluster, self._policy, self._batch_size = cluster, policy, batch_size
        self._strict, self._keeps_all = policy.strict, not (policy.strict or policy.skip_new_tasks)
        self._streams: dict[str, _Stream] = {}
        self._status, self._started = cluster.status(), time.perf_counter()
        self._deadline = math.inf

    def stop(self) -> None:
        """What has been read gets a moment to be delivered, since a pipe cannot give it again."""
        self._deadline = time.monotonic() + _GRACE_SECONDS
        self._cluster.wait = min(self._cluster.wait, _GRACE_SECONDS)

    def stopping(self) -> bool:
        return self._deadline < math.inf

    def recall(self, name: str) -> bytes:
        position = self._cluster.position(name)
        if name not in self._streams and position.totals.events:
            held = f"the {position.totals.events:,} events that the cluster holds of {name}"
            structlog.get_logger().info(f"continuing after {held}")
        self._streams.setdefault(name, _Stream(position)).move_to(position)
        return position.bookmark

    def follow(self, feed: Feed) -> None:
        aligned = time.monotonic()
        while not feed.ended and not self.stopping():
            for arrival in feed.poll():
                if not self.deliver(arrival, feed):
                    warn(f"something else has moved {arrival.name}; each row still counts once")
            if time.monotonic() > aligned + _ALIGN_SECONDS:
                with suppress(UnavailableError):
                    self.align(feed)
                aligned = time.monotonic()
        for stream in self._streams.values():
            if stream.owed and not self.stopping():
                raise another_stream("the input", stream.position.totals.events)

    def deliver(self, arrival: Arrival, feed: Feed) -> bool:
        """Return False, with the feed rewound, if the stream is not where this process left it."""
        guarded = feed.guarded and not (self._strict or self._policy.skip_unusable)
        if not (taken := (self._deliver_guarded if guarded else self._deliver)(arrival, feed.unit)):
            feed.rewind(arrival.stream)
        return taken

    def align(self, feed: Feed) -> None:
        """Rewind the streams that a restored server, or a site that rejoined, has set back."""
        for name, stream in list(self._streams.items()):
            mark = stream.position.bookmark
            if mark and (position := self._cluster.position(name)).bookmark != mark:
                stream.move_to(position)
                feed.rewind(name)

    def skipped(self, name: str) -> int:
        return self._streams[name].skips.total if name in self._streams else 0

    def summary(self, feed: Feed) -> Json:
        """Events and losses are of the whole streams, and skipped rows of this run."""
        seconds, streams = time.perf_counter() - self._started, self._streams
        self._cluster.wait = 0
        with suppress(UnavailableError):
            self._status = self._cluster.status()
        totals = sum((each.position.totals for each in streams.values()), Totals())
        skipped, partitions = [], []
        for name, stream in streams.items():
            facts = feed.facts(name, stream.position.bookmark)
            which = {"partition": facts["partition"]} if facts else {}
            skipped += [reason | which for reason in stream.skips.as_json()]
            partitions += [facts | {"events": stream.position.totals.events}] * bool(facts)
        return (
            summary_json(self._cluster.problem, self._status, totals, Skips(), seconds)
            | {"skipped": sum(each.skips.total for each in streams.values())}
            | {"skipped_rows": skipped, "resumed_after": sum(s.held for s in streams.values())}
            | ({"partitions": partitions} if partitions else {})
        )

    def _deliver_guarded(self, arrival: Arrival, unit: str) -> bool:
        """Let the bookmark pass unusable rows only along with an event that follows them.

        So if the rows are in a form that cannot be read, none is lost while that is mended.
        """
        stream, (batch, places, unusable) = self._streams[arrival.stream], arrival.events
        wrong = np.sort(
            np.concatenate([places[:0], *(u.places for u in unusable if u.reason != EMPTY)])
        )
        good, count = len(places), stream.unusable + len(wrong)
        before = 0 if stream.unusable or not len(wrong) else int(places.searchsorted(wrong[0]))
        if count >= _MOST_UNUSABLE and good - before < _LEAST_USABLE * count:
            good = before
        end = int(places[good - 1]) + 1 if good else arrival.start
        part = Events(batch.part(0, good), places[:good], unusable)
        if not self._deliver(arrival._replace(events=part, end=end), unit):
            return False
        _report(rest := _between(unusable, end, arrival.end), arrival.name, unit)
        stream.count(rest)
        stream.unusable = (0 if good else stream.unusable) + int((wrong >= end).sum())
        if stream.unusable >= _MOST_UNUSABLE:
            raise InputError(
                f"{arrival.name}: nearly none of the last {stream.unusable:,} messages is usable, "
                "so reading stops before them. Each must be a JSON object with the problem's "
                "columns; --skip-unusable passes over those that are not"
            )
        return True

    def _deliver(self, arrival: Arrival, unit: str) -> bool:
        """Return False, with the rest unsent, if the stream is not where this process left it."""
        stream, (batch, places, _) = self._streams[arrival.stream], arrival.events
        done, start = min(stream.owed, len(batch)), arrival.start
        if stream.owed:
            stream.checksum = zlib.crc32(pack_floats(batch.targets[:done]), stream.checksum)
            stream.owed -= done
            if stream.owed:
                return True
            if stream.checksum != stream.position.checksum:
                raise another_stream(arrival.name, stream.position.totals.events)
            rows = np.concatenate([places, *(each.places for each in arrival.events.unusable)])
            start = int(rows[rows > places[done - 1]].min(initial=arrival.end))
        capacity = self._cluster.capacity(batch)
        while start < arrival.end and time.monotonic() < self._deadline:
            stop = min(done + self._cluster.pace.size(self._batch_size, capacity), len(batch))
            end = int(places[stop]) if stop < len(batch) else arrival.end
            unusable = _between(arrival.events.unusable, start, end)
            part = Events(batch.part(done, stop), places[done:stop], unusable)
            with self._cluster.pace.timing(stop - done, capacity):
                if not self._send(arrival._replace(events=part, start=start, end=end), unit):
                    return False
            done, start = stop, end
        return True

    def _send(self, part: Arrival, unit: str) -> bool:
        """Rows are reported before the bookmark passes them, so that none goes unmentioned."""
        batch, places, unusable = part.events
        if self._strict and unusable:
            first = min(unusable, key=lambda each: each.places[0])
            good = int(places.searchsorted(end := int(first.places[0])))
            before = Events(batch.part(0, good), places[:good], [])
            if not self._send(part._replace(events=before, end=end), unit):
                return False
            _report([first], part.name, unit, strict=True)
        _report(unusable, part.name, unit)
        while True:
            try:
                taken = self._commit(part, batch)
                break
            except InputError as error:
                cause, blamed = self._blame(error, batch)
            if PAST_LIMIT in cause and self._keeps_all:  # and the server cannot store such events
                good = int(blamed.argmax())
                before = Events(batch.part(0, good), places[:good], [])
                if good and not self._send(
                    part._replace(events=before, end=int(places[good])), unit
                ):
                    return False
                raise InputError(
                    f"{part.name}: {cause}; raise that, or drop such events with --skip-new-tasks"
                )
            refused = Unusable(cause, places[blamed])
            batch, places, unusable = batch.take(~blamed), places[~blamed], [*unusable, refused]
            if self._strict:
                return self._send(part._replace(events=Events(batch, places, unusable)), unit)
            _report([refused], part.name, unit)
        if taken:
            self._streams[part.stream].count(unusable)
        return taken

    def _blame(self, error: InputError, batch: Batch) -> tuple[str, Bools]:
        """Return the cause of a refusal and its events, or raise it if it is not about events."""
        if not isinstance(error, EventError):
            if len(batch) == 1 and self._cluster.capacity(batch) == 1:  # too large for a request
                return str(error), np.ones(1, np.bool_)
            raise error
        event, problem = batch.part(error.index, error.index + 1), self._cluster.problem
        try:
            check_features(problem, event.features, event.levels)
            check_targets(problem, event.targets)
        except EventError:
            return error.cause, np.arange(len(batch)) == error.index
        # Its task is to blame, so the others of that task need not be tried.
        return error.cause, (batch.codes == batch.codes[error.index]).all(axis=1)

    def _commit(self, part: Arrival, batch: Batch) -> bool:
        stream, bookmark = self._streams[part.stream], part.bookmark(part.end)
        if bookmark and not stream.position.bookmark:
            # A server that knows no bookmarks would take the events, again at every start.
            before = stream.position
            if not self._move(part.stream, batch.part(0, 0), part.bookmark(part.start)):
                if stream.position == before:
                    raise CoolnetError("the server is too old to keep a place in a file or topic")
                return False
        return self._move(part.stream, batch, bookmark)

    def _move(self, name: str, batch: Batch, bookmark: bytes) -> bool:
        stream = self._streams[name]
        events = stream.position.totals.events + len(batch)
        stream.position = self._cluster.advance(
            batch, name, stream.position, bookmark, self._keeps_all and self._policy.may_wait
        )
        return (stream.position.totals.events, stream.position.bookmark) == (events, bookmark)


def _between(unusable: list[Unusable], start: int, end: int) -> list[Unusable]:
    return [
        Unusable(reason, places[inside], found if inside[0] else None)
        for reason, places, found in unusable
        if (inside := (start <= places) & (places < end)).any()
    ]


def _report(unusable: list[Unusable], name: str, unit: str, strict: bool = False) -> None:
    skips = Skips(strict)
    skips.locate(name, unit)
    for each in unusable:
        skips.add(*each)
    for line in skips.describe():
        structlog.get_logger().warning(f"{name}: skipped {line}")
