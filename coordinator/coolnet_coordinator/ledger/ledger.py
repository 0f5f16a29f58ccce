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
from msgspec.structs import replace

from coolnet_common.arrays import (
    Floats,
    Ints,
    pack_floats,
    pack_ints,
    unpack_floats,
    unpack_ints,
    view_floats,
)
from coolnet_common.errors import CoolnetError, InputError, UnavailableError
from coolnet_common.limits import MAX_NAME_LENGTH
from coolnet_common.logs import warn
from coolnet_common.model.concerns import missing_notice
from coolnet_common.model.events import (
    Batch,
    EventError,
    Events,
    Position,
    Totals,
    as_told,
    check_features,
    check_targets,
)
from coolnet_common.model.levels import LevelSpace
from coolnet_common.model.losses import score
from coolnet_common.model.results import Status, WeightTable
from coolnet_common.model.selection import Selection
from coolnet_common.problem.listing import listed_like
from coolnet_common.problem.schema import Problem
from coolnet_common.waits import working_clock
from coolnet_coordinator.ledger.locks import Gate, released
from coolnet_coordinator.ledger.missing import MissingFeatures
from coolnet_coordinator.ledger.records import Checkpoint, Entry, Former
from coolnet_coordinator.ledger.store import Recode, Store
from coolnet_coordinator.ledger.tally import Tally
from coolnet_coordinator.ledger.waiting import WaitingRoom
from coolnet_coordinator.rounds import Counts, Learners
from coolnet_coordinator.sharing.base import SharingRounds
from coolnet_coordinator.sharing.coordinator import CoordinatorRounds
from coolnet_coordinator.sharing.records import Exchange, Forget, Share

# A checkpoint is due when the journal is this large, or would take this long to replay. Both give
# way to a large model, so that checkpoints stay a small part of the work.
_JOURNAL_BYTES = 16 << 20
_REPLAY_SECONDS = 2.0
_MOST_WARNINGS = 20
_WAITING = "some tasks are past tasks.limit; their events are stored, and learned once it is raised"


class Pending:
    """A journalled batch or exchange that is not yet wholly applied."""

    def __init__(self, entry: Entry, events: Events) -> None:
        self.entry, self.events = entry, events
        self.predictions, self.written = np.empty(len(events.tasks)), events.tasks
        self.before: Counts | None = None  # `Rounds.counts` as it began


class Ledger:
    """`rows_lock` is held while rows change; learners and structures may let go of it meanwhile."""

    rounds_type: type[SharingRounds] = CoordinatorRounds
    levels_type = LevelSpace

    def __init__(
        self, problem: Problem, store: Store, learners: Learners, rows_lock: threading.Lock
    ) -> None:
        problem = listed_like(problem, store.problem)
        self.problem, self.store, self.rows_lock = problem, store, rows_lock
        checkpoint = store.checkpoint()  # first, as reading it holds two copies of the rows
        unlocked = partial(released, rows_lock)
        self.rounds = self.rounds_type(problem, learners, working_clock, unlocked)
        self.order_lock = threading.RLock()  # held by the one thread that may add events
        self.levels, self.tally = self.levels_type(problem), Tally()
        self.waiting = WaitingRoom(self.rounds.space)
        self.formers: list[Former] = checkpoint.formers if checkpoint else []
        self.gate = Gate()  # a site changes its features only while it holds this alone
        # A table that is learned in memory may well be sorted by what its rows lack.
        self._missing = MissingFeatures(problem) if store.durable else None
        self.warnings: deque[str] = deque(maxlen=_MOST_WARNINGS)  # for a server to pass on
        self._replay_seconds = self._checkpoint_seconds = 0.0
        self._leapt = False  # whether this process has moved the serial numbers on
        self._traces = False  # whether the store still holds what was forgotten
        if checkpoint:
            self._restore(checkpoint)
        del checkpoint
        self._backlog = deque(self._pending(entry) for entry in store.journal())
        self.recovered = not self._backlog
        self.stalled = False  # the backlog cannot be applied, though there are learners

    def _restore(self, checkpoint: Checkpoint) -> None:
        self.rounds.admit(checkpoint.new_names)
        self.levels.admit(checkpoint.new_levels)
        self.rounds.restore(checkpoint.rounds)
        self.rounds.restore_sharing(checkpoint.sharing)
        for waiting in checkpoint.waiting:
            self.waiting.add(waiting)
        restarted = self.rounds.mend()  # before the journal, so that every replay of it is alike
        self.tally.restore(checkpoint, self.problem.loss, restarted)
        if restarted:
            held = replace(self.tally.totals, restarted_tasks=restarted)
            self.warn([_divergence(held, "before this state was saved")])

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

    def warn_if_diverged(self, totals: Totals) -> None:
        if totals.diverged:
            self.warn([_divergence(totals, f"by event {self.rounds.time:,}")])

    def warn(self, sentences: list[str]) -> None:
        """Only between batches, since a warning may be raised as an error."""
        for sentence in sentences:
            self.warnings.append(sentence)
            warn(sentence)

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

    def snapshot(self) -> Checkpoint:
        """Only with the `order_lock`, and when nothing is `behind`. It shares this one's memory."""
        names, levels, tally = self.rounds.space.admitted(), self.levels.admitted(), self.tally
        rounds, sharing = self.rounds.save(), self.rounds.save_sharing()
        checkpoint = Checkpoint(
            names, tally.totals, tally.streams, rounds, levels, tally.diverged, sharing
        )
        checkpoint.waiting, checkpoint.dates = list(self.waiting.batches), tally.dates
        checkpoint.formers = self.formers
        checkpoint.forgets, checkpoint.unlisted = tally.forgets, tally.unlisted
        return checkpoint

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

    def _pending(self, entry: Entry) -> Pending:
        targets = unpack_floats(entry.targets)
        features = unpack_floats(entry.features, len(targets), len(self.problem.features))
        shape = () if entry.names is None else (len(targets), self.rounds.space.arity)
        events = Events(unpack_ints(entry.tasks, *shape), features, targets)
        return Pending(replace(entry, features=b""), events)

    def _apply(self, pending: Pending) -> Totals:
        entry, events, rounds = pending.entry, pending.events, self.rounds
        if pending.before is None:
            pending.before = rounds.counts()
            if entry.leap and isinstance(rounds, CoordinatorRounds):
                rounds.serials.leap(rounds.space.size, entry.leap)
            rounds.admit(entry.new_names)
            self.levels.admit(entry.new_levels)
            if entry.resumes:
                self.waiting.remove_first()
            if entry.waiting:
                self.waiting.add(entry.waiting)
            if isinstance(entry.exchange, Forget):
                self._remove(entry.exchange)
            elif entry.exchange:
                pending.written = rounds.take(entry.exchange)
        if entry.exchange:
            rounds.finish()
            outcomes = Totals(events=entry.events, of_sites=entry.events)
        else:
            done, made = rounds.time - entry.after, pending.predictions
            told = as_told(self.problem.loss, events, entry.served).part(done, len(made))
            if entry.names is None:
                rounds.advance(told, made[done:])
            else:
                rounds.advance_named(entry.names, told, made[done:])
            scored = made if entry.served is None else np.array([entry.served])
            outcomes = score(self.problem.loss, scored, events.targets)
        written = pending.written
        if rounds.expiry:  # a sweep may have renumbered them
            named = entry.exchange if isinstance(entry.exchange, Share) else None
            codes = rounds.codes_in(named.tasks if named else entry.tasks)
            written = rounds.space.locate(named.names if named else entry.names or [], codes)
            written = written[written < len(rounds.space)]
        return self.account(entry, outcomes, pending.before, written)

    def account(self, entry: Entry, outcomes: Totals, before: Counts, written: Ints) -> Totals:
        """Count an entry that was applied, and start afresh what it left not finite."""
        coordinations, judged, covered = self.rounds.counts()
        totals = replace(
            outcomes,
            coordinations=coordinations - before[0],
            judged=judged - before[1],
            covered=covered - before[2],
            restarted_tasks=self.rounds.mend(written),
        )
        self.tally.count(entry, totals)
        return totals

    def _remove(self, forget: Forget) -> None:
        rounds, selection = self.rounds, Selection(self.problem.tasks, forget.patterns)
        space, listed = rounds.space, rounds.space.listed
        if (leaving := selection.among(space.names, space.unit_codes(np.arange(space.size)))).any():
            rounds.keep(~leaving, forget.expired)
        self.problem = rounds.problem
        self.tally.unlisted += listed - space.listed
        self.waiting.drop(Selection(self.problem.tasks, []) if forget.expired else selection)
        self._traces |= not forget.expired or listed > space.listed


def _divergence(totals: Totals, when: str) -> str:
    return (
        f"learning diverged {when}: {totals.not_finite:,} predictions were not finite, and "
        f"{totals.restarted_tasks:,} tasks whose weights or statistics were not finite start afresh"
    )
