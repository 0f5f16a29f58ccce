"""Projection of a matrix that was feasible until some of its entries changed."""

import numpy as np

from coolnet_common.arrays import Floats, Ints
from coolnet_coordinator.structures.triangles.solver import project_by_ascent, project_directly
from coolnet_coordinator.structures.triangles.workspace import Workspace, list_modified, undo


class Reprojector:
    """Keeps `values` a hemimetric within [0, upper] while the caller overwrites entries of it.

    Fill `values` and `weights` in place, and leave the diagonal of `values` at zero. An entry
    weighs at least `floor`, which must be positive. One thread may use an instance at a time.
    Triangles hold to 1e-12 of `upper`, or of `size` if that is less.
    """

    def __init__(
        self,
        n: int,
        upper: float,
        *,
        symmetric: bool = False,
        floor: float,
        size: float = np.inf,
    ) -> None:
        self._work = Workspace.allocate(n, upper, floor, symmetric, size)
        self._modified = np.empty(n * n, np.int64)
        self.values: Floats = self._work.matrix
        self.weights: Floats = self._work.weights
        self.tolerance = self._work.tolerance

    def project(self, changed: Ints, gap: float) -> tuple[Ints, float]:
        """Project `values` in place. Return the flat indices modified and the duality gap reached.

        `values` must have been feasible before the entries at `changed`, which are flat indices
        off the diagonal, were overwritten. The indices returned are valid until the next call.
        The result depends on `values`, `weights`, `changed` and `gap` alone, to the bit.
        """
        size, reached = project_directly(self._work, changed, float(gap), self._modified)
        if size < 0:
            reached = project_by_ascent(self._work, gap)
            size = list_modified(self._work, self._modified)
        return self._modified[:size], reached

    def project_if_easy(self, changed: Ints) -> tuple[Ints, float] | None:
        """`project` exactly, if few triangles bind. Otherwise change nothing, and return None."""
        size, reached = project_directly(self._work, changed, 0.0, self._modified)
        if size < 0:
            undo(self._work)
            return None
        return self._modified[:size], reached


def compile_solver(*, ascent: bool) -> None:
    """Take the solver's paths once, so that no later round waits for the compiler."""
    work, modified = Workspace.allocate(2, 1.0, 1.0, False), np.empty(4, np.int64)
    project_directly(work, np.ones(1, np.int64), 0.0, modified)
    undo(work)
    if ascent:
        project_by_ascent(work, 0.0)
        list_modified(work, modified)
