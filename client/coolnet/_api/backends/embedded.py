"""The coordinator and all learners in this process."""

import threading
from pathlib import Path
from typing import Any

from coolnet._api.backends.base import Backend
from coolnet._api.backends.interrupts import uninterrupted
from coolnet._api.names import task_names
from coolnet_common.arrays import Floats
from coolnet_common.errors import InputError
from coolnet_common.limits import EXPIRE_AFTER
from coolnet_common.model.events import Batch, Levels, Position, Row
from coolnet_common.model.results import Forecasts, Prediction, Status, WeightTable
from coolnet_common.problem.schema import Problem
from coolnet_coordinator.ledger.files import load_store, new_store, save_store
from coolnet_coordinator.ledger.ledger import Ledger
from coolnet_coordinator.ledger.live import Live
from coolnet_coordinator.ledger.memory import MemoryStore
from coolnet_coordinator.ledger.single import Single
from coolnet_learner.algorithm import LocalLearners


class Embedded(Backend):
    def __init__(
        self, problem: Problem, store: MemoryStore | None = None, expire_after: float = EXPIRE_AFTER
    ) -> None:
        learners = LocalLearners(problem)
        self._store, self.expire_after = store or new_store(problem), expire_after
        self.ledger = Ledger(problem, self._store, learners, threading.Lock())
        self.ledger.catch_up()
        self.problem, self.space = problem, self.ledger.rounds.space
        self._single = Single(self.ledger, expire_after)
        self._live: Live = self._single
        self._numbers: dict[str | int, int] = {}

    @staticmethod
    def load(
        path: Path, problem: Problem | None, how: str, expire_after: float = EXPIRE_AFTER
    ) -> "Embedded":
        """A file never causes an import, unless its `problem` is passed; `how` says how to."""
        store, stored = load_store(path, problem)
        if stored.structure.projection and problem is None:
            raise InputError(
                f"{path} uses the projection {stored.structure.projection}; to allow that import, "
                f"pass its problem {how}"
            )
        return Embedded(stored, store, expire_after)

    def save(self, path: Path) -> None:
        save_store(self.snapshot(), path)

    def snapshot(self) -> MemoryStore:
        """The whole state, open predictions too, in a store that shares nothing that changes."""
        with self.ledger.order_lock:
            self.ledger.checkpoint()
            sealed, issued = self._store.sealed_checkpoint, self._store.issued()
            return MemoryStore(self.problem, sealed, issued=issued)

    def position(self, stream: str) -> Position:
        return self.ledger.position(stream)

    def send(self, batch: Batch, stream: str, after: int, finish: bool) -> tuple[Position, Floats]:
        return uninterrupted(self.ledger.learn, batch, stream, after, finish)

    def number(self, task: Any) -> int | None:
        """The number of a task as a caller gives it, if it is known."""
        simple = type(task) is str or type(task) is int  # not True, which equals 1
        if simple and task in self._numbers:
            return self._numbers[task]
        number = self.space.number(task_names(self.problem, task))
        if simple and number is not None and len(self._numbers) < len(self.space):
            self._numbers[task] = number
        return number

    def learn_one(self, task: int, row: Row, levels: Levels, target: float) -> Floats | None:
        """See `Single.learn`."""
        return uninterrupted(self._single.learn, task, row, levels, target)

    def predict(self, task: list[str], features: Row, levels: Levels = ()) -> Prediction:
        return self._live.predict(task, features, levels)

    def ask(self, batch: Batch, interval: float | None) -> Forecasts:
        return self._live.forecast(batch, interval)

    def feedback(
        self, offer_id: str, target: float | None, accepted: bool | None, gradient: Floats | None
    ) -> bool:
        return uninterrupted(self._live.feedback, offer_id, target, accepted, gradient)

    def weights(self) -> WeightTable:
        return self.ledger.weights()

    def status(self) -> Status:
        self._live.sweep()
        return self.ledger.status()
