"""A task's weights: their names, their order, and the bounds and starting value of each.

There is one for each number and each level of a category, and then the intercept. How they are
stored is the rule's affair.
"""

import math
from collections.abc import Mapping

import numpy as np

from coolnet_common.arrays import Bools, Floats
from coolnet_common.errors import InputError, suggest
from coolnet_common.problem.schema import Problem


def weight_names(problem: Problem) -> list[str]:
    """Name the weights of one task, as exports and the problem file do.

    The room for a level that is yet to come is named by its place, as in "colour#4".
    """
    names = []
    for feature in problem.features:
        names += [f"{feature.name}={level}" for level in feature.levels] or [feature.name]
        names += [f"{feature.name}#{k + 1}" for k in range(len(feature.levels) or 1, feature.span)]
    intercept = "intercept" if names else "weight"
    while intercept in names:
        intercept += "_"
    return [*names, intercept]


class Layout:
    """The arrays that follow from a problem. A task has `width` weights."""

    def __init__(self, problem: Problem) -> None:
        self.names = weight_names(problem)
        self._column = {name: column for column, name in enumerate(self.names)}
        self.width = len(self.names)
        spans = [feature.span for feature in problem.features]
        self.offsets = np.cumsum([0, *spans])  # of each feature's first weight, and the intercept
        self.shared = self._shared(problem)
        # Whether the intercept is a pair's base cost. Its bounds are then the only ones, and the
        # features add to it through weights that all pairs share.
        self.metric = problem.structure.has_triangles
        # Whether S* asks no more than that the shared weights be equal, within a box.
        self.averaged = problem.structure.name in ("independent", "pooled") or (
            problem.structure.name == "shared" and not problem.weights.radius
        )

        numeric = [(0.0, 1.0) if f.levels else (f.center, f.scale) for f in problem.features]
        self.centers, self.scales = np.repeat([*numeric, (0.0, 1.0)], [*spans, 1], axis=0).T

        weights = problem.weights
        self.lower = self._bound(0.0 if self.metric else weights.lower, -math.inf, "weights.lower")
        self.upper = self._bound(weights.upper, math.inf, "weights.upper")
        if self.metric:
            self.lower[:-1], self.upper[:-1], self.shared[:-1] = -math.inf, math.inf, True
        for column in np.flatnonzero(self.lower > self.upper):
            raise InputError(f"weights.lower is above weights.upper for {self.names[column]!r}")
        self.radius = weights.radius or math.inf
        self.bounded = bool(np.isfinite([self.lower, self.upper]).any() or weights.radius)
        self.diameter = min(2 * self.radius, float(np.linalg.norm(self.upper - self.lower)))
        self.start = self._start(weights.init)

        room = float(self.upper[-1] - self.lower[-1])
        self.target_scale = problem.target.scale or (room / 4 if 0 < room < math.inf else 1.0)

    def by_column(self, given: float | Mapping[str, float], place: str) -> dict[int, float]:
        """Resolve a table keyed by weight names. A bare number stands for the intercept."""
        if not isinstance(given, Mapping):
            return {self.width - 1: given}
        return {self._find(name, place): value for name, value in given.items()}

    def _find(self, name: str, place: str) -> int:
        if name not in self._column:
            raise InputError(f"{place}: no weight is named {name!r}; {suggest(name, self.names)}")
        return self._column[name]

    def _bound(self, given: float | Mapping[str, float] | None, rest: float, place: str) -> Floats:
        if not isinstance(given, Mapping):
            return np.full(self.width, rest if given is None else given)
        bound = np.full(self.width, rest)
        for column, value in self.by_column(given, place).items():
            bound[column] = value
        return bound

    def _start(self, given: float | Mapping[str, float] | None) -> Floats:
        start = np.clip(np.zeros(self.width), self.lower, self.upper)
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
        shared, chosen = np.zeros(self.width, np.bool_), problem.structure.shared
        if isinstance(chosen, tuple):
            features = {feature.name: k for k, feature in enumerate(problem.features)}
            for name in chosen:
                if name in features:
                    shared[self.offsets[features[name]] : self.offsets[features[name] + 1]] = True
                else:
                    shared[self._find(name, "structure.shared")] = True
        elif chosen and chosen > self.width:
            raise InputError(f"structure.shared is {chosen}, but a task has {self.width} weights")
        elif problem.structure.name in ("shared", "pooled"):
            shared[: chosen or self.width] = True
        return shared
