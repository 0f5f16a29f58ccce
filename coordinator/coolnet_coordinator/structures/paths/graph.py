"""The seen pairs as a sparse graph, and its shortest paths."""

from typing import NamedTuple

import numpy as np

from coolnet_common.arrays import Bools, Floats, Ints
from coolnet_coordinator.structures.min_plus import close


class Graph(NamedTuple):
    """An edge is a seen pair, with one cost. It has one arc, or in a metric one each way."""

    cells: Ints  # by edge: its flat index in the matrix, in rising order
    edges: Ints  # by arc
    tails: Ints  # by arc
    heads: Ints  # by arc, in rising order
    first_arcs: Ints  # the arcs into item k are those from first_arcs[k] up to first_arcs[k + 1]
    upper: float  # the greatest length, and the distance where there is no path
    grid: float  # a power of two, of which every length is a positive multiple

    @classmethod
    def of(cls, seen: Bools, symmetric: bool, upper: float, grid: float) -> "Graph":
        n = len(seen)
        cells = np.flatnonzero(np.triu(seen) if symmetric else seen)
        heads, tails = np.divmod(np.flatnonzero(seen.T), n)
        own, mirror = tails * n + heads, heads * n + tails
        edges = cells.searchsorted(np.minimum(own, mirror) if symmetric else own)
        return cls(cells, edges, tails, heads, heads.searchsorted(np.arange(n + 1)), upper, grid)

    def on_grid(self, costs: Floats) -> Floats:
        """The nearest lengths. None is zero, so a walk along shortest paths cannot circle."""
        lengths: Floats = np.rint(costs.clip(self.grid, self.upper) / self.grid) * self.grid
        return lengths

    def distances(self, lengths: Floats) -> Floats:
        """The matrix of shortest paths, given each edge's length."""
        n = len(self.first_arcs) - 1
        distances = np.full((n, n), self.upper)
        distances.flat[:: n + 1] = 0.0
        distances[self.tails, self.heads] = lengths[self.edges]
        close(distances)
        return distances
