"""One order of events: each batch is checked, then journalled, then applied, exactly once.

The embedded model and the coordinator's server are both this class, with different learners and
different stores. Any thread may call it.
"""

import math
import threading
import time
import zlib
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import structlog

from coolnet_common.arrays import Floats, pack_ints, unpack_floats, unpack_ints, view_floats
from coolnet_common.errors import CoolnetError, InputError, UnavailableError
from coolnet_common.limits import MAX_NAME_LENGTH, MAX_STREAMS
from coolnet_common.model.events import (
    Batch,
    EventError,
    Events,
    Position,
    Totals,
    check_features,
    check_targets,
)
from coolnet_common.model.losses import score
from coolnet_common.model.results import Status, WeightTable
from coolnet_common.problem.schema import Problem
from coolnet_coordinator.ledger.records import Checkpoint, Entry
from coolnet_coordinator.ledger.store import Store
from coolnet_coordinator.rounds import Learners, Rounds

# A checkpoint is due when the journal is this large, or would take this long to replay. Both give
# way to a large model, so that checkpoints stay a small part of the work.
_JOURNAL_BYTES = 16 << 20
_REPLAY_SECONDS = 2.0
_RECENT_EVENTS = 1000


class _Pending:
    """A journalled batch that is not yet wholly applied."""

    def __init__(self, entry: Entry, events: Events) -> None:
        self.entry, self.events = entry, events
        self.predictions = np.empty(len(events.tasks))
        self.coordinations_before: int | None = None


class Ledger:
    """`rows_lock` is held while rows change; learners may let go of it while they wait."""

    def __init__(
        self, problem: Problem, store: Store, learners: Learners, rows_lock: threading.Lock
    ) -> None:
        self.problem, self.store, self.rows_lock = problem, store, rows_lock
        self.rounds = Rounds(problem, learners, time.perf_counter)
        self.order_lock = threading.RLock()  # held by the one thread that may add events
        self._totals = Totals()
        self._streams: dict[str, Position] = {}  # the longest idle first
        self._recent_loss: float | None = None
        self._last_event: float | None = None
        self._replay_seconds = self._checkpoint_seconds = 0.0
        if checkpoint := store.checkpoint():
            self.rounds.admit(checkpoint.new_names)
            self.rounds.restore(checkpoint.rounds)
            self._totals, self._streams = checkpoint.totals, checkpoint.streams
        self._backlog = deque(self._pending(entry) for entry in store.journal())
        self.recovered = not self._backlog
        self.stalled = False  # the backlog cannot be applied, though there are learners

    def learn(
        self, batch: Batch, stream: str = "", position: int = 0, finish: bool = False
    ) -> tuple[Position, Floats]:
        """Learn the events of a batch that `stream` does not hold yet.

        Returns the stream's new position and the predictions, NaN for the events passed over.
        """
        check_features(self.problem, batch.features)
        check_targets(self.problem, batch.targets)
        if len(stream) > MAX_NAME_LENGTH:
            raise InputError(f"a stream's name has at most {MAX_NAME_LENGTH:,} characters")
        with self.order_lock:
            before = self.position(stream)
            held = before.totals.events - position if stream else 0
            if held < 0:
                raise CoolnetError(
                    f"the stream holds {before.totals.events:,} events, so a batch after event "
                    f"{position:,} would leave a hole; was the state replaced by an older one?"
                )
            predictions = np.full(len(batch), np.nan)
            if held < len(batch) or (finish and not before.finished):
                try:
                    predictions[held:] = self.commit(batch.part(held, len(batch)), stream, finish)
                except EventError as error:
                    raise EventError(held + error.index, error.cause) from None
            return self.position(stream), predictions

    def commit(
        self,
        batch: Batch,
        stream: str = "",
        finish: bool = False,
        settles: tuple[str, float] | None = None,
    ) -> Floats:
        """Journal and apply checked events. `settles` is a served prediction's id and value."""
        with self.order_lock:
            self.catch_up()
            tasks, new_names = self.rounds.space.resolve(batch.names, batch.codes)
            offer_id, served = settles or (None, None)
            packed = pack_ints(tasks), view_floats(batch.features), view_floats(batch.targets)
            entry = Entry(self.rounds.time, new_names, *packed, stream, finish, served)
            # On disk before any learner sees it: from here on the batch counts, come what may.
            self.store.append(entry, offer_id)
            pending = _Pending(entry, Events(tasks, batch.features, batch.targets))
            self._backlog.append(pending)
            self.catch_up()
            return pending.predictions

    def catch_up(self) -> None:
        """Apply whatever is journalled. If the learners fail, a later call goes on from there."""
        with self.order_lock:
            while self._backlog:
                started = time.perf_counter()
                with self.rows_lock, self._noting_stalls():
                    self._apply(self._backlog[0])
                    self._backlog.popleft()
                self._replay_seconds += time.perf_counter() - started
            self.recovered = True

    @contextmanager
    def _noting_stalls(self) -> Iterator[None]:
        try:
            yield
        except UnavailableError:  # only learners are missing, which the status shows anyway
            raise
        except Exception as error:
            self.stalled = True
            if isinstance(error, CoolnetError):
                kept = "the accepted events are kept, and will be learned once that is mended"
                raise CoolnetError(f"{error}; {kept}") from error.__cause__
            raise
        self.stalled = False

    def position(self, stream: str) -> Position:
        with self.order_lock:
            self.catch_up()
            return self._streams.get(stream, Position())

    def checkpoint(self) -> None:
        with self.order_lock:
            self.catch_up()
            started = time.perf_counter()
            new_names = self.rounds.space.names[len(self.problem.tasks.names) :]
            self.store.compact(
                Checkpoint(new_names, self._totals, self._streams, self.rounds.save())
            )
            self._replay_seconds, self._checkpoint_seconds = 0.0, time.perf_counter() - started

    def compact_if_due(self) -> None:
        """Keep the journal short. If the disk refuses, the journal still holds everything."""
        with self.order_lock:
            large = self.store.journal_bytes > max(_JOURNAL_BYTES, self.store.checkpoint_bytes)
            slow = self._replay_seconds > max(_REPLAY_SECONDS, 10 * self._checkpoint_seconds)
            if (large or slow) and not self._backlog:
                try:
                    self.checkpoint()
                except UnavailableError as error:
                    structlog.get_logger().warning("no checkpoint", cause=str(error))

    @property
    def behind(self) -> bool:
        return bool(self._backlog)

    def require_recovered(self) -> None:
        """Readers must not be shown weights that lack an acknowledged event."""
        if not self.recovered:
            raise UnavailableError("it is replaying its journal, which needs a learner")

    def weights(self) -> WeightTable:
        self.require_recovered()
        with self.rows_lock:
            names, (counters, values) = list(self.rounds.space.names), self.rounds.weights()
        codes = self.rounds.space.codes(np.arange(len(counters)))
        order = np.lexsort(codes.T[::-1])
        return WeightTable(names, codes[order], counters[order], values[order])

    def status(self) -> Status:
        """Takes no lock, so that it answers in the middle of a long round."""
        idle = None if self._last_event is None else time.monotonic() - self._last_event
        return Status(
            self._totals,
            tasks=len(self.rounds.space),
            tasks_seen=self.rounds.tasks_seen(),
            open_predictions=self.store.open_offers,
            backlog=sum(len(pending.predictions) for pending in self._backlog.copy()),
            stalled=self.stalled,
            recent_mean_loss=self._recent_loss,
            seconds_since_event=idle,
            projection_seconds=self.rounds.projection_seconds,
            gap=self.rounds.gap,
        )

    def _pending(self, entry: Entry) -> _Pending:
        targets = unpack_floats(entry.targets)
        features = unpack_floats(entry.features, len(targets), len(self.problem.features))
        return _Pending(entry, Events(unpack_ints(entry.tasks), features, targets))

    def _apply(self, pending: _Pending) -> None:
        entry, events, rounds = pending.entry, pending.events, self.rounds
        if pending.coordinations_before is None:
            pending.coordinations_before = rounds.coordinations
            rounds.admit(entry.new_names)
        told, scored = events, pending.predictions
        if entry.served is not None:
            scored = np.array([entry.served])
            if self.problem.loss.name == "posted-price":  # the buyer answered that offer
                accepted = entry.served >= events.targets
                told = events._replace(targets=np.where(accepted, -math.inf, math.inf))
        done = rounds.time - entry.after
        rounds.advance(told.part(done, len(scored)), pending.predictions[done:])
        coordinations = rounds.coordinations - pending.coordinations_before
        self._count(entry, score(self.problem.loss, scored, events.targets, coordinations))

    def _count(self, entry: Entry, totals: Totals) -> None:
        self._totals += totals
        if entry.stream:
            before = self._streams.pop(entry.stream, Position())
            checksum = zlib.crc32(entry.targets, before.checksum)
            self._streams[entry.stream] = Position(before.totals + totals, entry.finish, checksum)
            if len(self._streams) > MAX_STREAMS:
                del self._streams[next(iter(self._streams))]
        self._last_event = time.monotonic()
        if totals.mean_loss is not None:
            share = min(1.0, totals.scored / min(self._totals.scored, _RECENT_EVENTS))
            recent = totals.mean_loss if self._recent_loss is None else self._recent_loss
            self._recent_loss = recent + share * (totals.mean_loss - recent)
