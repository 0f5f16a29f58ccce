"""The paper's rule: w̃ = w − η/√τ · g, with Q = √τ.

Shared weights merge by the paper's weighted average. Tasks that have not stepped since the last
round all hold its average, so the new one is

    old + Σ Q_z (w̃_z − old) / Σ Q, with the first sum over just the tasks that have.
"""

import math
from typing import NamedTuple

import numpy as np

from coolnet_common.arrays import Floats, Ints
from coolnet_common.jit import brief_kernel, inner_kernel
from coolnet_common.model.bounds import Bounds, bounds_of, confine
from coolnet_common.model.linear import Terms, dot, encode, terms_of
from coolnet_common.model.losses import SQUARED, Shape, shape_of, slope
from coolnet_common.model.rules.base import COUNTER, LARGEST, Rule, hand_out
from coolnet_common.model.rules.sharing import Fork, Sharing, merged
from coolnet_common.model.tasks import Kept
from coolnet_common.problem.layout import Layout
from coolnet_common.problem.schema import Problem


class Constants(NamedTuple):
    loss: Shape
    eta: float
    scale: float
    terms: Terms
    bounds: Bounds


class Task(NamedTuple):
    weights: Floats
    precisions: Floats


@inner_kernel
def task_in(rule: Constants, row: Floats) -> Task:
    width, half = rule.terms.width, len(row) // 2
    return Task(row[:width], row[half : half + width])


@inner_kernel
def predict(rule: Constants, row: Floats, features: Floats, constant: float) -> tuple[float, float]:
    encode(rule.terms, features, constant)
    return dot(rule.terms, row), rule.scale * (1 + 1 / (1 + row[COUNTER]))


@inner_kernel
def step(rule: Constants, row: Floats, prediction: float, target: float) -> None:
    task, terms, root = task_in(rule, row), rule.terms, math.sqrt(row[COUNTER])
    length = rule.eta / root * slope(rule.loss, prediction, target)
    for k, value in enumerate(terms.values):
        if value:
            task.weights[terms.columns[k]] -= min(max(length * value, -LARGEST), LARGEST)
    for column in range(len(task.precisions)):
        task.precisions[column] = root


@inner_kernel
def keep_in_bounds(rule: Constants, row: Floats) -> None:
    task = task_in(rule, row)
    confine(rule.bounds, task.weights, task.precisions)


class Paper(Rule):
    """`common` is a row with the averages and Σ Q, and then each task's part of that sum."""

    def __init__(self, problem: Problem) -> None:
        self.layout = layout = Layout(problem)
        width, loss = layout.width, shape_of(problem.loss)
        # Format 1 has unused cells after the weights, and as many after the precisions.
        half = width + (3 if 0 < layout.shared.sum() < width else 1)
        self.weights, self.precisions = slice(0, width), slice(half, half + width)
        self.prior, self.first_row = np.ones(width), np.zeros(2 * half + 1)
        self.first_row[self.weights] = layout.start
        self.eta = problem.rule.eta or layout.diameter / gradient_bound(loss, layout)
        terms, bounds = terms_of(problem, layout), bounds_of(layout, self.prior)
        self.constants = Constants(loss, self.eta, layout.target_scale, terms, bounds)
        self._weighted = problem.coordination.weighted
        self._shared = np.flatnonzero(layout.shared & layout.averaged)
        self.forget()

    def merge(self, rows: Floats, changed: Ints) -> None:
        if not self.layout.averaged:
            return
        size = len(self.first_row)
        if (missing := size + len(rows) - len(self.common)) > 0:
            self.common = np.pad(self.common, (0, max(missing, len(self.common) - size)))
        _average(self.handle, rows, changed, self._shared, self.common, self._weighted)

    def refresh(self, rows: Floats, places: Ints) -> None:
        hand_out(self.common, self._shared, rows, places)

    def keep(self, kept: Kept, rows: Floats, parts: Ints) -> None:
        averages, counted = np.split(self.common, [len(self.first_row)])
        counted, stays = counted[: len(kept.tasks)], kept.tasks[: len(counted)]
        averages[self.precisions.start] -= math.fsum(counted[~stays])
        self.common = np.append(averages, counted[stays])

    def sharing(self) -> Sharing:
        return _Sharing(self)


class _Sharing(Sharing):
    """As in the paper, a task's weights and its counter travel, and only a round averages them."""

    def __init__(self, rule: Paper) -> None:
        self._rule = rule

    def own(self, rows: Floats) -> Floats:
        return np.hstack([rows[:, self._rule.weights], rows[:, COUNTER:]])

    def write(self, rows: Floats, own: Floats, views: Floats) -> None:
        rule = self._rule
        rows[:, rule.weights], rows[:, COUNTER] = own[:, :COUNTER], own[:, COUNTER]
        rows[:, rule.precisions] = np.sqrt(own[:, COUNTER:])

    def common(self) -> Floats:
        return self._rule.common[self._rule.weights].copy()

    def set_common(self, common: Floats) -> None:
        self._rule.common[self._rule.weights] = common

    def merge_own(self, own: Fork) -> Floats:
        """A task that stepped in two places gets their average, by the Q of their new events."""
        counters = own.at(slice(COUNTER, None))
        there = np.sqrt(np.maximum(counters.current - counters.before, 0))
        here = np.sqrt(counters.after - counters.before)
        theirs = there / np.maximum(there + here, 1)
        weights = merged(own.at(slice(COUNTER)), None, 1.0 * (there == 0), theirs)
        return np.hstack([weights, counters.added()])


def gradient_bound(loss: Shape, layout: Layout) -> float:
    """The paper's ‖g_max‖, taking features to be of their typical size."""
    length = float(np.linalg.norm(layout.scales))
    steepest = 2 * layout.diameter * length if loss.kind == SQUARED else max(loss.below, loss.above)
    return steepest * length or 1.0


@brief_kernel
def _average(
    rule: Constants, rows: Floats, changed: Ints, shared: Ints, common: Floats, weighted: bool
) -> None:
    averages, counted = task_in(rule, common[: rows.shape[1]]), common[rows.shape[1] :]
    for task in changed:
        root = task_in(rule, rows[task]).precisions[0]
        averages.precisions[0] += root - counted[task]
        counted[task] = root
    for column in shared:
        pull = 0.0
        for task in changed:
            apart = task_in(rule, rows[task]).weights[column] - averages.weights[column]
            pull += (counted[task] if weighted else 1.0) * apart
        averages.weights[column] += pull / (averages.precisions[0] if weighted else len(rows))
    confine(rule.bounds, averages.weights, averages.precisions)
