"""Live use: serve a prediction now, and learn from its outcome whenever that comes."""

import math
import os
import time
from functools import partial

import numpy as np
from msgspec.structs import replace

from coolnet_common.arrays import Floats, Ints, pack_floats, unpack_floats
from coolnet_common.errors import InputError
from coolnet_common.model.events import (
    Batch,
    EventError,
    Levels,
    Row,
    as_shown,
    check_features,
    check_interval,
    check_targets,
    learnable,
    one_event,
    split_gradients,
)
from coolnet_common.model.results import Forecasts, Prediction
from coolnet_common.problem.derived import Derived
from coolnet_common.problem.schema import Problem
from coolnet_coordinator.ledger.arrivals import Arrivals
from coolnet_coordinator.ledger.ledger import Ledger
from coolnet_coordinator.ledger.outcomes import OutcomeQueue, learn_outcome
from coolnet_coordinator.ledger.records import Offer
from coolnet_coordinator.ledger.store import id_parts

_SWEEP_SECONDS = 1.0
_FORKED = "-forked"  # ends the ids that a forked process issues
_OVERFLOW = "the prediction is not finite: is a feature far beyond those that were learned?"


class Live:
    """An id is good for `expire_after` seconds, and its outcome is counted once."""

    def __init__(self, ledger: Ledger, expire_after: float) -> None:
        if not 0 < expire_after < math.inf:
            raise InputError("the time after which ids expire must be a positive number of seconds")
        self._ledger, self._expire_after = ledger, expire_after
        self._swept, self._process = -math.inf, os.getpid()
        self._queue_of = Derived(partial(_queue_for, ledger, expire_after))
        self._arrivals = Arrivals(ledger.problem.loss.name in ("logistic", "posted-price"))

    @property
    def _queue(self) -> OutcomeQueue | None:
        """Made anew if a site follows its coordinator to another [feedback] table."""
        return self._queue_of(self._ledger.problem)

    def predict(self, task: list[str], row: Row, levels: Levels = ()) -> Prediction:
        features = np.array(row, np.float64)
        ledger, problem, rounds = self._ledger, self._ledger.problem, self._ledger.rounds
        if len(task) != (arity := rounds.space.arity):
            raise InputError(f"a task of this problem has {arity} names, not {len(task)}")
        if len(features) != (count := len(problem.features)):
            raise InputError(f"this problem has {count} features, not {len(features)}")
        ledger.require_recovered()
        with one_event():
            check_features(problem, features[None], levels)
            with ledger.rows_lock:
                tasks, _ = rounds.space.resolve(task, codes := np.arange(arity)[None])
                resolved = ledger.levels.resolve(features[None], levels, learning=False)
                parts = self._parts(tasks, task, codes)
                served = rounds.forecast(tasks, resolved.features, parts).item(0)
        if not math.isfinite(served):
            raise InputError(_OVERFLOW)
        return self._serve(
            Offer(task, pack_floats(features), served, levels if any(levels) else ())
        )

    def _serve(self, offer: Offer) -> Prediction:
        ledger = self._ledger
        self.sweep()
        if self._queue:
            offer_id = self._queue.add(offer)
        else:
            offer_id = ledger.store.add_offer(offer, time.time() + self._expire_after)
        if os.getpid() != self._process:
            offer_id += _FORKED
        return Prediction(offer_id, float(as_shown(ledger.problem.loss, offer.served)))

    def forecast(self, batch: Batch, interval: float | None) -> Forecasts:
        """Predict for events of any tasks, whose targets are ignored. Nothing changes."""
        ledger, problem, rounds = self._ledger, self._ledger.problem, self._ledger.rounds
        check_interval(problem, interval)
        check_features(problem, batch.features, batch.levels)
        ledger.require_recovered()
        with ledger.rows_lock:
            tasks = rounds.space.locate(batch.names, batch.codes)
            resolved = ledger.levels.resolve(batch.features, batch.levels, learning=False)
            parts = self._parts(tasks, batch.names, batch.codes)
            values = rounds.forecast(tasks, resolved.features, parts, interval)
        for event in np.argwhere(~np.isfinite(values))[:1, 0].tolist():
            raise EventError(event, _OVERFLOW)
        return Forecasts(as_shown(problem.loss, values), resolved.warnings)

    def feedback(
        self, offer_id: str, target: float | None, accepted: bool | None, gradient: Floats | None
    ) -> bool:
        """Learn from the one outcome given. Returns False if this id was counted before."""
        ledger = self._ledger
        with ledger.order_lock, one_event():
            if self._queue:  # which first closes this id, if the wait for it is over
                self._queue.release()
            if (offer := self._offer(offer_id)) is None or offer.target is not None:
                ledger.catch_up()  # the first attempt may have been journalled, but not applied
                return False
            features = unpack_floats(offer.features, 1, len(ledger.problem.features))
            features, targets = self._outcome(features, target, accepted, gradient)
            check_features(ledger.problem, features, offer.levels)
            answered = replace(offer, features=pack_floats(features), target=targets.item())
            if self._queue:
                self._queue.answer(self._stored(offer_id), answered)
            else:
                learn_outcome(ledger, self._stored(offer_id), answered)
                self._note_arrival(offer_id, offer.served, targets.item())
            return True

    def _note_arrival(self, offer_id: str, served: float, target: float) -> None:
        store, loss = self._ledger.store, self._ledger.problem.loss.name
        high = target > (0 if loss in ("logistic", "gradient") else served)
        high = not high if loss == "posted-price" else high  # an acceptance is a low cost
        later = max(store.last_number - id_parts(offer_id)[0], 0)
        if warning := self._arrivals.see(later, high, store.open_offers):
            self._ledger.warn([warning])

    def sweep(self) -> None:
        """End the waits that are over, and forget expired ids, unless that was done a moment
        ago."""
        if time.monotonic() - self._swept >= _SWEEP_SECONDS:
            self._swept, now = time.monotonic(), time.time()
            if not self._queue or self._queue.release_if_free():  # or a held outcome could expire
                self._ledger.store.expire_offers(now)

    def _parts(self, tasks: Ints, names: list[str], codes: Ints) -> Ints | None:
        """So that a combination never seen can borrow from the parts that were."""
        space, crossed = self._ledger.rounds.space, self._ledger.problem.tasks.crossed
        unseen = crossed and tasks.max(initial=-1) >= len(space)
        return space.parts_of(names, codes) if unseen else None

    @staticmethod
    def _stored(offer_id: str) -> str:
        return offer_id.removesuffix(_FORKED)

    def _offer(self, offer_id: str) -> Offer | None:
        try:
            return self._ledger.store.offer(self._stored(offer_id), time.time())
        except InputError as error:
            if offer_id.endswith(_FORKED) or os.getpid() != self._process:
                raise InputError(
                    f"{error}: after a fork each process has a Model of its own, which knows only "
                    "the ids it issued. To share one, run a coordinator and use a Client in each"
                ) from None
            raise

    def _outcome(
        self, features: Floats, target: float | None, accepted: bool | None, gradient: Floats | None
    ) -> tuple[Floats, Floats]:
        problem = self._ledger.problem
        outcomes = {"target": target, "accepted": accepted, "gradient": gradient}
        given = [name for name, value in outcomes.items() if value is not None]
        suitable = {"posted-price": ["accepted", "target"], "gradient": ["gradient"]}.get(
            problem.loss.name, ["target"]
        )
        if len(given) != 1 or given[0] not in suitable:
            raise InputError(
                f"feedback under the {problem.loss.name} loss takes one outcome: "
                + " or ".join(suitable)
            )
        if accepted is not None:  # as a cost below every offer, or above every offer
            return features, np.array([-math.inf if accepted else math.inf])
        if gradient is not None and len(gradient) != 1:
            features, targets = split_gradients(problem, gradient[None])
        else:
            targets = np.array([target], np.float64) if gradient is None else gradient
            features = learnable(problem, features, targets)
        check_targets(problem, targets)
        return features, targets


def _queue_for(ledger: Ledger, expire_after: float, problem: Problem) -> OutcomeQueue | None:
    return OutcomeQueue(ledger, problem.feedback, expire_after) if problem.feedback else None
