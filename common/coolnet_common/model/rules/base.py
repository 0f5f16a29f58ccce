"""What every step rule provides.

A task's whole state is one row of doubles, whose last is its counter (τ_z). The rest is the rule's
own affair. Its module has a subclass of `Rule`, named as the module is, a NamedTuple of the
constants that its kernels need, and its own version of each kernel that is declared here.

A rule steps by gradient / precision, and a round projects in the metric of those same precisions
(Q), as the paper's Lemmas 2 and 3 ask of a step size.
"""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np

from coolnet_common.arrays import Floats, Ints
from coolnet_common.jit import dispatched, lean_brief_kernel
from coolnet_common.jit.views import Handle
from coolnet_common.model.linear import uncentered
from coolnet_common.model.rules.sharing import Sharing
from coolnet_common.model.tasks import Kept
from coolnet_common.problem.layout import Layout


def depth_of(level: float) -> float:
    """How many standard deviations a Gaussian's interval of this level reaches to each side."""
    return -NormalDist().inv_cdf((1 - level) / 2)


COUNTER = -1
LARGEST = 1e120  # no step is longer, so one wild event cannot overflow a projection


# What is written for each event: a prediction and its standard deviation, and then, by a rule that
# `has_intervals`, the two ends of an interval.
PREDICTION, DEVIATION, LOWER, UPPER = range(4)
REPORTED_LEVEL = 0.9  # of the intervals whose coverage is counted
REPORTED_DEPTH = depth_of(REPORTED_LEVEL)


@dispatched
def predict(rule: Any, row: Floats, features: Floats, constant: float) -> tuple[float, float]:
    """Return a prediction and its standard deviation. The row does not change.

    `constant` multiplies the intercept. The event stays in the rule's scratch, for `step`.
    """
    raise NotImplementedError


@dispatched
def interval(rule: Any, row: Floats, depth: float) -> tuple[float, float]:
    """The ends of an interval for the event just predicted. Only if the rule `has_intervals`."""
    return math.nan, math.nan


@dispatched
def step(rule: Any, row: Floats, prediction: float, target: float) -> None:
    """Learn from the event just predicted, which the counter already includes."""
    raise NotImplementedError


@dispatched
def keep_in_bounds(rule: Any, row: Floats) -> None:
    """Project a task's weights on S_z."""
    raise NotImplementedError


class Rule(ABC):
    """A rule for one problem. At the coordinator it also holds what the tasks have in common."""

    layout: Layout
    constants: Any  # a NamedTuple of what its kernels need
    first_row: Floats  # the state of a task that has seen nothing
    weights: slice  # of a row: the weights that a structure projects, the intercept last
    precisions: slice  # of a row: their Q, which is zero until the task's first event
    prior: Floats  # the least Q that each can have after that
    common: Floats  # all that `merge` remembers
    has_intervals = False  # if not, the coordinator makes them from the standard deviations

    @property
    def outputs(self) -> int:
        """How many numbers it writes for each event."""
        return UPPER + 1 if self.has_intervals else DEVIATION + 1

    @cached_property
    def handle(self) -> Any:
        """`constants`, as kernels take them."""
        return Handle(self.constants)

    @abstractmethod
    def merge(self, rows: Floats, changed: Ints) -> None:
        """Begin a round: pool what the `changed` tasks have learned about what all share."""

    @abstractmethod
    def refresh(self, rows: Floats, places: Ints) -> None:
        """Bring `rows[places]`, which have not stepped since, up to the last `merge`.

        Rows are refreshed before they are read or stepped, so a round can skip the others.
        """

    def introduce(self, rows: Floats, parts: Ints) -> None:
        """Tell the rows of new crossed tasks the numbers of their parts, -1 for an unknown one."""
        return

    def keep(self, kept: Kept, rows: Floats, parts: Ints) -> None:
        """Drop what `common` has of single tasks or parts that were removed, but move no weight.

        `rows` and `parts` are those of the tasks that are left.
        """
        return

    @abstractmethod
    def sharing(self) -> Sharing:
        """How its state travels between a site and the coordinator."""

    def staleness(self, tasks: int) -> float:
        """By what factor a standard deviation grows while this many tasks each have an event."""
        return 1.0

    def clocks(self, rows: Floats) -> Floats:
        """The latest step of time that each task has seen, or NaN."""
        return np.full(len(rows), np.nan)

    def restore(self, common: Floats) -> None:
        self.common = common

    def forget(self) -> None:
        """Start what the tasks have in common afresh."""
        self.common = self.first_row.copy()

    def restart(self, rows: Floats, tasks: Ints) -> None:
        """Start these tasks afresh, but for their counters."""
        rows[tasks, :COUNTER] = self.first_row[:COUNTER]
        rows[tasks, self.precisions] = self.prior

    def visible(self, rows: Floats) -> Floats:
        """Return each task's weights in the data's own units: prediction = w · x + intercept."""
        return uncentered(self.layout, rows[:, self.weights].copy())

    def confine(self, rows: Floats, tasks: Ints) -> None:
        if self.layout.bounded:
            _confine_all(self.handle, rows, tasks)

    def forecast(
        self,
        rows: Floats,
        places: Ints,
        features: Floats,
        forecasts: Floats,
        depth: float = REPORTED_DEPTH,
    ) -> None:
        """Write the `outputs` of each event, to the bit as in a learner."""
        _forecast_all(self.handle, rows, places, features, depth, forecasts)


@lean_brief_kernel
def _confine_all(rule: Any, rows: Floats, tasks: Ints) -> None:
    for task in tasks:
        keep_in_bounds(rule, rows[task])


@lean_brief_kernel
def _forecast_all(
    rule: Any, rows: Floats, places: Ints, features: Floats, depth: float, forecasts: Floats
) -> None:
    for t, place in enumerate(places):
        row = rows[place]
        forecasts[t, PREDICTION], forecasts[t, DEVIATION] = predict(rule, row, features[t], 1.0)
        if forecasts.shape[1] > LOWER:
            forecasts[t, LOWER], forecasts[t, UPPER] = interval(rule, row, depth)


@lean_brief_kernel
def hand_out(common: Floats, cells: Ints, rows: Floats, places: Ints) -> None:
    """Copy some cells of a common row to these rows."""
    for place in places:
        for cell in cells:
            rows[place, cell] = common[cell]
