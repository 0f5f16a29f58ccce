"""Bounded hemimetrics and metrics over pair tasks: the tasks' side of the `triangles` solver."""

from contextlib import nullcontext

import numpy as np

from coolnet_common.arrays import Floats, Ints, distinct
from coolnet_common.jit import lean_brief_kernel
from coolnet_common.model.tasks import items_holding, pair_items
from coolnet_common.problem.formats import format_of
from coolnet_common.problem.layout import Layout
from coolnet_common.problem.schema import Problem
from coolnet_coordinator.structures.base import FLOOR, Structure, Unlocked, tolerance_scale
from coolnet_coordinator.structures.triangles import Reprojector, compile_solver
from coolnet_coordinator.structures.unseen import Unseen

# Without a β, a projection ends after as many rounds of ascent as scan this many triangles.
THRIFTY_WORK = 20_000_000
WIDEST = 1e5  # in scales: a higher bound than this no longer loosens the triangles
REFILL = 16  # every unseen pair starts anew once one in this many seen pairs has stepped


class Metric(Structure):
    """Projects its own copy of the costs, a matrix, while others may read the tasks'."""

    def __init__(self, problem: Problem, layout: Layout, unlocked: Unlocked) -> None:
        self._upper = float(layout.upper[-1])
        self._size = WIDEST * tolerance_scale(problem, layout)
        self._symmetric = problem.structure.name == "metric"
        self._follow = problem.structure.start_from_reverse
        self._weighted = problem.coordination.weighted
        self._thrifty = problem.coordination.beta is None
        self._unlocked = unlocked
        listed = len(problem.tasks.names)
        self._feasible = listed * (listed - 1)  # tasks that were in S* at the last round
        self._cells = np.empty(0, np.int64)  # of each task

    def project(self, values: Floats, precisions: Floats, changed: Ints, gap: float) -> float:
        costs, firmness = values[:, -1], precisions[:, -1]
        with self._unlocked():
            if len(costs) != len(self._cells):
                self._load(costs, firmness)
            if len(costs) > self._feasible:
                newcomers = np.arange(self._feasible, len(costs))
                changed = np.concatenate([changed[changed < self._feasible], newcomers])
                self._feasible = len(costs)
            written = self._write(costs, firmness, changed)
            moved, reached = self._solver.project(written, gap)
        self._read(written, moved, costs)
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
        limit = max(THRIFTY_WORK // n**3, 1) if self._thrifty else 0
        self._solver = Reprojector(
            n, self._upper, symmetric=self._symmetric, floor=FLOOR, limit=limit, size=self._size
        )
        self._solver.values[sources, destinations] = costs
        self._solver.weights[sources, destinations] = firmness if self._weighted else 1

    def _write(self, costs: Floats, firmness: Floats, changed: Ints) -> Ints:
        """Bring the matrix up to date, and return the cells that were written."""
        written = np.empty(2 * len(changed), np.int64)
        matrix = self._solver.values, self._solver.weights
        places, options = (self._cells, self._tasks), (self._weighted, self._follow)
        cells = written[: _to_matrix(costs, firmness, changed, *places, *matrix, *options, written)]
        return distinct(cells) if self._follow else cells

    def _read(self, written: Ints, moved: Ints, costs: Floats) -> None:
        _to_tasks(self._solver.values, written, moved, self._tasks, costs)


class InformedMetric(Metric):
    """Before it projects, it puts unseen pairs where the seen ones suggest."""

    def __init__(self, problem: Problem, layout: Layout, unlocked: Unlocked) -> None:
        super().__init__(problem, layout, unlocked)
        start = float(layout.start[-1])
        self._unseen = Unseen(layout.target_scale, start, self._upper, self._follow)
        self._follow = False  # the reverse pair is one of its clues
        self._seen = np.zeros(0, np.bool_)  # by task, at the last round
        self._steps = 0  # of pairs in rounds, since the last refill

    def start(self, values: Floats, tasks: Ints) -> None:
        values[:, -1] = self._unseen.by_ends(*pair_items(tasks))

    def save(self) -> Floats:
        seen = np.flatnonzero(self._seen)
        return np.concatenate([[self._feasible, self._steps, len(seen)], seen, self._unseen.save()])

    def restore(self, saved: Floats) -> None:
        self._feasible, self._steps, count = map(int, saved[:3])
        self._seen = np.zeros(self._feasible, np.bool_)
        self._seen[saved[3 : 3 + count].astype(np.int64)] = True
        self._unseen.restore(saved[3 + count :])

    def _load(self, costs: Floats, firmness: Floats) -> None:
        super()._load(costs, firmness)
        self._seen = np.pad(self._seen, (0, len(costs) - len(self._seen)))
        self._unseen.load(self._solver.values, self._solver.weights)

    def _write(self, costs: Floats, firmness: Floats, changed: Ints) -> Ints:
        cells = super()._write(costs, firmness, changed)
        unseen, n = self._unseen, len(self._solver.values)
        unseen.note(cells)
        stepped = changed[firmness[changed] > 0]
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

    def _read(self, written: Ints, moved: Ints, costs: Floats) -> None:
        super()._read(written, moved, costs)
        self._unseen.note(moved)


def build_metric(problem: Problem, layout: Layout, unlocked: Unlocked = nullcontext) -> Metric:
    informed = format_of(problem).informed_pairs and problem.rule.name != "paper"
    return (InformedMetric if informed else Metric)(problem, layout, unlocked)


def compile_metric(problem: Problem, layout: Layout) -> None:
    """Run a round on two items, and both of the solver's paths."""
    compile_solver()
    rows = np.ones((2, 2))
    rows[1, 1] = 0  # unseen
    metric = build_metric(problem, layout)
    metric.project(rows[:, :1], rows[:, 1:], np.zeros(1, np.int64), 1.0)
    metric.start(rows[:, :1], np.arange(2, 4))


@lean_brief_kernel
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
    written: Ints,
) -> int:
    """Copy the changed tasks in, list the cells that were `written`, and return their number."""
    n = len(values)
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
            values[j, i] = values[i, j]
            written[count] = j * n + i
            count += 1
    return count


@lean_brief_kernel
def _to_tasks(values: Floats, written: Ints, moved: Ints, tasks: Ints, costs: Floats) -> None:
    for cells in (written, moved):
        for cell in cells:
            costs[tasks[cell]] = values.flat[cell]
