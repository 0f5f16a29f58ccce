"""The competitor that needs no file: the best fixed weights in S*, once the stream has ended."""

from collections.abc import Callable
from functools import partial

import numpy as np
from msgspec.structs import replace
from scipy import sparse
from scipy.sparse import csgraph

from coolnet._runs.regret.design import convex_losses, design_matrix
from coolnet._runs.regret.fit import best_fit
from coolnet_common.arrays import Floats, Ints
from coolnet_common.errors import InputError
from coolnet_common.limits import MAX_HINDSIGHT_CELLS
from coolnet_common.model.events import Batch
from coolnet_common.model.tasks import TaskSpace, pair_items
from coolnet_common.problem.layout import Layout
from coolnet_common.problem.schema import Problem, Structure
from coolnet_coordinator.structures.base import tolerance_scale
from coolnet_coordinator.structures.cones import Cones, cones_of

_SLACK = 1e-7  # by what share of their size costs may exceed a path; above Clarabel's error


class Hindsight:
    def __init__(self, problem: Problem) -> None:
        if problem.structure.name == "custom":
            raise InputError("--regret best cannot search a custom structure; give a truth file")
        if problem.structure.name == "pooled":  # a task's own part is free, and so is the sum
            problem = replace(problem, structure=Structure("independent"))
        self._problem, self._space = problem, TaskSpace(problem.tasks)
        self._parts: list[tuple[Ints, Floats, Floats]] = []
        self._cells = 0

    def see(self, batch: Batch) -> None:
        self._cells += len(batch) + batch.features.size
        if self._cells > MAX_HINDSIGHT_CELLS:
            raise InputError(
                f"--regret best holds the stream in memory, up to {MAX_HINDSIGHT_CELLS:,} targets "
                "and features in all; use a part of the stream, or give a truth file"
            )
        tasks, names = self._space.resolve(batch.names, batch.codes)
        self._space.admit(names)
        self._parts.append((tasks, batch.features, batch.targets))

    def total_loss(self) -> float:
        problem, layout = self._problem, Layout(self._problem)
        tasks, features, targets = map(np.concatenate, zip(*self._parts, strict=True))
        if not len(tasks):
            return 0.0
        if problem.structure.has_triangles:
            seen, tasks = np.unique(tasks, return_inverse=True)
            # A base cost for each pair, and then the weights that all share.
            bases = design_matrix(replace(problem, features=()), tasks, features[:, :0], len(seen))
            shared = design_matrix(problem, 0 * tasks, features, 1)[:, :-1]
            matrix = sparse.csr_array(sparse.hstack([bases, shared]))
            scales = np.append(np.ones(len(seen)), layout.scales[:-1])
            fit = partial(best_fit, problem.loss, layout, scales, matrix, targets)
            weights = _best_costs(problem, seen, len(scales), fit)
        else:
            matrix = design_matrix(problem, tasks, features, len(self._space))
            cones = cones_of(problem, layout, self._space, len(self._space))
            scales = np.tile(layout.scales, len(self._space))
            weights = best_fit(problem.loss, layout, scales, matrix, targets, cones)
        return float(convex_losses(problem.loss, matrix @ weights, targets).sum())


def _best_costs(problem: Problem, pairs: Ints, size: int, fit: Callable[[Cones], Floats]) -> Floats:
    """Fit the seen pairs alone: they extend to a hemimetric if none exceeds a path through others.

    So add a constraint for each path that is too short, and fit again, until there is none.
    Of the `size` weights, those after the pairs' are free.
    """
    layout = Layout(problem)
    upper, count = float(layout.upper[-1]), len(pairs)
    sources, destinations = pair_items(pairs)
    items = int(max(sources.max(), destinations.max())) + 1
    identity = sparse.eye_array(count, size, format="csr")
    bounds = sparse.csr_array(sparse.vstack([identity, -identity]))
    cones = Cones(bounds, np.repeat([upper, 0.0], count), 0, 2 * count, 2)
    while True:
        weights = fit(cones)
        weights[:count] = costs = weights[:count].clip(0, upper)
        lengths, edges = np.full((items, items), np.inf), np.zeros((items, items), np.int64)
        lengths[sources, destinations], edges[sources, destinations] = costs, np.arange(count)
        if problem.structure.name == "metric":
            edges = np.where(lengths > lengths.T, edges.T, edges)
            lengths = np.minimum(lengths, lengths.T)
        graph = csgraph.csgraph_from_dense(lengths, null_value=np.inf)
        shortest, before = csgraph.shortest_path(graph, return_predecessors=True)
        slack = _SLACK * min(upper, 10 * max(costs.max(), tolerance_scale(problem, layout)))
        broken = np.flatnonzero(costs > shortest[sources, destinations] + slack)
        if not len(broken):
            return weights
        cuts = sparse.lil_array((len(broken), size))
        for cut, pair in enumerate(broken):
            cuts[cut, pair], source, item = 1, sources[pair], destinations[pair]
            while item != source:
                cuts[cut, edges[before[source, item], item]] = -1
                item = before[source, item]
        cones = cones.with_inequalities(sparse.csr_array(cuts), np.zeros(len(broken)))
