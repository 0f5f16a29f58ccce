"""Neighbours, linear constraints, and shared weights in a ball, solved by Clarabel.

Clarabel sees only the constraints that turn out to matter and the weights in them, so a round
costs little when little is broken, and every other weight stays exactly where it was.
"""

import math

import clarabel
import numpy as np
from scipy import sparse

from coolnet_common.arrays import Floats, Ints
from coolnet_common.errors import InputError
from coolnet_common.model.bounds import bounds_of, confine
from coolnet_common.model.tasks import Kept, TaskSpace
from coolnet_common.problem.layout import Layout
from coolnet_common.problem.schema import Problem
from coolnet_coordinator.structures.base import FLOOR, Structure, tolerance_scale
from coolnet_coordinator.structures.cones import Cones, cones_of
from coolnet_coordinator.structures.feasibility import balanced, clarabel_settings, is_empty

_ROUNDING = 1e-9  # a constraint holds if it is off by less than this share of its terms
_ACCEPTABLE = 1e-7  # the same, for a constraint that Clarabel has already worked on
_CAREFUL_PASSES = 4  # after these, constraints that are nearly broken join the working set too


class Conic(Structure):
    def __init__(self, problem: Problem, layout: Layout, prior: Floats, space: TaskSpace) -> None:
        self._problem, self._layout, self._space = problem, layout, space
        self._floor, self._bounds = FLOOR * prior, bounds_of(layout, prior)
        # The least size of a constraint's terms. Stored journals replay by the looser one, which
        # grows with the bounds, so it is tried first and its result is judged by the other.
        self._least = tolerance_scale(problem, layout) / math.hypot(*layout.scales)
        loose = layout.target_scale / math.hypot(*layout.scales)
        self._attempts = dict.fromkeys([(loose, False), (self._least, False), (self._least, True)])
        self._tasks = -1
        start = np.tile(layout.start, (len(space), 1))
        feasible, _ = self._nearest(start, np.ones_like(start), 0.0)
        if feasible is None and is_empty(self._cones):
            raise InputError(
                "no weights satisfy the structure's constraints and the bounds together: "
                "the constraint set is empty"
            )
        if feasible is None:
            raise InputError(
                "the solver found no weights that satisfy the structure's constraints and the "
                "bounds, nor proof that there are none; look for constraints that barely meet, "
                "or that hold only for enormous weights"
            )
        self._last = feasible

    def project(self, values: Floats, precisions: Floats, changed: Ints, gap: float) -> float:
        weights = precisions if self._problem.coordination.weighted else np.ones_like(values)
        weights = np.maximum(weights, self._floor)
        result, reached = self._nearest(values, weights, gap)
        if result is None:
            result = self._second_best(values, weights, gap)
            reached = float((weights * (result - values) ** 2).sum())
        values[:] = self._last = result
        return reached

    def _second_best(self, values: Floats, weights: Floats, gap: float) -> Floats:
        """Clarabel fails on weights very far outside S, so start again from inside each S_z.

        Should that fail too, the last round's point is at least feasible.
        """
        confined = values.copy()
        for task_values, task_weights in zip(confined, np.ascontiguousarray(weights), strict=True):
            confine(self._bounds, task_values, task_weights)
        result, _ = self._nearest(confined, weights, gap)
        if result is not None:
            return result
        follow = self._layout.shared.any() and len(self._last)
        newcomer = self._last[0] if follow else self._layout.start
        return np.concatenate([self._last, np.tile(newcomer, (len(values) - len(self._last), 1))])

    def keep(self, kept: Kept) -> None:
        self._last, self._tasks = self._last[kept.tasks[: len(self._last)]], -1

    def save(self) -> Floats:
        return self._last.ravel()

    def restore(self, saved: Floats) -> None:
        self._last = saved.reshape(-1, self._layout.width)

    def _nearest(self, values: Floats, weights: Floats, gap: float) -> tuple[Floats | None, float]:
        layout = self._layout
        if len(values) != self._tasks:
            self._tasks = len(values)
            self._cones = cones_of(self._problem, layout, self._space, self._tasks)
        guess = values.copy()  # the answer if no inequality binds
        if len(values):
            shared = values[:, layout.shared] - values[0, layout.shared]
            mean = np.average(shared, axis=0, weights=weights[:, layout.shared])
            guess[:, layout.shared] = values[0, layout.shared] + mean
        flat = values.ravel(), weights.ravel(), guess.ravel()
        for least, balance in self._attempts:
            point, reached = _solve(self._cones, *flat, least, gap, balance)
            if point is None:
                continue
            point = np.clip(point.reshape(values.shape), layout.lower, layout.upper)
            if least == self._least or self._holds(point.ravel()):
                return point, reached
        return None, math.inf

    def _holds(self, point: Floats) -> bool:
        size = self._cones.magnitude(point) + self._least
        return bool((self._cones.excess(point) <= _ACCEPTABLE * size).all())


def _solve(
    cones: Cones,
    values: Floats,
    weights: Floats,
    point: Floats,
    least: float,
    gap: float,
    balance: bool,
) -> tuple[Floats | None, float]:
    """Add broken constraints to a working set and solve over it, until none is broken."""
    working = cones.excess(values) > _ROUNDING * (cones.magnitude(values) + least)
    solved, reached = np.zeros_like(working), 0.0
    for passes in range(len(working) + 1):
        excess, size = cones.excess(point), cones.magnitude(point) + least
        if not (excess[solved] <= _ACCEPTABLE * size[solved]).all():
            break
        broken = (excess > _ROUNDING * size) & ~solved
        if not broken.any():
            return point, reached
        working |= broken
        if passes >= _CAREFUL_PASSES:
            working |= excess > -np.abs(point - values).max() * 2 ** (passes - _CAREFUL_PASSES)
        point, reached = _clarabel(cones.subset(working), values, weights, gap, balance)
        solved = working.copy()
    return None, math.inf


def _clarabel(
    cones: Cones, values: Floats, weights: Floats, gap: float, balance: bool
) -> tuple[Floats, float]:
    """Solve for u = √Q (w − w̃) / unit, in which the objective is ‖u‖² and of order one.

    With `balance`, each u is stretched so that the constraints are of order one instead.
    """
    used = np.unique(cones.matrix.indices)
    heaviest = float(weights[used].max(initial=0.0)) or 1.0
    give = np.sqrt(heaviest / weights[used])
    unit = float(cones.excess(values).max())
    matrix = sparse.csc_array(cones.matrix[:, used] * give)
    limits = (cones.limits - cones.matrix @ values) / unit
    worth = unit**2 * heaviest  # of one unit of that objective
    costs = np.ones(len(used))
    if balance and len(used):
        even, stretch = balanced(cones.over(sparse.csr_array(matrix), limits))
        matrix, limits, give = sparse.csc_array(even.matrix), even.limits, give * stretch
        costs, worth = np.square(stretch / stretch.max()), worth * stretch.max() ** 2

    settings = clarabel_settings()
    settings.tol_gap_abs = min(max(gap / worth / 2, 1e-12), 1e-2)
    objective = sparse.diags_array(2 * costs, format="csc")
    linear = np.zeros(len(used))
    solution = clarabel.DefaultSolver(
        objective, linear, matrix, limits, cones.kinds, settings
    ).solve()

    move, duals = np.array(solution.x), np.array(solution.z)
    # A bound on the least objective, by weak duality.
    bound = -(np.square(matrix.T @ duals) / costs).sum() / 4 - (limits * duals).sum()
    point = values.copy()
    point[used] += unit * give * move
    return point, max(float(worth * ((costs * np.square(move)).sum() - bound)), 0.0)
