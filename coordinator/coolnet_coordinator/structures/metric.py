"""Bounded hemimetrics and metrics over pair tasks: the tasks' side of the two solvers."""

from contextlib import nullcontext

import numpy as np

from coolnet_common.arrays import Floats, Ints, distinct
from coolnet_common.jit import lean_brief_kernel
from coolnet_common.model.tasks import Kept, items_holding, pair_items
from coolnet_common.problem.formats import format_of
from coolnet_common.problem.layout import Layout
from coolnet_common.problem.schema import Problem
from coolnet_coordinator.structures.base import FLOOR, Structure, Unlocked, tolerance_scale
from coolnet_coordinator.structures.paths import project_by_paths
from coolnet_coordinator.structures.triangles import Reprojector, compile_solver
from coolnet_coordinator.structures.unseen import Unseen

WIDEST = 1e5  # in scales: a higher bound than this no longer loosens the triangles
REFILL = 16  # every unseen pair starts anew once one in this many seen pairs has stepped
FEW = 256  # the most changed pairs for which a round first tries the direct method


class Metric(Structure):
    """Projects its own copy of the costs, a matrix, while others may read the tasks'."""

    _floor = FLOOR

    def __init__(self, problem: Problem, layout: Layout, unlocked: Unlocked) -> None:
        self._upper = float(layout.upper[-1])
        self._size = WIDEST * tolerance_scale(problem, layout)
        self._symmetric = problem.structure.name == "metric"
        self._follow = problem.structure.start_from_reverse
        self._weighted = problem.coordination.weighted
        self._unlocked = unlocked
        listed = len(problem.tasks.names)
        self._feasible = listed * (listed - 1)  # tasks that were in S* at the last round
        self._cells = np.empty(0, np.int64)  # of each task

    def project(self, values: Floats, precisions: Floats, changed: Ints, gap: float) -> float:
        costs, precisions = values[:, -1], precisions[:, -1]
        with self._unlocked():
            if len(costs) != len(self._cells):
                self._load(costs, precisions)
            if len(costs) > self._feasible:
                newcomers = np.arange(self._feasible, len(costs))
                changed = np.concatenate([changed[changed < self._feasible], newcomers])
                self._feasible = len(costs)
            written = self._write(costs, precisions, changed)
            moved, reached = self._solve(written, gap)
        self._read(written, moved, costs)
        return reached

    def keep(self, kept: Kept) -> None:
        """A hemimetric without some of its items is still one."""
        self._feasible = int(kept.tasks[: self._feasible].sum())
        self._cells = self._cells[:0]  # so the next round loads the matrix anew

    def renumber(self, tasks: Ints, units: Ints) -> None:
        self._feasible = 0  # so the next round looks at every pair

    def save(self) -> Floats:
        return np.array([self._feasible], np.float64)

    def restore(self, saved: Floats) -> None:
        self._feasible = int(saved[0])

    def _load(self, costs: Floats, precisions: Floats) -> None:
        n = items_holding(len(costs))
        sources, destinations = pair_items(np.arange(len(costs)))
        self._cells = sources * n + destinations
        self._tasks = np.zeros(n * n, np.int64)  # of each cell
        self._tasks[self._cells] = np.arange(len(costs))
        self._solver = Reprojector(
            n, self._upper, symmetric=self._symmetric, floor=self._floor, size=self._size
        )
        self._solver.values[sources, destinations] = costs
        self._solver.weights[sources, destinations] = precisions if self._weighted else 1

    def _write(self, costs: Floats, precisions: Floats, changed: Ints) -> Ints:
        """Bring the matrix up to date, and return the cells that were written."""
        written = np.empty(2 * len(changed), np.int64)
        matrix = self._solver.values, self._solver.weights
        places, options = (self._cells, self._tasks), (self._weighted, self._follow)
        count = _to_matrix(costs, precisions, changed, *places, *matrix, *options, written)
        return distinct(written[:count]) if self._follow else written[:count]

    def _solve(self, written: Ints, gap: float) -> tuple[Ints, float]:
        """Project the matrix. Return the cells that may have moved, and the gap."""
        return self._solver.project(written, gap)

    def _read(self, written: Ints, moved: Ints, costs: Floats) -> None:
        _to_tasks(self._solver.values, written, moved, self._tasks, costs)


class InformedMetric(Metric):
    """It guesses unseen pairs from the seen ones, and a guess gives way to any measurement."""

    _floor = 1e-9  # the direct method needs a weight for a guess; thousands of these move nothing

    def __init__(self, problem: Problem, layout: Layout, unlocked: Unlocked) -> None:
        super().__init__(problem, layout, unlocked)
        start = float(layout.start[-1])
        self._unseen = Unseen(layout.target_scale, start, self._upper, self._follow)
        self._follow = False  # the reverse pair is one of its clues
        self._seen = np.zeros(0, np.bool_)  # by task, at the last round
        self._steps = 0  # of pairs in rounds, since the last refill

    def start(self, values: Floats, tasks: Ints) -> None:
        values[:, -1] = self._unseen.by_ends(*pair_items(tasks))

    def keep(self, kept: Kept) -> None:
        super().keep(kept)
        self._seen = self._seen[kept.tasks[: len(self._seen)]]
        self._unseen.keep(kept.units)

    def renumber(self, tasks: Ints, units: Ints) -> None:
        super().renumber(tasks, units)
        self._seen = np.isin(tasks, np.flatnonzero(self._seen))
        self._unseen.renumber(units)

    def save(self) -> Floats:
        seen = np.flatnonzero(self._seen)
        return np.concatenate([[self._feasible, self._steps, len(seen)], seen, self._unseen.save()])

    def restore(self, saved: Floats) -> None:
        self._feasible, self._steps, count = map(int, saved[:3])
        self._seen = np.bincount(saved[3 : 3 + count].astype(np.int64)) > 0
        self._unseen.restore(saved[3 + count :])

    def _load(self, costs: Floats, precisions: Floats) -> None:
        super()._load(costs, precisions)
        self._seen = np.pad(self._seen, (0, len(costs) - len(self._seen)))
        self._unseen.load(self._solver.values, self._solver.weights)

    def _write(self, costs: Floats, precisions: Floats, changed: Ints) -> Ints:
        cells = super()._write(costs, precisions, changed)
        unseen, n = self._unseen, len(self._solver.values)
        unseen.note(cells)
        stepped = changed[precisions[changed] > 0]
        if len(first := stepped[~self._seen[stepped]]):
            self._seen[first] = True
            unseen.learn(self._cells[first])
        self._steps += len(stepped)
        if self._steps * REFILL >= np.count_nonzero(self._seen):
            self._steps = 0
            unseen.fit_ends()
            open_cells = np.flatnonzero(self._solver.weights + np.eye(n) == 0)
        else:
            sources, destinations = np.divmod(cells, n)
            reverses = destinations * n + sources
            open_cells = reverses[self._solver.weights.ravel()[reverses] == 0]
        if not len(open_cells):
            return cells
        unseen.fill(open_cells)
        return np.concatenate([cells, open_cells])

    def _solve(self, written: Ints, gap: float) -> tuple[Ints, float]:
        """By the direct method, whose work goes by what it disturbs, or else in about n³ steps."""
        solver = self._solver
        if len(written) <= FEW and (easy := solver.project_if_easy(written)):
            return easy
        problem = solver.values, solver.weights, self._upper, gap
        reached, finished = project_by_paths(
            *problem, symmetric=self._symmetric, tolerance=solver.tolerance
        )
        if not finished:
            self._feasible = 0  # so the next round looks at every pair
        return self._cells, reached

    def _read(self, written: Ints, moved: Ints, costs: Floats) -> None:
        super()._read(written, moved, costs)
        self._unseen.note(moved)


def build_metric(problem: Problem, layout: Layout, unlocked: Unlocked = nullcontext) -> Metric:
    informed = format_of(problem).informed_pairs and problem.rule.name != "paper"
    return (InformedMetric if informed else Metric)(problem, layout, unlocked)


def compile_metric(problem: Problem, layout: Layout) -> None:
    """Run a round on two items, and each way of solving that this problem's rounds may take."""
    rows = np.ones((2, 2))
    rows[1, 1] = 0  # unseen
    metric = build_metric(problem, layout)
    metric.project(rows[:, :1], rows[:, 1:], np.zeros(1, np.int64), 1.0)
    metric.start(rows[:, :1], np.arange(2, 4))
    informed = isinstance(metric, InformedMetric)
    compile_solver(ascent=not informed)
    if informed:
        above_bound = 2 - 2 * np.eye(2)
        project_by_paths(above_bound, 1 - np.eye(2), 1.0, 0.1, symmetric=False, tolerance=1e-12)


@lean_brief_kernel
def _to_matrix(
    costs: Floats,
    precisions: Floats,
    changed: Ints,
    cells: Ints,
    tasks: Ints,
    values: Floats,
    weights: Floats,
    weighted: bool,
    follow: bool,
    written: Ints,
) -> int:
    """Copy the changed tasks in, list the cells that were `written`, and return their number."""
    n = len(values)
    for count, task in enumerate(changed):
        i, j = divmod(cells[task], n)
        values[i, j] = costs[task]
        weights[i, j] = precisions[task] if weighted else 1.0
        written[count] = cells[task]
    count = len(changed)
    for task in changed:
        i, j = divmod(cells[task], n)
        reverse = tasks[j * n + i]
        if follow and precisions[task] and not precisions[reverse]:
            values[j, i] = values[i, j]
            written[count] = j * n + i
            count += 1
    return count


@lean_brief_kernel
def _to_tasks(values: Floats, written: Ints, moved: Ints, tasks: Ints, costs: Floats) -> None:
    for cells in (written, moved):
        for cell in cells:
            costs[tasks[cell]] = values.flat[cell]
