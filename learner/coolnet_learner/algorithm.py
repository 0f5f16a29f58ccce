"""Algorithm 3: the learners of a set of tasks, each a row of one array."""

import math

import numpy as np

from coolnet_common.arrays import Floats, Indices, Ints
from coolnet_common.jit import lean_kernel
from coolnet_common.limits import WORK_PER_CALL
from coolnet_common.model.events import Events
from coolnet_common.model.linear import dot, encode, scratch
from coolnet_common.model.losses import GRADIENT
from coolnet_common.model.rules.adaptive import adaptive_step
from coolnet_common.model.rules.base import Rule, confine, paper_step


@lean_kernel
def learn(
    rule: Rule,
    rows: Floats,
    tasks: Ints,
    features: Floats,
    targets: Floats,
    share: bool,
    predictions: Floats,
    columns: Indices,
    values: Floats,
    gives: Floats,
) -> None:
    """Predict, suffer the loss and step, for each event in turn.

    `share` says that ξ = 1 at the last event: its w̃ is then left for the coordinator to project.
    The last three arrays are room for one event: its sparse vector, and how far each weight gives.
    """
    given = rule.loss.kind == GRADIENT
    for t in range(len(tasks)):
        row, target = rows[tasks[t]], targets[t]
        encode(rule, features[t], target if given else 1.0, columns, values)
        predictions[t] = math.nan if given else dot(row, columns, values)
        row[-1] += 1
        if rule.paper:
            paper_step(rule, row, columns, values, predictions[t], target)
        else:
            adaptive_step(rule, row, columns, values, gives, predictions[t], target)
        if rule.bounded and not (share and t == len(tasks) - 1):
            confine(rule, row)


class LocalLearners:
    """Learners in this process, for one thread at a time. They step the caller's own rows."""

    def __init__(self, rule: Rule) -> None:
        """Compiles now, so that the first real step meets its deadline."""
        self._rule, self._scratch = rule, scratch(rule)
        none = Events(np.empty(0, np.int64), np.empty((0, len(rule.features))), np.empty(0))
        self.run(np.empty((0, 0)), none, False, np.empty(0))

    def capacity(self, tasks: int) -> int:
        return max(1, WORK_PER_CALL // len(self._rule.columns))

    def run(self, rows: Floats, events: Events, share: bool, predictions: Floats) -> None:
        learn(self._rule, rows, *events, share, predictions, *self._scratch)
