"""The constraints that the solver holds. Each says that an edge is no longer than a detour."""

from typing import NamedTuple

import numpy as np

from coolnet_common.arrays import Floats, Ints
from coolnet_common.jit import inner_kernel, lean_kernel
from coolnet_coordinator.structures.paths.graph import Graph

QUOTA = 4  # the most detours that an edge adds in one pass
ROOM = 6  # edges for each of those, on average; what does not fit waits for the next pass

# Two edges at the end have constant costs, which makes a bound one more detour:
# x ≤ UPPER, and ZERO ≤ x.
ZERO, UPPER = -2, -1


class Detours(NamedTuple):
    """Constraint c is `edges[starts[c] : starts[c + 1]]`: its long edge, and then the detour."""

    starts: Ints
    edges: Ints
    duals: Floats
    last_duals: Floats  # one sweep ago

    @classmethod
    def of_bounds(cls, targets: Floats, upper: float) -> "Detours":
        """Clipping breaks no detour, so only an edge whose target is out of bounds needs one."""
        outside = np.flatnonzero((targets < 0) | (targets > upper))
        above, count = targets[outside] > 0, len(outside)
        pairs = np.column_stack([np.where(above, outside, ZERO), np.where(above, UPPER, outside)])
        return cls(2 * np.arange(count + 1), pairs.ravel(), np.zeros(count), np.zeros(count))

    def renewed(self, graph: Graph, lengths: Floats, distances: Floats) -> "Detours":
        """Drop those whose dual rests at zero, and add shorter detours than any that is held."""
        firsts, limits = self.starts[:-1], lengths.copy()
        longs = self.edges[firsts]
        sums = np.add.reduceat(lengths[self.edges], firsts) - lengths[longs]
        np.minimum.at(limits, longs, sums)
        wanting = np.flatnonzero(distances.flat[graph.cells] < limits[:ZERO])
        n, most = len(distances), QUOTA * len(wanting)
        starts, edges = np.zeros(most + 1, np.int64), np.empty(ROOM * most + n, np.int64)
        scratch, arcs = np.full((2, n), -1), lengths[graph.edges]
        count = _find(graph, arcs, distances, wanting, limits, scratch, starts, edges)

        bounds = (longs == ZERO) | (self.edges[firsts + 1] == UPPER)  # no search would find them
        kept = self.chosen(np.flatnonzero((self.duals > 0) | (self.last_duals > 0) | bounds))
        return Detours(
            np.append(kept.starts, kept.starts[-1] + starts[1 : count + 1]),
            np.append(kept.edges, edges[: starts[count]]),
            np.append(kept.duals, np.zeros(count)),
            np.append(kept.last_duals, np.zeros(count)),
        )

    def chosen(self, order: Ints) -> "Detours":
        sizes = self.starts[order + 1] - self.starts[order]
        starts = np.append(0, sizes.cumsum())
        places = np.arange(starts[-1]) + np.repeat(self.starts[order] - starts[:-1], sizes)
        return Detours(starts, self.edges[places], self.duals[order], self.last_duals[order])


@lean_kernel
def _find(
    graph: Graph,
    lengths: Floats,
    distances: Floats,
    wanting: Ints,
    limits: Floats,
    scratch: Ints,
    starts: Ints,
    edges: Ints,
) -> int:
    """List detours that are shorter than the `limits` of the `wanting` edges. Return how many.

    The arcs into an edge's head are cut into runs, and each run offers its shortest detour, which
    is traced back from there. `lengths` is by arc.
    """
    n, count, first_arcs = len(distances), 0, graph.first_arcs
    last_arcs, sources = scratch[0], scratch[1]  # by item: how a shortest path from a source ends
    for edge in wanting:
        source, head = divmod(graph.cells[edge], n)
        reach, end = distances[source], first_arcs[head + 1]
        run = (end - first_arcs[head] + QUOTA - 1) // QUOTA
        for first in range(first_arcs[head], end, run):
            arc = _best_arc(reach, graph.tails, lengths, first, min(first + run, end))
            item, size = graph.tails[arc], starts[count] + 2
            if reach[item] + lengths[arc] >= limits[edge] or size > len(edges):
                continue
            edges[size - 2], edges[size - 1] = edge, graph.edges[arc]
            while item != source and item != head and size < min(starts[count] + n, len(edges)):
                if sources[item] != source:
                    arc = _best_arc(
                        reach, graph.tails, lengths, first_arcs[item], first_arcs[item + 1]
                    )
                    last_arcs[item], sources[item] = arc, source
                edges[size], item = graph.edges[last_arcs[item]], graph.tails[last_arcs[item]]
                size += 1
            if item == source:
                count += 1
                starts[count] = size
    return count


@inner_kernel
def _best_arc(reach: Floats, tails: Ints, lengths: Floats, first: int, end: int) -> int:
    best, least = first, np.inf
    for arc in range(first, end):
        if reach[tails[arc]] + lengths[arc] < least:
            best, least = arc, reach[tails[arc]] + lengths[arc]
    return best
