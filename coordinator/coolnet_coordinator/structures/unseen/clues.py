"""What the seen pairs say about the cost of another. docs/projection.md lists the clues."""

from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from coolnet_common.arrays import Floats, Indices, Ints
from coolnet_common.jit import inner_kernel, lean_kernel
from coolnet_common.jit.views import Handle

NEIGHBOURS = 8  # of each end, whose costs are clues
FAR = 1e300  # stands for infinity, but may be multiplied by zero
HEARSAY = 0.3  # how much a neighbour's cost counts if it is itself a guess

# The clues, in units of the target's scale. The last four count from the sum of the ends' effects.
LEVEL, LEAVING, ARRIVING, OPPOSITE, REVERSE, NEARBY, DETOUR, SHORTFALL = range(8)
CLUES = 8
# A pair's case says which clues it has. It is a sum of the first two.
HAS_REVERSE, HAS_DETOUR, CASES = 1, 2, 4


class Evidence(NamedTuple):
    values: Floats  # the solver's matrix
    weights: Floats  # and its weights, of which a zero means unseen
    scale: float
    centre: Floats  # one number: the seen pairs' mean cost
    effects: Floats  # by item: what leaving it adds to that, and what arriving does
    known: Floats  # by cell: its cost if seen, or else its reverse's, or else FAR
    is_known: NDArray[np.uint8]
    near: Indices  # by item: its nearest by `known`
    links: Floats  # for each of those: the cost to it, the cost from it, and how much it counts

    @classmethod
    def allocate(
        cls, values: Floats, weights: Floats, scale: float, centre: Floats, effects: Floats
    ) -> "Evidence":
        n = len(values)
        known, is_known = np.full((n, n), FAR), np.zeros((n, n), np.uint8)
        near, links = np.zeros((n, NEIGHBOURS), np.uint32), np.zeros((n, NEIGHBOURS, 3))
        evidence = cls(values, weights, float(scale), centre, effects, known, is_known, near, links)
        return cast(Evidence, Handle(evidence))


@lean_kernel
def note(evidence: Evidence, cells: Ints) -> None:
    """Take up the new values of these cells."""
    values, weights, known = evidence.values, evidence.weights, evidence.known
    for cell in cells:
        i, j = divmod(cell, len(values))
        if weights[i, j]:
            known[i, j] = values[i, j]
            evidence.is_known[i, j] = evidence.is_known[j, i] = 1
            if not weights[j, i]:
                known[j, i] = values[i, j]


@lean_kernel
def find_near(evidence: Evidence, items: Ints) -> None:
    """An item with too few known pairs is its own neighbour, which counts for nothing."""
    known, scale = evidence.known, evidence.scale
    for i in items:
        near, links = evidence.near[i], evidence.links[i]
        for place in range(NEIGHBOURS):
            near[place] = i
        for k in range(len(known)):
            place = NEIGHBOURS
            while place and known[i, k] < known[i, near[place - 1]]:
                place -= 1
                near[min(place + 1, NEIGHBOURS - 1)] = near[place]
                near[place] = k
        for place, k in enumerate(near):
            links[place, 0], links[place, 1] = known[i, k], known[k, i]
            links[place, 2] = 1 / (0.1 + abs(known[i, k]) / scale) ** 2 if k != i else 0.0


@inner_kernel
def gather_ends(evidence: Evidence, i: int, j: int, clues: Floats) -> None:
    """Fill in the clues that need no neighbours. Either item may be outside the matrix."""
    effects, n = evidence.effects, len(evidence.effects)
    clues[LEVEL] = 1.0
    clues[LEAVING] = effects[i, 0] if i < n else 0.0
    clues[ARRIVING] = effects[j, 1] if j < n else 0.0
    clues[OPPOSITE] = (effects[i, 1] if i < n else 0.0) + (effects[j, 0] if j < n else 0.0)


@inner_kernel
def gather(evidence: Evidence, i: int, j: int, clues: Floats) -> int:
    """Fill in a pair's clues, which owe nothing to its own cost, and return its case."""
    known, is_known, near, links = evidence.known, evidence.is_known, evidence.near, evidence.links
    total = count = shortfall = 0.0
    detour = FAR
    for end in range(2):  # a neighbour stands in for the source, then for the destination
        item, other = (np.uint32(j), np.uint32(i)) if end else (np.uint32(i), np.uint32(j))
        for place in range(NEIGHBOURS):
            k = near[item, place]
            cell = (other, k) if end else (k, other)
            sure = np.float64(is_known[cell])  # multiplied, as a branch would often be mispredicted
            cost = sure * known[cell]
            share = links[item, place, 2] * (HEARSAY + (1 - HEARSAY) * sure) * (k != other)
            total += share * (cost + (1 - sure) * evidence.values[cell])
            count += share
            detour = min(detour, known[cell] + links[item, place, end])
            shortfall = max(shortfall, cost - links[item, place, 1 - end])
    gather_ends(evidence, i, j, clues)
    unit = 1 / evidence.scale
    base = evidence.centre[0] * unit + clues[LEAVING] + clues[ARRIVING]
    reverse, detoured = evidence.weights[j, i] > 0, detour < FAR
    clues[REVERSE] = known[j, i] * unit - base if reverse else 0.0
    clues[NEARBY] = total / count * unit - base if count else 0.0
    clues[DETOUR] = detour * unit - base if detoured else 0.0
    clues[SHORTFALL] = shortfall * unit - base if detoured else 0.0
    return int(HAS_REVERSE * reverse + HAS_DETOUR * detoured)
