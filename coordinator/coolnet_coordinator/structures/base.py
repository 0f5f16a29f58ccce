"""The contract that every structure meets."""

from abc import ABC, abstractmethod

import numpy as np

from coolnet_common.arrays import Floats, Ints

# An iterative solver cannot work with Q = 0, so it gives an unseen task this share of the least
# weight that a task seen once can have. Its gap refers to the weights so floored.
FLOOR = 1e-3


class Structure(ABC):
    """A convex set S* inside S, and the projection on it. Rows are as in `layout.py`."""

    @abstractmethod
    def project(self, rows: Floats, changed: Ints, gap: float) -> float:
        """Algorithm 2: move the weights in `rows`, w̃, to a point w of S*, in place.

        (w − w̃)ᵀQ(w − w̃) must be within `gap` of its minimum, unless a work limit is reached.
        Returns the gap that was proved. Only the tasks in `changed` have stepped since the last
        call, and there may be new rows at the end. The result must depend on nothing but the
        arguments and what `save` returns.
        """

    def refresh(self, rows: Floats, tasks: Ints) -> None:
        """Finish the last projection for these unchanged tasks, before their rows are read.

        This lets `project` skip tasks that nobody is looking at.
        """
        return

    def save(self) -> Floats:
        return np.empty(0)

    def restore(self, saved: Floats) -> None:
        return
