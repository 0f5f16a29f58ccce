"""A user's own projection. docs/structures.md describes the protocol."""

import math
import pkgutil
import sys
from pathlib import Path

import numpy as np

from coolnet_common.arrays import Floats, Ints
from coolnet_common.errors import CoolnetError, InputError
from coolnet_common.model.tasks import Kept, Task, TaskSpace, task_labels
from coolnet_common.problem.layout import Layout
from coolnet_common.problem.schema import Problem
from coolnet_coordinator.structures.base import Structure, tolerance_scale

_ROUNDING = 1e-6  # how far outside S_z a projection may land, as a share of the weights' size


class Custom(Structure):
    """Build this only for a problem that the operator supplied: it imports what that names."""

    def __init__(self, problem: Problem, layout: Layout, space: TaskSpace) -> None:
        self._name = problem.structure.projection or ""
        self._layout, self._space = layout, space
        self._weighted = problem.coordination.weighted
        self._scale = tolerance_scale(problem, layout)
        self._tasks: list[Task] = []
        if (here := str(Path.cwd())) not in sys.path:
            sys.path.append(here)
        try:
            self._function = pkgutil.resolve_name(self._name)
        except Exception as error:
            raise InputError(
                f"structure.projection: cannot load {self._name}: {error!r}"
            ) from error
        if len(space):  # find an empty set or a broken function now, not in mid-stream
            start = np.tile(layout.start, (len(space), 1))
            try:
                self._call(start, np.ones_like(start), 1e-9 * layout.target_scale**2)
            except CoolnetError as error:
                raise InputError(str(error)) from error.__cause__

    def project(self, values: Floats, precisions: Floats, changed: Ints, gap: float) -> float:
        weights = precisions.copy() if self._weighted else np.ones_like(values)
        values[:], reached = self._call(values.copy(), weights, gap)
        return reached

    def keep(self, kept: Kept) -> None:
        self._tasks = []

    def _call(self, values: Floats, weights: Floats, gap: float) -> tuple[Floats, float]:
        layout = self._layout
        if len(self._tasks) != len(values):
            codes = self._space.codes(np.arange(len(values)))
            self._tasks = task_labels(self._space.names, codes)
        try:
            result, reached = self._function(self._tasks, values, weights, gap)
            result, reached = np.asarray(result, np.float64), float(reached)
        except Exception as error:
            raise CoolnetError(f"the projection {self._name} failed: {error!r}") from error
        if result.shape != values.shape or not np.isfinite(result).all() or math.isnan(reached):
            raise CoolnetError(
                f"the projection {self._name} must return finite numbers of shape {values.shape}, "
                "and a gap"
            )
        inside = np.clip(result, layout.lower, layout.upper)
        beyond = max(
            np.abs(inside - result).max(), np.linalg.norm(result, axis=1).max() - layout.radius
        )
        size = min(max(self._scale, np.abs(result).max()), layout.target_scale)
        if beyond > _ROUNDING * size:
            raise CoolnetError(f"the projection {self._name} left the bounds set in [weights]")
        return inside, reached
