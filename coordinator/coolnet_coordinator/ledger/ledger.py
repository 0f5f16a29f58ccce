"""One order of events: each batch is checked, then journalled, then applied, exactly once.

The embedded model and the coordinator's server are both this class, with different learners and
different stores. Any thread may call it.
"""

import secrets
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import structlog

from coolnet_common.arrays import (
    Floats,
    pack_floats,
    pack_ints,
    view_floats,
)
from coolnet_common.errors import CoolnetError, InputError, UnavailableError
from coolnet_common.limits import MAX_NAME_LENGTH
from coolnet_common.model.concerns import missing_notice
from coolnet_common.model.events import (
    Batch,
    EventError,
    Events,
    Position,
    check_features,
    check_targets,
)
from coolnet_common.model.results import Status, WeightTable
from coolnet_common.problem.listing import listed_like
from coolnet_common.problem.schema import Problem
from coolnet_coordinator.ledger.locks import Gate, released
from coolnet_coordinator.ledger.missing import MissingFeatures
from coolnet_coordinator.ledger.records import Entry
from coolnet_coordinator.ledger.state import Pending, State
from coolnet_coordinator.ledger.store import Recode, Store
from coolnet_coordinator.rounds import Learners
from coolnet_coordinator.sharing.coordinator import CoordinatorRounds
from coolnet_coordinator.sharing.records import Exchange

# A checkpoint is due when the journal is this large, or would take this long to replay. Both give
# way to a large model, so that checkpoints stay a small part of the work.
_JOURNAL_BYTES = 16 << 20
_REPLAY_SECONDS = 2.0
_WAITING = "some tasks are past tasks.limit; their events are stored, and learned once it is raised"


class Ledger(State):
    """`rows_lock` is held while rows change; learners and structures may let go of it meanwhile."""

    def __init__(
        self, problem: Problem, store: Store, learners: Learners, rows_lock: threading.Lock
    ) -> None:
        problem = listed_like(problem, store.problem)
        super().__init__(problem, store.checkpoint, learners, partial(released, rows_lock))
        self.store, self.rows_lock = store, rows_lock
        self.order_lock = threading.RLock()  # held by the one thread that may add events
        self.gate = Gate()  # a site changes its features only while it holds this alone
        # A table that is learned in memory may well be sorted by what its rows lack.
        self._missing = MissingFeatures(problem) if store.durable else None
        self._replay_seconds = self._checkpoint_seconds = 0.0
        self._leapt = False  # whether this process has moved the serial numbers on
        self._backlog = deque(self._pending(entry) for entry in store.journal())
        self.recovered = not self._backlog
        self.stalled = False  # the backlog cannot be applied, though there are learners

    def learn(
        self,
        batch: Batch,
        stream: str = "",
        position: int = 0,
        finish: bool = False,
        may_wait: bool = False,
    ) -> tuple[Position, Floats]:
        """Learn the events of a batch that `stream` does not hold yet.

        Returns the stream's new position and the predictions, NaN for the events passed over.
        """
        self._check(batch, stream)
        with self.order_lock:
            before = self.position(stream)
            held = self.tally.held(stream, position) if stream else 0
            predictions = np.full(len(batch), np.nan)
            if held < len(batch) or (finish and not before.finished):
                try:
                    new = batch.part(held, len(batch))
                    predictions[held:] = self.commit(new, stream, finish, may_wait=may_wait)
                except EventError as error:
                    raise EventError(held + error.index, error.cause) from None
            return self.position(stream), predictions

    def learn_marked(
        self,
        batch: Batch,
        stream: str,
        position: int,
        previous: bytes,
        bookmark: bytes,
        may_wait: bool = False,
    ) -> tuple[Position, Floats]:
        """Learn a whole batch and replace the `previous` bookmark, in one commit.

        If the stream stands anywhere else, nothing changes. Returns what `learn` does.
        """
        self._check(batch, stream)
        with self.order_lock:
            before, predictions = self.position(stream), np.full(len(batch), np.nan)
            self.tally.check_bookmark(stream, bookmark)
            if (before.totals.events, before.bookmark) == (position, previous):
                predictions = self.commit(batch, stream, bookmark=bookmark, may_wait=may_wait)
            return self.position(stream), predictions

    def _check(self, batch: Batch, stream: str) -> None:
        check_features(self.problem, batch.features, batch.levels)
        check_targets(self.problem, batch.targets)
        if len(stream) > MAX_NAME_LENGTH:
            raise InputError(f"a stream's name has at most {MAX_NAME_LENGTH:,} characters")

    def commit(
        self,
        batch: Batch,
        stream: str = "",
        finish: bool = False,
        settles: tuple[str, float] | None = None,
        bookmark: bytes = b"",
        may_wait: bool = False,
    ) -> Floats:
        """Journal and apply checked events. `settles` is a served prediction's id and value.

        If they `may_wait`, events past tasks.limit are stored for later, and predicted as NaN.
        """
        with self.order_lock:
            self.catch_up()
            offer_id, served = settles or (None, None)
            if may_wait:
                now, waiting = self.waiting.split(batch, past := self.rounds.past_limit(batch))
            else:
                now, waiting = batch, None
                self.rounds.require_room(batch)
            if waiting:
                self.waiting.require_room()
            pending, notes = self._journal(
                now,
                offer_id,
                stream=stream,
                finish=finish,
                served=served,
                bookmark=bookmark,
                dates=batch.dates,
                waiting=waiting,
                all_targets=pack_floats(batch.targets) if waiting else b"",
            )
            self.catch_up()
            if self._missing and (gone := self._missing.see(batch)):
                notes.append(missing_notice(gone))
            self.warn(notes + [_WAITING] * bool(waiting))
            if not waiting:
                return pending.predictions
            predictions = np.full(len(batch), np.nan)
            predictions[~past] = pending.predictions
            return predictions

    def _journal(
        self, batch: Batch, offer_id: str | None, **fields: Any
    ) -> tuple[Pending, list[str]]:
        """Add a batch to the backlog, with these `fields` of its `Entry`. Also return warnings."""
        if self.rounds.expiry:
            batch = batch.compact()
            tasks, new_names, fields["names"] = batch.codes, list[str](), batch.names
        else:
            tasks, new_names = self.rounds.space.resolve(batch.names, batch.codes)
        features, new_levels, notes = self.levels.resolve(
            batch.features, batch.levels, learning=True
        )
        packed = pack_ints(tasks), view_floats(features), view_floats(batch.targets)
        entry = Entry(self.rounds.time, new_names, *packed, new_levels=new_levels, **fields)
        # On disk before any learner sees it: from here on the batch counts, come what may.
        self._append(entry, offer_id)
        self._backlog.append(pending := Pending(entry, Events(tasks, features, batch.targets)))
        return pending, notes

    def record(self, exchange: Exchange) -> None:
        """Journal and apply a checked exchange."""
        with self.order_lock:
            self.catch_up()
            entry = Entry(self.rounds.time, [], b"", b"", b"", exchange=exchange)
            self._append(entry, None)
            self._backlog.append(self._pending(entry))
            self.catch_up()

    def _append(self, entry: Entry, offer_id: str | None) -> None:
        rounds = self.rounds
        if not self._leapt and isinstance(rounds, CoordinatorRounds) and rounds.members.folders:
            entry.leap = secrets.randbits(62)
        self.store.append(entry, offer_id)
        self._leapt |= bool(entry.leap)

    def catch_up(self) -> None:
        """Apply whatever is journalled. If the learners fail, a later call goes on from there."""
        with self.order_lock:
            while self.behind:
                if not self._backlog:
                    self._resume()
                started = time.perf_counter()
                with self.rows_lock, self._noting_stalls():
                    totals = self._apply(self._backlog[0])
                    self._backlog.popleft()
                self._replay_seconds += time.perf_counter() - started
                self.warn_if_diverged(totals)
            self.recovered = True
            if self._traces:
                self._compact()
            notes, self.rounds.notes = self.rounds.notes, []
            self.warn(notes)

    def _resume(self) -> None:
        """Journal the events that have waited longest. Any still past the limit wait anew."""
        batch = self.waiting.unpack(self.waiting.batches[0])
        batch, waiting = self.waiting.split(batch, self.rounds.past_limit(batch))
        self._journal(batch, None, waiting=waiting, resumes=True)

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
            return self.tally.streams.get(stream, Position())

    def checkpoint(self) -> None:
        with self.order_lock:
            self.catch_up()
            self._compact()

    def _compact(self) -> None:
        started, shorter = time.perf_counter(), self.problem.tasks != self.store.problem.tasks
        self.store.compact(self.snapshot(), self.problem if shorter else None)
        self._replay_seconds, self._checkpoint_seconds = 0.0, time.perf_counter() - started
        self._traces = False

    def become(self, other: "Ledger", recode: Recode | None = None) -> None:
        """Replace the problem and all that was learned with another ledger's, in one commit."""
        with self.order_lock:
            other.catch_up()
            self.store.compact(other.snapshot(), other.problem, recode)
            with self.rows_lock:
                self.problem, self.rounds, self.levels = other.problem, other.rounds, other.levels
                self.tally, self.waiting, self.formers = other.tally, other.waiting, other.formers
                self._missing = self._missing and MissingFeatures(other.problem)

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

    def leave_checkpoint(self) -> None:
        """Spare the next start a replay, if that is possible. The journal is enough without."""
        if not self.order_lock.acquire(timeout=5):
            return
        try:
            if self.store.journal_bytes and not self.behind:
                self.checkpoint()
        except UnavailableError as error:
            structlog.get_logger().warning("no final checkpoint", cause=str(error))
        finally:
            self.order_lock.release()

    @property
    def behind(self) -> bool:
        return bool(self._backlog) or self.waiting.due

    @property
    def needs_learners(self) -> bool:
        backlog = self._backlog.copy()
        return any(len(pending.predictions) for pending in backlog) if backlog else self.waiting.due

    @property
    def replays_sites(self) -> bool:
        return any(pending.entry.exchange for pending in self._backlog.copy())

    def require_recovered(self) -> None:
        """Readers must not be shown weights that lack an acknowledged event."""
        if not self.recovered:
            raise UnavailableError("it is replaying its journal, which needs a learner")

    def weights(self, clocks: bool = False) -> WeightTable:
        """With `clocks`, a task's one weight is the latest step of time that it has seen."""
        self.require_recovered()
        with self.rows_lock:
            names = list(self.rounds.space.names)
            counters, values = self.rounds.clocks() if clocks else self.rounds.weights()
            used, weight_names = ([0], ["step"]) if clocks else self.levels.weights()
            codes = self.rounds.space.parts
        order = np.lexsort(codes.T[::-1])
        return WeightTable(
            names, codes[order], counters[order], values[order[:, None], used], weight_names
        )

    def status(self) -> Status:
        """Takes no lock, so that it answers in the middle of a long round."""
        tally, replaying = self.tally, not self.recovered  # first, or the counts could be older
        idle = None if tally.last_event is None else time.monotonic() - tally.last_event
        return Status(
            tally.totals,
            tasks=len(self.rounds.space),
            tasks_seen=self.rounds.tasks_seen(),
            open_predictions=self.store.open_offers,
            backlog=sum(pending.entry.events for pending in self._backlog.copy()),
            stalled=self.stalled,
            diverged=tally.diverged,
            recent_mean_loss=tally.recent_loss,
            seconds_since_event=idle,
            projection_seconds=self.rounds.projection_seconds,
            gap=self.rounds.gap,
            short_rounds=self.rounds.short_rounds,
            replaying=replaying,
            dates=tally.dates,
            task_limit=self.problem.tasks.capacity if self.problem.tasks.limit else 0,
            waiting_events=self.waiting.events,
            missing_features=self._missing.names if self._missing else [],
        )
