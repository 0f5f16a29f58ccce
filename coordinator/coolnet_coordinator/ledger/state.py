"""What a checkpoint and the entries after it add up to. This module knows no lock and no disk."""

from collections import deque
from collections.abc import Callable

import numpy as np
from msgspec.structs import replace

from coolnet_common.arrays import (
    Ints,
    unpack_floats,
    unpack_ints,
)
from coolnet_common.logs import warn
from coolnet_common.model.events import (
    Events,
    Totals,
    as_told,
)
from coolnet_common.model.levels import LevelSpace
from coolnet_common.model.losses import score
from coolnet_common.model.selection import Selection
from coolnet_common.problem.schema import Problem
from coolnet_common.waits import working_clock
from coolnet_coordinator.ledger.records import Checkpoint, Entry, Former
from coolnet_coordinator.ledger.tally import Tally
from coolnet_coordinator.ledger.waiting import WaitingRoom
from coolnet_coordinator.rounds import Counts, Learners
from coolnet_coordinator.sharing.base import SharingRounds
from coolnet_coordinator.sharing.coordinator import CoordinatorRounds
from coolnet_coordinator.sharing.records import Forget, Share
from coolnet_coordinator.structures.base import Unlocked

_MOST_WARNINGS = 20


class Pending:
    """A journalled batch or exchange that is not yet wholly applied."""

    def __init__(self, entry: Entry, events: Events) -> None:
        self.entry, self.events = entry, events
        self.predictions, self.written = np.empty(len(events.tasks)), events.tasks
        self.before: Counts | None = None  # `Rounds.counts` as it began


class State:
    """Its `Ledger` decides which entries are applied, and in what order."""

    rounds_type: type[SharingRounds] = CoordinatorRounds
    levels_type = LevelSpace

    def __init__(
        self,
        problem: Problem,
        saved: Callable[[], Checkpoint | None],
        learners: Learners,
        unlocked: Unlocked,
    ) -> None:
        checkpoint = saved()  # first, as reading it holds two copies of the rows
        self.problem = problem
        self.rounds = self.rounds_type(problem, learners, working_clock, unlocked)
        self.levels, self.tally = self.levels_type(problem), Tally()
        self.waiting = WaitingRoom(self.rounds.space)
        self.formers: list[Former] = checkpoint.formers if checkpoint else []
        self.warnings: deque[str] = deque(maxlen=_MOST_WARNINGS)  # for a server to pass on
        self._traces = False  # whether the store still holds what was forgotten
        if checkpoint:
            self._restore(checkpoint)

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

    def snapshot(self) -> Checkpoint:
        """Only between entries. It shares this one's memory."""
        names, levels, tally = self.rounds.space.admitted(), self.levels.admitted(), self.tally
        rounds, sharing = self.rounds.save(), self.rounds.save_sharing()
        checkpoint = Checkpoint(
            names, tally.totals, tally.streams, rounds, levels, tally.diverged, sharing
        )
        checkpoint.waiting, checkpoint.dates = list(self.waiting.batches), tally.dates
        checkpoint.formers = self.formers
        checkpoint.forgets, checkpoint.unlisted = tally.forgets, tally.unlisted
        return checkpoint

    def warn_if_diverged(self, totals: Totals) -> None:
        if totals.diverged:
            self.warn([_divergence(totals, f"by event {self.rounds.time:,}")])

    def warn(self, sentences: list[str]) -> None:
        """Only between batches, since a warning may be raised as an error."""
        for sentence in sentences:
            self.warnings.append(sentence)
            warn(sentence)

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
