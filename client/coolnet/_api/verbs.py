"""The five verbs that the embedded model and the cluster's client have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coolnet._api.backends.base import Backend
from coolnet._api.inputs import Features, TaskName, batch_of, numbers, one_row, outcomes, task_names
from coolnet._api.problem import Problem, public
from coolnet._api.status import status_json
from coolnet._api.weights import Weights, named_weights
from coolnet_common.arrays import Floats
from coolnet_common.errors import InputError
from coolnet_common.model.events import Batch, as_shown
from coolnet_common.model.results import Prediction


class Verbs(ABC):
    _backend: Backend

    @property
    def problem(self) -> Problem:
        return public(self._backend.problem)

    def learn(
        self, tasks: Iterable[TaskName], targets: ArrayLike, features: Features = None
    ) -> Floats:
        """Learn from events in order, and return what was predicted for each just before.

        A task is a name, or a tuple of two for a pair. `features` is a row for each event, or a
        mapping of columns such as a data frame. If one event is wrong, none is learned.
        """
        given = outcomes(self._backend.problem, targets, "a target")
        if not given.ndim:
            raise InputError("learn takes a sequence of events: write learn([task], [target])")
        batch = batch_of(self._backend.problem, tasks, given, features)
        return as_shown(
            self._backend.problem.loss, np.concatenate([np.empty(0), *self._feed(batch)])
        )

    def predict(self, task: TaskName, features: Features = None) -> Prediction:
        """Return a prediction and the id to give `feedback`. No weight changes."""
        return self._backend.predict(
            task_names(self._backend.problem, task), one_row(self._backend.problem, features)
        )

    def feedback(
        self,
        id: str,
        target: float | None = None,
        *,
        accepted: bool | None = None,
        gradient: ArrayLike | None = None,
    ) -> bool:
        """Learn from a prediction's outcome. Returns False if that id was counted before.

        Give the `target`; or under the posted-price loss, whether the offer was `accepted`; or
        under the gradient loss, the `gradient` by the prediction or by each weight.
        """
        if sum(outcome is not None for outcome in (target, accepted, gradient)) != 1:
            raise InputError("feedback takes exactly one of target, accepted and gradient")
        if not isinstance(id, str) or not id.isascii():
            raise InputError(f"{id!r} is not the id of a prediction")
        if accepted not in (None, True, False):
            raise InputError(f"accepted must be True or False, not {accepted!r}")
        if target is not None and outcomes(self._backend.problem, target, "the target").ndim:
            raise InputError("the target must be one number")
        return self._backend.feedback(
            id,
            None if target is None else float(target),
            None if accepted is None else bool(accepted),
            None if gradient is None else numbers(gradient, "the gradient").ravel(),
        )

    def weights(self) -> Weights:
        """Return every task's weights, in the data's own units."""
        return named_weights(self._backend.weights())

    def status(self) -> dict[str, Any]:
        """Return what `cool status --json` prints."""
        return status_json(self._backend.problem, self._backend.status())

    @abstractmethod
    def _feed(self, batch: Batch) -> list[Floats]: ...
