"""The embedded model."""

import os
from pathlib import Path

from coolnet._api.backends.embedded import Embedded
from coolnet._api.problem import Problem
from coolnet._api.verbs import Verbs
from coolnet_common.arrays import Floats
from coolnet_common.errors import InputError
from coolnet_common.limits import EXPIRE_AFTER
from coolnet_common.model.events import Batch
from coolnet_common.problem.file import checked_problem
from coolnet_coordinator.ledger.files import load_store, save_store


class Model(Verbs):
    """CoOL in this process. It gives the same weights as a cluster, bit for bit.

    >>> model = Model(Problem.from_dict({
    ...     "tasks": {"columns": ["from", "to"], "names": ["a", "b", "c"]},
    ...     "loss": {"name": "posted-price"},
    ...     "structure": {"name": "hemimetric"},
    ...     "weights": {"init": 5, "upper": 10},
    ... }))
    >>> offer = model.predict(("a", "b"))
    >>> offer.value
    5.0
    >>> model.feedback(offer.id, accepted=True)
    True
    >>> model.predict(("a", "b")).value < 5
    True
    """

    _backend: Embedded

    def __init__(self, problem: Problem, *, expire_after: float = EXPIRE_AFTER) -> None:
        """The id of a prediction is good for `expire_after` seconds."""
        self._backend = Embedded(checked_problem(problem), None, expire_after)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole state, open predictions too. A coordinator can start from the file."""
        ledger = self._backend.ledger
        with ledger.order_lock:
            ledger.checkpoint()
            save_store(ledger.store, Path(path))

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        *,
        problem: Problem | None = None,
        expire_after: float = EXPIRE_AFTER,
    ) -> "Model":
        """Go on from a file written by `save` or `cool backup`.

        A file never causes an import, so a model with a custom projection needs its `problem`.
        """
        store, stored = load_store(
            Path(path), None if problem is None else checked_problem(problem)
        )
        if stored.structure.projection and problem is None:
            raise InputError(
                f"{path} uses the projection {stored.structure.projection}; to allow that import, "
                "pass its problem as Model.load(path, problem=...)"
            )
        model = cls.__new__(cls)
        model._backend = Embedded(stored, store, expire_after)
        return model

    def _feed(self, batch: Batch) -> list[Floats]:
        with self._backend.ledger.order_lock:
            self._backend.check(batch)
            return list(self._backend.feed(batch, "", 0))
