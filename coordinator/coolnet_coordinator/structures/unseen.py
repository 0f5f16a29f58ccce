"""Where a pair starts before its first event: at a mix of clues that the seen pairs give.

The mix is a regression of pairs' first costs on their clues, so it leans on whichever have been
right so far. docs/projection.md lists the clues.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from coolnet_common.arrays import Floats, Indices, Ints, distinct
from coolnet_common.jit import kernel, lean_kernel

NEIGHBOURS = 8  # of each end, whose costs are clues
FAR = 1e300  # stands for infinity, but may be multiplied by zero
HEARSAY = 0.1  # how much a neighbour's cost counts if it is itself a guess

# The clues, in units of the target's scale. The last four count from the sum of the ends' effects.
LEVEL, LEAVING, ARRIVING, OPPOSITE, REVERSE, NEARBY, DETOUR, SHORTFALL = range(8)
CLUES = 8
# There is a mix for each case of which clues a pair has: a sum of these.
HAS_REVERSE, HAS_DETOUR, CASES = 1, 2, 4

DOUBT, LEVEL_DOUBT = 0.2, 0.03  # the variance of a clue's share at first
DRIFT = 3e-6  # and what each first event adds to it, as the clues change while pairs fill in
LEAST_ERROR = 0.3  # smaller errors count as their square, and larger ones as they are
LEAST_LEAD = 2.0  # that a mix needs to be used, in scales
MEMORY = 0.998  # of a mix's lead, at each first event

# A call would copy all of the evidence, for each of n² pairs.
_inlined = kernel(_nrt=False, no_cfunc_wrapper=True, no_cpython_wrapper=True, forceinline=True)

_MIX = np.dtype(
    [
        ("shares", "f8", CLUES),
        ("covariance", "f8", (CLUES, CLUES)),
        ("lead", "f8"),  # by how much it has predicted better than the plain start
    ]
)


class Evidence(NamedTuple):
    scale: float
    start: float
    upper: float
    follow: bool  # the plain start is the reverse pair's cost, if that was seen
    mixes: NDArray[np.void]  # by case
    centre: Floats  # one number: the seen pairs' mean cost
    effects: Floats  # by item: what leaving it adds to that, and what arriving does
    known: Floats  # by cell: its cost if seen, or else its reverse's, or else FAR
    is_known: NDArray[np.uint8]
    near: Indices  # by item: its nearest by `known`
    links: Floats  # for each of those: the cost to it, the cost from it, and how much it counts
    clues: Floats  # scratch


class Unseen:
    """Works on a solver's `values` and `weights`, in which a weight of zero means unseen."""

    def __init__(self, scale: float, start: float, upper: float, follow: bool) -> None:
        mixes = np.zeros(CASES, _MIX)
        mixes["shares"][:, [LEAVING, ARRIVING]] = 1.0
        mixes["shares"][HAS_REVERSE::HAS_DETOUR, REVERSE] = follow
        mixes["covariance"] = np.diag([LEVEL_DOUBT] + [DOUBT] * (CLUES - 1))
        self._settings = scale, start, upper, follow, mixes, np.array([start])
        self._evidence = self._allocate(np.zeros((0, 2)))

    def load(self, values: Floats, weights: Floats) -> None:
        """Take up a matrix, which may have more items than the last."""
        effects = self._evidence.effects
        self._evidence = self._allocate(np.pad(effects, ((0, len(values) - len(effects)), (0, 0))))
        self._values, self._weights = values, weights
        self.note(np.flatnonzero(weights))

    def note(self, cells: Ints) -> None:
        """These cells have changed."""
        _note(self._values, self._weights, cells, self._evidence.known, self._evidence.is_known)

    def learn(self, cells: Ints) -> None:
        """These cells have their first costs."""
        self._find_near(cells)
        _learn(self._evidence, self._values, self._weights, cells)

    def fit_ends(self) -> None:
        seen = np.flatnonzero(self._weights)
        _fit_ends(self._evidence, *np.divmod(seen, len(self._values)), self._values.ravel()[seen])

    def fill(self, cells: Ints) -> None:
        """Overwrite these unseen cells."""
        self._find_near(cells)
        _fill(self._evidence, self._values, self._weights, cells)

    def by_ends(self, sources: Ints, destinations: Ints) -> Floats:
        """The costs of pairs with an item that is not in the matrix. Any thread may ask."""
        costs = np.empty(len(sources))
        _by_ends(self._evidence._replace(clues=np.zeros(CLUES)), sources, destinations, costs)
        return costs

    def save(self) -> Floats:
        evidence = self._evidence
        return np.concatenate([evidence.mixes.view("f8"), evidence.centre, evidence.effects.flat])

    def restore(self, saved: Floats) -> None:
        mixes = self._evidence.mixes.view("f8")
        mixes[:], self._evidence.centre[:], effects = np.split(saved, [len(mixes), len(mixes) + 1])
        self._evidence = self._evidence._replace(effects=effects.reshape(-1, 2).copy())

    def _allocate(self, effects: Floats) -> Evidence:
        n = len(effects)
        near, links = np.zeros((n, NEIGHBOURS), np.uint32), np.zeros((n, NEIGHBOURS, 3))
        return Evidence(
            *self._settings,
            effects,
            np.full((n, n), FAR),
            np.zeros((n, n), np.uint8),
            near,
            links,
            np.zeros(CLUES),
        )

    def _find_near(self, cells: Ints) -> None:
        n = len(self._values)
        ends = np.arange(n) if len(cells) > n else distinct(np.concatenate(np.divmod(cells, n)))
        _find_near(self._evidence, ends)


@lean_kernel
def _note(
    values: Floats, weights: Floats, cells: Ints, known: Floats, is_known: NDArray[np.uint8]
) -> None:
    for cell in cells:
        i, j = divmod(cell, len(values))
        if weights[i, j]:
            known[i, j] = values[i, j]
            is_known[i, j] = is_known[j, i] = 1
            if not weights[j, i]:
                known[j, i] = values[i, j]


@lean_kernel
def _find_near(evidence: Evidence, items: Ints) -> None:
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
            links[place, 2] = (k != i) / (0.1 + abs(known[i, k]) / scale) ** 2


@kernel
def _fit_ends(evidence: Evidence, sources: Ints, destinations: Ints, costs: Floats) -> None:
    """Fit cost = centre + leaving + arriving, shrinking the effects as far as they are noise."""
    effects, n = evidence.effects, len(evidence.effects)
    evidence.centre[0] = centre = (costs.sum() + 2 * evidence.start) / (len(costs) + 2)
    errors = (costs - centre) / evidence.scale
    ends, counts = (sources, destinations), np.zeros((2, n))
    for side in range(2):
        totals = np.zeros(n)
        for k, item in enumerate(ends[side]):
            counts[side, item] += 1
            totals[item] += errors[k]
        counts[side] += _shrinkage(totals, counts[side], errors)
    fitted = np.zeros((2, n))
    for sweep in range(6):
        side = sweep % 2
        own, other, totals = ends[side], ends[1 - side], np.zeros(n)
        for k, error in enumerate(errors):
            totals[own[k]] += error - fitted[1 - side, other[k]]
        for item in range(n):
            effects[item, side] = fitted[side, item] = totals[item] / counts[side, item]


@kernel
def _shrinkage(totals: Floats, counts: Floats, errors: Floats) -> float:
    """How many pairs' worth of belief that an effect is zero, by how alike one item's pairs are."""
    squares = (errors * errors).sum()
    alike = ((totals * totals).sum() - squares) * (len(errors) + 1) / (squares + 1)
    correlation = min(max((alike + 2.5) / ((counts * (counts - 1)).sum() + 50), 0.01), 0.9)
    return float((1 - correlation) / correlation)


@_inlined
def _ends_clues(evidence: Evidence, i: int, j: int) -> None:
    effects, clues, n = evidence.effects, evidence.clues, len(evidence.effects)
    clues[LEVEL] = 1.0
    clues[LEAVING] = effects[i, 0] if i < n else 0.0
    clues[ARRIVING] = effects[j, 1] if j < n else 0.0
    clues[OPPOSITE] = (effects[i, 1] if i < n else 0.0) + (effects[j, 0] if j < n else 0.0)


@_inlined
def _gather_clues(evidence: Evidence, values: Floats, weights: Floats, i: int, j: int) -> int:
    """Fill in a pair's clues, which owe nothing to its own cost, and return its case."""
    known, is_known, near, links = evidence.known, evidence.is_known, evidence.near, evidence.links
    total = count = shortfall = 0.0
    detour, clues = FAR, evidence.clues
    for end in range(2):  # a neighbour stands in for the source, then for the destination
        item, other = (np.uint32(j), np.uint32(i)) if end else (np.uint32(i), np.uint32(j))
        for place in range(NEIGHBOURS):
            k = near[item, place]
            cell = (other, k) if end else (k, other)
            sure = np.float64(is_known[cell])  # multiplied, as a branch would often be mispredicted
            cost = sure * known[cell]
            share = links[item, place, 2] * (HEARSAY + (1 - HEARSAY) * sure) * (k != other)
            total += share * (cost + (1 - sure) * values[cell])
            count += share
            detour = min(detour, known[cell] + links[item, place, end])
            shortfall = max(shortfall, cost - links[item, place, 1 - end])
    _ends_clues(evidence, i, j)
    unit = 1 / evidence.scale
    base = evidence.centre[0] * unit + clues[LEAVING] + clues[ARRIVING]
    reverse, detoured = weights[j, i] > 0, detour < FAR
    clues[REVERSE] = known[j, i] * unit - base if reverse else 0.0
    clues[NEARBY] = total / count * unit - base if count else 0.0
    clues[DETOUR] = detour * unit - base if detoured else 0.0
    clues[SHORTFALL] = shortfall * unit - base if detoured else 0.0
    return int(HAS_REVERSE * reverse + HAS_DETOUR * detoured)


@_inlined
def _mixed(evidence: Evidence, case: int) -> float:
    shares, total = evidence.mixes[case].shares, 0.0
    for clue in range(CLUES):
        total += shares[clue] * evidence.clues[clue]
    return float(evidence.centre[0] + evidence.scale * total)


@_inlined
def _plain(evidence: Evidence, case: int, i: int, j: int) -> float:
    return float(evidence.known[j, i]) if evidence.follow and case & HAS_REVERSE else evidence.start


@_inlined
def _guess(evidence: Evidence, case: int, i: int, j: int) -> float:
    leads = evidence.mixes[case].lead > LEAST_LEAD
    cost = _mixed(evidence, case) if leads else _plain(evidence, case, i, j)
    return min(max(cost, 0.0), evidence.upper)


@kernel
def _learn(evidence: Evidence, values: Floats, weights: Floats, cells: Ints) -> None:
    """Recursive least squares, reweighted so that it tends to the least absolute error."""
    clues, gain = evidence.clues, np.zeros(CLUES)
    for cell in cells:
        i, j = divmod(cell, len(values))
        case = _gather_clues(evidence, values, weights, i, j)
        mix = evidence.mixes[case]
        error = (values[i, j] - _mixed(evidence, case)) / evidence.scale
        plain_error = (values[i, j] - _plain(evidence, case, i, j)) / evidence.scale
        mix.lead = MEMORY * mix.lead + abs(plain_error) - abs(error)
        variance = max(abs(error), LEAST_ERROR)
        for a in range(CLUES):
            mix.covariance[a, a] += DRIFT
            gain[a] = 0.0
            for b in range(CLUES):
                gain[a] += mix.covariance[a, b] * clues[b]
            variance += gain[a] * clues[a]
        for a in range(CLUES):
            mix.shares[a] += gain[a] * error / variance
            for b in range(CLUES):
                mix.covariance[a, b] -= gain[a] * gain[b] / variance


@lean_kernel
def _fill(evidence: Evidence, values: Floats, weights: Floats, cells: Ints) -> None:
    for cell in cells:
        i, j = divmod(cell, len(values))
        values[i, j] = _guess(evidence, _gather_clues(evidence, values, weights, i, j), i, j)


@lean_kernel
def _by_ends(evidence: Evidence, sources: Ints, destinations: Ints, costs: Floats) -> None:
    for k in range(len(costs)):
        _ends_clues(evidence, sources[k], destinations[k])
        costs[k] = _guess(evidence, 0, sources[k], destinations[k])
