"""The coordinator and all learners in this process."""

import threading
from pathlib import Path
from typing import Any

from coolnet._api.backends.interrupts import uninterrupted
from coolnet._api.backends.local import Local
from coolnet._api.names import task_names
from coolnet_common.arrays import Floats
from coolnet_common.errors import InputError
from coolnet_common.limits import EXPIRE_AFTER
from coolnet_common.model.events import Levels, Row
from coolnet_common.problem.schema import Problem
from coolnet_coordinator.ledger.files import load_store, save_store
from coolnet_coordinator.ledger.ledger import Ledger
from coolnet_coordinator.ledger.memory import MemoryStore
from coolnet_coordinator.ledger.single import Single
from coolnet_learner.algorithm import LocalLearners


class Embedded(Local):
    _live: Single

    def __init__(
        self, problem: Problem, store: MemoryStore | None = None, expire_after: float = EXPIRE_AFTER
    ) -> None:
        self._store, self.expire_after = store or MemoryStore(problem), expire_after
        ledger = Ledger(problem, self._store, LocalLearners(problem), threading.Lock())
        ledger.catch_up()
        super().__init__(ledger, Single(ledger, expire_after))
        self._numbers: dict[str | int, tuple[int, int]] = {}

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

    def forget(self, patterns: list[list[str]]) -> list[bool]:
        try:
            return super().forget(patterns)
        finally:
            self._numbers = {}

    def number(self, task: Any) -> tuple[int, int] | None:
        """The number of a task as a caller gives it, if it is known; and `TaskSpace.removals`."""
        simple = type(task) is str or type(task) is int  # not True, which equals 1
        if simple and (known := self._numbers.get(task)):
            return known
        if self.problem.expiry:  # there is no short way
            return None
        removals, number = self.space.removals, self.space.number(task_names(self.problem, task))
        if number is None:
            return None
        if simple and len(self._numbers) < len(self.space):
            self._numbers[task] = number, removals
        return number, removals

    def learn_one(
        self, task: tuple[int, int], row: Row, levels: Levels, target: float
    ) -> Floats | None:
        """See `Single.learn`."""
        return uninterrupted(self._live.learn, *task, row, levels, target)
