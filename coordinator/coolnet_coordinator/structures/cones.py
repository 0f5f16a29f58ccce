"""A problem's S* in conic form, over the weights of all tasks laid end to end."""

import math
from dataclasses import dataclass, replace
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from coolnet_common.arrays import Bools, Floats, Ints
from coolnet_common.model.tasks import TaskSpace
from coolnet_common.problem.layout import Layout
from coolnet_common.problem.schema import Problem


@dataclass(frozen=True)
class Cones:
    """Constraints on the slack s = limits − matrix · x.

    Its first `equalities` rows are zero, and the next `inequalities` are not negative. The rest
    are blocks of `block` rows (r, v), each with ‖v‖ ≤ r. A block counts as one constraint.
    """

    matrix: sparse.csr_array
    limits: Floats
    equalities: int
    inequalities: int
    block: int

    @property
    def kinds(self) -> list[Any]:
        """The cones as Clarabel takes them."""
        blocks = (len(self.limits) - self.equalities - self.inequalities) // self.block
        linear = [clarabel.ZeroConeT(self.equalities), clarabel.NonnegativeConeT(self.inequalities)]
        return linear + [clarabel.SecondOrderConeT(self.block)] * blocks

    def over(self, matrix: sparse.csr_array, limits: Floats) -> "Cones":
        """The same cones, after a change of variables."""
        return replace(self, matrix=matrix, limits=limits)

    def with_inequalities(self, matrix: sparse.csr_array, limits: Floats) -> "Cones":
        """These constraints, and matrix · x ≤ limits."""
        at = self.equalities
        rows = sparse.csr_array(sparse.vstack([self.matrix[:at], matrix, self.matrix[at:]]))
        more = self.inequalities + len(limits)
        return Cones(rows, np.insert(self.limits, at, limits), at, more, self.block)

    def excess(self, point: Floats) -> Floats:
        """By how much the point breaks each constraint; negative where it has room."""
        equal, unequal, blocks = self._split(self.limits - self.matrix @ point)
        lengths = np.linalg.norm(blocks[:, 1:], axis=1)
        return np.concatenate([np.abs(equal), -unequal, lengths - blocks[:, 0]])

    def magnitude(self, point: Floats) -> Floats:
        """The size of the numbers that meet in each constraint, for judging its rounding."""
        equal, unequal, blocks = self._split(abs(self.limits) + abs(self.matrix) @ np.abs(point))
        return np.concatenate([equal, unequal, blocks.max(axis=1)])

    def subset(self, chosen: Bools) -> "Cones":
        linear = self.equalities + self.inequalities
        rows = np.flatnonzero(np.append(chosen[:linear], np.repeat(chosen[linear:], self.block)))
        equalities = int(chosen[: self.equalities].sum())
        inequalities = int(chosen[self.equalities : linear].sum())
        return Cones(self.matrix[rows], self.limits[rows], equalities, inequalities, self.block)

    def _split(self, slack: Floats) -> tuple[Floats, Floats, Floats]:
        linear = self.equalities + self.inequalities
        blocks = slack[linear:].reshape(-1, self.block)
        return slack[: self.equalities], slack[self.equalities : linear], blocks


_Rows = tuple[sparse.csr_array, Floats]


def cones_of(problem: Problem, layout: Layout, space: TaskSpace, tasks: int) -> Cones:
    structure, width = problem.structure, layout.width
    cells = np.arange(tasks * width).reshape(tasks, width)
    identity = sparse.eye_array(cells.size, format="csr")

    def select(chosen: Ints) -> sparse.csr_array:
        return identity[chosen.ravel()]

    lower, upper = np.tile(layout.lower, tasks), np.tile(layout.upper, tasks)
    ranges = [(identity, lower, upper), _linear(problem, layout, space, cells)]
    balls = [_balls(identity, layout.radius, width)] if math.isfinite(layout.radius) else []

    shared = cells[:, layout.shared]
    equal = [select(shared[1:]) - select(shared[:-1])]
    ends = [space.find(task, "structure.edges") for edge in structure.edges for task in edge]
    apart = select(cells[ends[0::2]]) - select(cells[ends[1::2]])
    if structure.distance:
        balls.append(_balls(apart, structure.distance, width))
    else:
        equal.append(apart)

    equalities: list[_Rows] = [(matrix, np.zeros(matrix.shape[0])) for matrix in equal]
    inequalities: list[_Rows] = []
    for matrix, least, most in ranges:
        fixed = least == most
        above, below = np.isfinite(most) & ~fixed, np.isfinite(least) & ~fixed
        equalities.append((matrix[fixed], most[fixed]))
        inequalities += [(matrix[above], most[above]), (-matrix[below], -least[below])]
    parts = [*equalities, *inequalities, *balls]
    return Cones(
        sparse.csr_array(sparse.vstack([matrix for matrix, _ in parts])),
        np.concatenate([limits for _, limits in parts]),
        sum(len(limits) for _, limits in equalities),
        sum(len(limits) for _, limits in inequalities),
        width + 1,
    )


def _linear(
    problem: Problem, layout: Layout, space: TaskSpace, cells: Ints
) -> tuple[sparse.csr_array, Floats, Floats]:
    """The user's constraints, each scaled so that its largest coefficient is 1."""
    constraints = problem.structure.constraints
    matrix = sparse.lil_array((len(constraints), cells.size))
    lower, upper = np.empty((2, len(constraints)))
    for row, constraint in enumerate(constraints):
        terms = {
            int(cells[space.find(task, "structure.constraints"), column]): coefficient
            for task, given in constraint.terms.items()
            for column, coefficient in layout.by_column(given, "structure.constraints").items()
        }
        largest = max(map(abs, terms.values()), default=0.0) or 1.0
        for cell, coefficient in terms.items():
            matrix[row, cell] = coefficient / largest
        lower[row] = -math.inf if constraint.lower is None else constraint.lower / largest
        upper[row] = math.inf if constraint.upper is None else constraint.upper / largest
    return sparse.csr_array(matrix), lower, upper


def _balls(vectors: sparse.csr_array, radius: float, width: int) -> _Rows:
    """Blocks that keep each run of `width` rows of `vectors` within the radius."""
    count = vectors.shape[0] // width
    spread = sparse.kron(sparse.eye_array(count), sparse.eye_array(width + 1, width, k=-1))
    return sparse.csr_array(spread @ vectors), np.tile([radius] + [0.0] * width, count)
