"""How a problem's weights lie in memory, and the bounds and starting values of each.

A task's whole state is one row of doubles:

    weights (w_z) | statistics | the precision of each of both (Q_z, first) | counter (τ_z)

The weights are one per numeric feature or category level, then the intercept. The pooled structure
keeps two such blocks, one common to all tasks and one the task's own, and predicts with their sum.
The statistics are the adaptive rule's.
"""

import math
from collections.abc import Mapping

import numpy as np

from coolnet_common.arrays import Bools, Floats
from coolnet_common.errors import InputError, suggest
from coolnet_common.problem.schema import Problem


def weight_names(problem: Problem) -> list[str]:
    """Name the weights of one task, as exports and the problem file do."""
    names = [
        name
        for feature in problem.features
        for name in [f"{feature.name}={level}" for level in feature.levels] or [feature.name]
    ]
    intercept = "intercept" if names else "weight"
    while intercept in names:
        intercept += "_"
    return [*names, intercept]


class Layout:
    """The arrays that follow from a problem. `width` weights are visible, `size` are stored."""

    def __init__(self, problem: Problem) -> None:
        self.names = weight_names(problem)
        self._column = {name: column for column, name in enumerate(self.names)}
        self.width = len(self.names)
        self.blocks = 2 if problem.structure.name == "pooled" else 1
        self.size = self.width * self.blocks
        self.shared = self._shared(problem)
        self.partly_shared = bool(self.shared.any() and not self.shared.all())
        half = self.size + (3 if self.partly_shared else 1)
        self.row_size = 2 * half + 1
        self.weights, self.statistics = slice(0, self.size), slice(self.size, half)
        self.precisions = slice(half, half + self.size)

        spans = [len(feature.levels) or 1 for feature in problem.features]
        numeric = [(0.0, 1.0) if f.levels else (f.center, f.scale) for f in problem.features]
        self.centers, self.scales = np.repeat([*numeric, (0.0, 1.0)], [*spans, 1], axis=0).T

        weights, metric = problem.weights, problem.structure.name in ("hemimetric", "metric")
        self.lower = self._bound(0.0 if metric else weights.lower, -math.inf, "weights.lower")
        self.upper = self._bound(weights.upper, math.inf, "weights.upper")
        for column in np.flatnonzero(self.lower > self.upper):
            raise InputError(f"weights.lower is above weights.upper for {self.names[column]!r}")
        self.radius = weights.radius or math.inf
        self.diameter = min(2 * self.radius, float(np.linalg.norm(self.upper - self.lower)))
        self.start = self._start(weights.init)

        room = float(self.upper[-1] - self.lower[-1])
        self.target_scale = problem.target.scale or (room / 4 if 0 < room < math.inf else 1.0)

    def by_column(self, given: float | Mapping[str, float], place: str) -> dict[int, float]:
        """Resolve a table keyed by weight names. A bare number stands for the intercept."""
        if not isinstance(given, Mapping):
            return {self.width - 1: given}
        return {self._find(name, place): value for name, value in given.items()}

    def visible(self, rows: Floats) -> Floats:
        """Return each task's weights in the data's own units: prediction = w · x + intercept."""
        weights: Floats = rows[:, self.weights].reshape(-1, self.blocks, self.width).sum(axis=1)
        for column in np.flatnonzero(self.centers):  # not a matrix product, whose bits vary
            weights[:, -1] -= weights[:, column] * self.centers[column]
        return weights

    def _find(self, name: str, place: str) -> int:
        if name not in self._column:
            raise InputError(f"{place}: no weight is named {name!r}; {suggest(name, self.names)}")
        return self._column[name]

    def _bound(self, given: float | Mapping[str, float] | None, rest: float, place: str) -> Floats:
        if not isinstance(given, Mapping):
            return np.full(self.size, rest if given is None else given)
        bound = np.full(self.size, rest)
        for column, value in self.by_column(given, place).items():
            bound[column] = value
        return bound

    def _start(self, given: float | Mapping[str, float] | None) -> Floats:
        start = np.clip(np.zeros(self.size), self.lower, self.upper)
        for column, value in self.by_column({} if given is None else given, "weights.init").items():
            if not self.lower[column] <= value <= self.upper[column]:
                raise InputError(
                    f"weights.init is {value:g}, outside the bounds "
                    f"[{self.lower[column]:g}, {self.upper[column]:g}]"
                )
            start[column] = value
        if np.linalg.norm(start) > self.radius:
            raise InputError("weights.init lies outside weights.radius")
        return start

    def _shared(self, problem: Problem) -> Bools:
        shared, chosen = np.zeros(self.size, np.bool_), problem.structure.shared
        if isinstance(chosen, tuple):
            levels = {feature.name: feature.levels for feature in problem.features}
            for name in chosen:
                for weight in [f"{name}={level}" for level in levels.get(name, ())] or [name]:
                    shared[self._find(weight, "structure.shared")] = True
        elif chosen and chosen > self.width:
            raise InputError(f"structure.shared is {chosen}, but a task has {self.width} weights")
        elif problem.structure.name in ("shared", "pooled"):
            shared[: chosen or self.width] = True
        return shared
