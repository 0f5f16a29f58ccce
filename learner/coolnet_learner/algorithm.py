"""Algorithm 3: the learners of a set of tasks, each a row of one array."""

import math
from typing import Any

import numpy as np

from coolnet_common.arrays import Floats, Ints
from coolnet_common.jit import lean_kernel
from coolnet_common.limits import WORK_PER_CALL
from coolnet_common.model.events import Events
from coolnet_common.model.losses import GRADIENT
from coolnet_common.model.rules import rule_of
from coolnet_common.model.rules.base import (
    COUNTER,
    DEVIATION,
    LOWER,
    PREDICTION,
    REPORTED_DEPTH,
    UPPER,
    interval,
    keep_in_bounds,
    predict,
    step,
)
from coolnet_common.problem.schema import Problem

_LOCAL_CALLS = 16  # of a remote learner's size are one here, where no deadline waits
_MANY = 1000


@lean_kernel
def learn(
    rule: Any,
    rows: Floats,
    tasks: Ints,
    features: Floats,
    targets: Floats,
    served: float,
    share: bool,
    forecasts: Floats,
) -> None:
    """Predict, suffer the loss and step, for each event in turn.

    `share` says that ξ = 1 at the last event: its w̃ is then left for the coordinator to project.
    Each row of `forecasts` gets the rule's outputs for an event.
    """
    given = rule.loss.kind == GRADIENT  # then the event is the gradient, and nothing is predicted
    for t in range(len(tasks)):
        row, target = rows[tasks[t]], targets[t]
        prediction, deviation = predict(rule, row, features[t], target if given else 1.0)
        forecasts[t, PREDICTION] = math.nan if given else prediction
        forecasts[t, DEVIATION] = deviation
        if forecasts.shape[1] > LOWER:
            forecasts[t, LOWER], forecasts[t, UPPER] = interval(rule, row, REPORTED_DEPTH)
        row[COUNTER] += 1
        step(rule, row, prediction if math.isnan(served) else served, target)
        if rule.bounds.any and not (share and t == len(tasks) - 1):
            keep_in_bounds(rule, row)


class LocalLearners:
    """Learners in this process, for one thread at a time. They step the caller's own rows."""

    def __init__(self, problem: Problem) -> None:
        """Compiles now, so that the first real step meets its deadline."""
        rule = rule_of(problem)
        self.row_size, self.outputs, self._rule = len(rule.first_row), rule.outputs, rule.handle
        none = Events(np.empty(0, np.int64), np.empty((0, len(problem.features))), np.empty(0))
        self.run(np.empty((0, 0)), none, False, np.empty((0, 2)))

    def capacity(self, tasks: int) -> int:
        return max(1, _LOCAL_CALLS * WORK_PER_CALL // self.row_size)

    def release(self) -> None:
        """They hold no rows of their own."""

    def run(self, rows: Floats, events: Events, share: bool, forecasts: Floats) -> None:
        tasks, features, targets, served = events
        if len(tasks) < _MANY or self.row_size < _MANY or self._rule.bounds.any:
            learn(self._rule, rows, tasks, features, targets, served, share, forecasts)
            return
        # Between rounds no task affects another. So large rows are stepped task by task, to the
        # same bits, and each is fetched from memory once.
        order, made = np.argsort(tasks, kind="stable"), np.empty_like(forecasts)
        learn(self._rule, rows, tasks[order], features[order], targets[order], served, share, made)
        forecasts[order] = made
