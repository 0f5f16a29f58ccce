"""Bounded hemimetrics and metrics over pair tasks: the tasks' side of the `triangles` solver."""

import numpy as np

from coolnet_common.arrays import Floats, Ints, distinct
from coolnet_common.jit import brief_kernel
from coolnet_common.model.tasks import items_holding, pair_items
from coolnet_common.problem.layout import Layout
from coolnet_common.problem.schema import Problem
from coolnet_coordinator.structures.base import FLOOR, Structure
from coolnet_coordinator.structures.triangles import Reprojector, compile_solver


class Metric(Structure):
    """Keeps the weights as a matrix too, which is only ever a copy of the tasks'."""

    def __init__(self, problem: Problem, layout: Layout) -> None:
        self._upper = float(layout.upper[-1])
        self._symmetric = problem.structure.name == "metric"
        self._follow = problem.structure.start_from_reverse
        self._weighted = problem.coordination.weighted
        listed = len(problem.tasks.names)
        self._feasible = listed * (listed - 1)  # tasks that were in S* at the last round
        self._cells = np.empty(0, np.int64)  # of each task

    def project(self, values: Floats, precisions: Floats, changed: Ints, gap: float) -> float:
        costs, firmness = values[:, -1], precisions[:, -1]
        if len(costs) != len(self._cells):
            self._load(costs, firmness)
        if len(costs) > self._feasible:
            newcomers = np.arange(self._feasible, len(costs))
            changed = np.concatenate([changed[changed < self._feasible], newcomers])
            self._feasible = len(costs)
        solver = self._solver
        cells = _to_matrix(
            costs,
            firmness,
            changed,
            self._cells,
            self._tasks,
            solver.values,
            solver.weights,
            self._weighted,
            self._follow,
        )
        moved, reached = solver.project(distinct(cells) if self._follow else cells, gap)
        _to_tasks(solver.values, moved, self._tasks, costs)
        return reached

    def save(self) -> Floats:
        return np.array([self._feasible], np.float64)

    def restore(self, saved: Floats) -> None:
        self._feasible = int(saved[0])

    def _load(self, costs: Floats, firmness: Floats) -> None:
        n = items_holding(len(costs))
        sources, destinations = pair_items(np.arange(len(costs)))
        self._cells = sources * n + destinations
        self._tasks = np.zeros(n * n, np.int64)  # of each cell
        self._tasks[self._cells] = np.arange(len(costs))
        self._solver = Reprojector(n, self._upper, symmetric=self._symmetric, floor=FLOOR)
        self._solver.values[sources, destinations] = costs
        self._solver.weights[sources, destinations] = firmness if self._weighted else 1


def compile_metric(problem: Problem, layout: Layout) -> None:
    """Run a round on two items, and both of the solver's paths."""
    compile_solver()
    rows = np.ones((2, 2))
    Metric(problem, layout).project(rows[:, :1], rows[:, 1:], np.zeros(1, np.int64), 1.0)


@brief_kernel
def _to_matrix(
    costs: Floats,
    firmness: Floats,
    changed: Ints,
    cells: Ints,
    tasks: Ints,
    values: Floats,
    weights: Floats,
    weighted: bool,
    follow: bool,
) -> Ints:
    """Copy the changed tasks in, and return the cells that were written."""
    n = len(values)
    written = np.empty(2 * len(changed), np.int64)
    for count, task in enumerate(changed):
        i, j = divmod(cells[task], n)
        values[i, j] = costs[task]
        weights[i, j] = firmness[task] if weighted else 1.0
        written[count] = cells[task]
    count = len(changed)
    for task in changed:
        i, j = divmod(cells[task], n)
        reverse = tasks[j * n + i]
        if follow and firmness[task] and not firmness[reverse]:
            costs[reverse] = values[j, i] = values[i, j]
            written[count] = j * n + i
            count += 1
    return written[:count]


@brief_kernel
def _to_tasks(values: Floats, moved: Ints, tasks: Ints, costs: Floats) -> None:
    for cell in moved:
        costs[tasks[cell]] = values.flat[cell]
