"""A short way for one plain event, through a ledger that keeps no journal.

It gives the bits and totals of the long way, which it leaves to do all that is unusual: to admit a
name or a level, to word an error or a warning, to run a round that can fail, and to let tasks
expire.
"""

import math
import struct

import numpy as np

from coolnet_common.arrays import Floats
from coolnet_common.limits import MAX_MAGNITUDE
from coolnet_common.model.events import Events, Levels, Row, Totals, as_shown, as_told
from coolnet_common.model.losses import score_one
from coolnet_common.model.results import Prediction
from coolnet_common.problem.formats import format_of
from coolnet_coordinator.ledger.ledger import Ledger
from coolnet_coordinator.ledger.live import Live
from coolnet_coordinator.ledger.records import Entry, Offer

_NO_ENTRY = Entry(0, [], b"", b"", b"")


class Single(Live):
    """Its features come from an encoder, so there is one for each, and no code lacks its level."""

    def __init__(self, ledger: Ledger, expire_after: float) -> None:
        super().__init__(ledger, expire_after)
        self._loss, self._rounds = ledger.problem.loss, ledger.rounds
        self._may_lack = format_of(ledger.problem).missing_features
        self._priced = self._loss.name == "posted-price"
        # Room for the event in hand, which `rows_lock` guards: its task, then its features.
        count = len(ledger.problem.features)
        self._head, self._doubles = struct.Struct(f"=q{count}d"), struct.Struct(f"<{count}d")
        self._cells = bytearray(self._head.size)
        cells = np.frombuffer(self._cells)
        self._event = Events(cells[:1].view(np.int64), cells[None, 1:], np.empty(1))
        self._forecast = np.empty((1, self._rounds.rule.outputs))
        self._prediction = self._forecast[0, :1]

    def learn(
        self, task: int, removals: int, row: Row, levels: Levels, target: float
    ) -> Floats | None:
        """Return the prediction as users see it, or None if nothing was done.

        `removals` is the space's count of them, from before the task was numbered.
        """
        with self._ledger.order_lock, self._ledger.rows_lock:
            if removals != self._rounds.space.removals:
                return None
            if not (self._suits(target) and self._hold(task, row, levels)):
                return None
            if (totals := self._apply(target, None)) is None:
                return None
            prediction = self._prediction.copy()
        self._ledger.warn_if_diverged(totals)
        return as_shown(self._loss, prediction)

    def predict(self, task: list[str], row: Row, levels: Levels = ()) -> Prediction:
        rounds, event = self._rounds, self._event
        with self._ledger.rows_lock:
            plain = self._hold(rounds.space.number(task), row, levels) and rounds.forecast_one(
                event.tasks, event.features, self._forecast
            )
            served = self._forecast.item(0)
        if not (plain and math.isfinite(served)):
            return super().predict(task, row, levels)
        return self._serve(Offer(task, self._doubles.pack(*row), served, levels))

    def feedback(
        self, offer_id: str, target: float | None, accepted: bool | None, gradient: Floats | None
    ) -> bool:
        ledger, totals, offer = self._ledger, None, None
        outcome = target if target is not None and self._suits(target) else None
        if accepted is not None and self._priced:
            outcome = -math.inf if accepted else math.inf
        with ledger.order_lock:
            if outcome is not None and not self._queue and (offer := self._offer(offer_id)):
                row = self._doubles.unpack(offer.features)
                with ledger.rows_lock:
                    if self._hold(self._rounds.space.number(offer.task), row, offer.levels):
                        totals = self._apply(outcome, offer.served)
            if totals is None or offer is None or outcome is None:
                return super().feedback(offer_id, target, accepted, gradient)
            ledger.store.append(_NO_ENTRY, self._stored(offer_id))
            self._note_arrival(offer_id, offer.served, outcome)
        ledger.warn_if_diverged(totals)
        return True

    def _suits(self, target: float) -> bool:
        if self._loss.name == "logistic":
            return target in (0, 1)
        return abs(target) <= MAX_MAGNITUDE and self._loss.name != "gradient"

    def _hold(self, task: int | None, row: Row, levels: Levels) -> bool:
        """Put an event's task and features in `_event`, if it is a plain one."""
        if task is None or self._ledger.behind:
            return False
        if not math.hypot(*row) <= MAX_MAGNITUDE and (
            not self._may_lack or any(abs(value) > MAX_MAGNITUDE for value in row)
        ):
            return False
        self._head.pack_into(self._cells, 0, task, *row)
        if levels:
            features = self._event.features
            features[:], new, warnings = self._ledger.levels.resolve(
                features, levels, learning=True
            )
            return not (new or warnings)
        return True

    def _apply(self, target: float, served: float | None) -> Totals | None:
        rounds, event = self._rounds, self._event
        event.targets[0], before = target, rounds.counts()
        if not rounds.advance_one(as_told(self._loss, event, served), self._forecast):
            return None
        if math.isfinite(prediction := self._forecast.item(0) if served is None else served):
            outcomes = Totals(1, 0, *score_one(self._loss, prediction, target))
        else:
            outcomes = Totals(1, not_finite=1)
        return self._ledger.account(_NO_ENTRY, outcomes, before, event.tasks)
