"""The verbs that the embedded model and the cluster's client have in common."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from coolnet._api.backends.base import Backend
from coolnet._api.inputs import Features, batch_of, gradients, numbers, outcomes
from coolnet._api.names import TaskName, pattern_of, task_names
from coolnet._api.problem import Problem, public
from coolnet._api.status import status_json
from coolnet._api.weights import Weights, named_weights
from coolnet_common.arrays import Floats
from coolnet_common.errors import InputError
from coolnet_common.model.events import Batch, as_shown
from coolnet_common.model.results import Prediction

if TYPE_CHECKING:
    import pyarrow as pa


class Verbs(ABC):
    """A table is a data frame, an Arrow table, a dict of columns, a list of dicts or a path.

    The code that reads one loads Arrow, so it is imported only when a table is given.
    """

    _backend: Backend

    @property
    def problem(self) -> Problem:
        return public(self._backend.problem)

    def learn(
        self, tasks: Any, targets: ArrayLike | None = None, features: Features = None
    ) -> Floats:
        """Learn from events in order, and return what was predicted for each just before.

        `learn(table)` reads the columns that the problem names, as `cool run` does. A row that
        cannot be used gets NaN, with a warning.

        Otherwise there is a task for each target: a name, or a tuple with one for each column.
        `features` is a row for each event, or columns such as a data frame's. If one event is
        wrong, none is learned.
        """
        if (prediction := self._learn_one(tasks, targets, features)) is not None:
            return prediction
        problem = self._backend.problem
        if targets is None:
            from coolnet._api.tables import learn_table

            if features is not None:
                raise InputError("learn takes a table alone, or tasks, targets and features")
            return learn_table(problem, tasks, self._learn)
        given = outcomes(problem, targets, "a target")
        if not given.ndim:
            raise InputError("learn takes a sequence of events: write learn([task], [target])")
        self._check_order(targets if given.ndim == 2 else features)
        return self._learn(batch_of(problem, tasks, given, features))

    def predict(self, task: TaskName, features: Features = None) -> Prediction:
        """Return a prediction and the id to give `feedback`. No weight changes."""
        backend = self._backend
        if features is None and hasattr(task, "columns"):
            raise InputError("predict takes one task and its features; predict_many takes a table")
        self._check_order(features)
        return backend.predict(task_names(backend.problem, task), *backend.encoder.one(features))

    def predict_many(self, table: Any) -> Floats:
        """Return a prediction for each row, as `cool score` does. Nothing changes.

        A row that cannot be used gets NaN, with a warning.
        """
        from coolnet._api.tables import predict_table

        return predict_table(self._backend, table, None)[:, 0]

    def predict_interval(self, table: Any, level: float = 0.9) -> Floats:
        """Return for each row the two ends between which this fraction of targets should fall."""
        from coolnet._api.tables import predict_table

        return predict_table(self._backend, table, _level(level))[:, 1:].copy()

    def forecast(self, horizon: int, future: Any = None, level: float = 0.9) -> "pa.Table":
        """Return the next `horizon` dates of each series, as `cool forecast` prints them.

        The Arrow table has the task's columns, the time, and `prediction`, `lower` and `upper`.
        `future` is a table of the rows to forecast instead, with their features. Nothing changes.
        """
        from coolnet._api.tables import forecast_series

        return forecast_series(self._backend, horizon, future, _level(level))

    def feedback(
        self,
        id: str,
        target: float | str | None = None,
        *,
        accepted: bool | None = None,
        gradient: ArrayLike | None = None,
    ) -> bool:
        """Learn from a prediction's outcome. Returns False if that id was counted before.

        Give the `target`; or under the posted-price loss, whether the offer was `accepted`; or
        under the gradient loss, the `gradient` by the prediction or by each weight.
        """
        if (target is None) + (accepted is None) + (gradient is None) != 2:
            raise InputError("feedback takes exactly one of target, accepted and gradient")
        if not isinstance(id, str) or not id.isascii():
            advice = "; give its .id" * isinstance(id, Prediction)
            raise InputError(f"{id!r} is not the id of a prediction{advice}")
        if accepted is not None and not (np.isscalar(accepted) and accepted in (True, False)):
            raise InputError(f"accepted must be True or False, not {accepted!r}")
        if target is not None and type(target) is not float:
            if (given := outcomes(self._backend.problem, target, "the target")).ndim:
                raise InputError("the target must be one number")
            target = float(given)
        parts = None if gradient is None else gradients(self._backend.problem, gradient).ravel()
        if parts is not None and len(parts) > 1:
            self._check_order(gradient)
        answer = None if accepted is None else bool(accepted)
        return self._backend.feedback(id, target, answer, parts)

    def forget(self, task: Any, *others: Any) -> int:
        """Remove these tasks' names and own weights for good. Return how many of them were known.

        Of pairs, give an item: all its pairs go. In a crossed task, "" stands for any name.
        """
        backend = self._backend
        return sum(backend.forget([pattern_of(backend.problem, each) for each in (task, *others)]))

    def weights(self) -> Weights:
        """Return every task's weights, in the data's own units."""
        return named_weights(self._backend.problem, self._backend.weights())

    def status(self) -> dict[str, Any]:
        """Return what `cool status --json` prints."""
        return status_json(self._backend.problem, self._backend.status())

    def _check_order(self, values: Any) -> None:
        """Raise if these features or gradients go by their order, and that has changed."""
        return

    def _learn_one(self, tasks: Any, targets: Any, features: Any) -> Floats | None:
        """What `learn` returns, if these are one event and there is a short way to learn it."""
        return None

    def _learn(self, batch: Batch) -> Floats:
        predictions = np.concatenate([np.empty(0), *self._feed(batch)])
        return as_shown(self._backend.problem.loss, predictions)

    @abstractmethod
    def _feed(self, batch: Batch) -> list[Floats]:
        """Check all the events, then learn them."""


def _level(given: object) -> float:
    if (level := numbers(given, "the level")).ndim:
        raise InputError("the level must be one number, such as 0.9")
    return float(level)
