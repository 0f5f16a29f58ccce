"""The embedded model."""

import os
from pathlib import Path
from typing import Any

from coolnet._api.backends.embedded import Embedded
from coolnet._api.inputs import lone_event
from coolnet._api.problem import Problem
from coolnet._api.verbs import Verbs
from coolnet_common.arrays import Floats
from coolnet_common.errors import InputError
from coolnet_common.limits import EXPIRE_AFTER
from coolnet_common.model.events import Batch
from coolnet_common.problem.file import checked_problem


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
        self._backend.save(Path(path))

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
        model, stated = cls.__new__(cls), None if problem is None else checked_problem(problem)
        how = "as Model.load(path, problem=...)"
        model._backend = Embedded.load(Path(path), stated, how, expire_after)
        return model

    def __getstate__(self) -> dict[str, Any]:
        """For pickle and copy, which so give a model of its own."""
        return vars(self) | {"_backend": (self._backend.snapshot(), self._backend.expire_after)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        store, expire_after = state["_backend"]
        vars(self).update(state, _backend=Embedded(store.problem, store, expire_after))

    def _learn_one(self, tasks: Any, targets: Any, features: Any) -> Floats | None:
        backend = self._backend
        if (event := lone_event(backend.problem, tasks, targets, features)) is None:
            return None
        task, target, row = event
        try:
            if (number := backend.number(task)) is None:  # before the encoder, which may warn
                return None
            values, levels = backend.encoder.one(row)
        except InputError:
            return None
        return backend.learn_one(number, values, levels, target)

    def _feed(self, batch: Batch) -> list[Floats]:
        with self._backend.ledger.order_lock:
            self._backend.check(batch)
            return list(self._backend.feed(batch, "", 0))
