"""Projection of a matrix that was feasible until a few entries changed."""

import numpy as np

from coolnet_common.arrays import Floats, Ints
from coolnet_coordinator.structures.triangles.whole import repair


class Reprojector:
    """Keeps `values` feasible while the caller overwrites entries of it and of `weights`."""

    def __init__(self, n: int, upper: float, *, symmetric: bool = False, floor: float) -> None:
        self.values: Floats = np.zeros((n, n))
        self.weights: Floats = np.zeros((n, n))
        self._upper, self._symmetric, self._floor = upper, symmetric, floor

    def project(self, changed: Ints, gap: float) -> tuple[Ints, float]:
        """Project `values` in place; return the flat indices modified and the gap reached."""
        weights = np.maximum(self.weights, self._floor)
        matrix, reached = repair(self.values, weights, self._upper, gap, symmetric=self._symmetric)
        modified = np.flatnonzero(matrix != self.values)
        self.values[:] = matrix
        return modified, reached
