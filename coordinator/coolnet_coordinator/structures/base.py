"""The contract that every structure meets. A structure sees weights and their Q, nothing else."""

from collections.abc import Callable
from contextlib import AbstractContextManager

import numpy as np
from numpy.typing import NDArray

from coolnet_common.arrays import Floats, Ints
from coolnet_common.model.tasks import Kept
from coolnet_common.problem.layout import Layout
from coolnet_common.problem.schema import Problem

# An iterative solver cannot work with Q = 0, so it gives an unseen task this share of the least
# weight that a task seen once can have. Its gap refers to the weights so floored.
FLOOR = 1e-3

# Lets other threads read the rows, for as long as a structure changes nothing but its own copy.
Unlocked = Callable[[], AbstractContextManager[None]]

_WIDEST_SCALE = 100.0


def records(count: int, fields: np.dtype[np.void]) -> NDArray[np.void]:
    """Zeroed records whose fields are attributes, in Python as in numba's compiled kernels."""
    return np.zeros(count, np.dtype((np.record, fields)))


def tolerance_scale(problem: Problem, layout: Layout) -> float:
    """The size of target by which a solver judges whether a constraint holds.

    A scale that is not stated comes from the bounds, and those may be far wider than any weight.
    """
    return problem.target.scale or min(layout.target_scale, _WIDEST_SCALE)


class Structure:
    """A convex set S* inside S, and the projection on it.

    This one is for sets that ask only that some weights be equal, or nothing at all. The nearest
    point is then an average in the rule's own metric, which the rule's merge has already found.
    """

    def project(self, values: Floats, precisions: Floats, changed: Ints, gap: float) -> float:
        """Algorithm 2: move `values`, a row of w̃ for each task, to a point w of S*, in place.

        (w − w̃)ᵀQ(w − w̃) must be within `gap` of its minimum. Returns the gap that was proved, which
        is larger if a work limit came first; w may then stop short of S*. `precisions` is Q's
        diagonal, and is zero for a task that has seen nothing. Only the tasks in `changed` have
        stepped since the last call, and there may be new rows at the end. The result must depend on
        nothing but the arguments and what `save` returns.
        """
        return 0.0

    def start(self, values: Floats, tasks: Ints) -> None:
        """Change the first weights of these newcomers, a row each, if other tasks suggest better.

        They must depend on nothing but what `save` returns.
        """
        return

    def keep(self, kept: Kept) -> None:
        """Drop all that it holds of tasks that were removed. The others close the gaps."""
        return

    def renumber(self, tasks: Ints, units: Ints) -> None:
        """Before a last `save`: each new task and unit has this old number, if that is in range."""
        return

    def save(self) -> Floats:
        return np.empty(0)

    def restore(self, saved: Floats) -> None:
        return
