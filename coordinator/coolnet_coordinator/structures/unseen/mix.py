"""A running regression of pairs' first costs on their clues, one for each case."""

from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from coolnet_common.arrays import Floats, Ints
from coolnet_common.jit import inner_kernel, lean_kernel
from coolnet_common.jit.views import Handle
from coolnet_coordinator.structures.base import records
from coolnet_coordinator.structures.unseen.clues import (
    ARRIVING,
    CASES,
    CLUES,
    HAS_DETOUR,
    HAS_REVERSE,
    LEAVING,
    REVERSE,
    Evidence,
    gather,
    gather_ends,
)

PRIOR, LEVEL_PRIOR = 0.2, 0.03  # the variance of a clue's coefficient at first
PROCESS_NOISE = 1e-4  # and what each first event adds to it, as the clues change meanwhile
LEAST_ERROR = 0.3  # smaller errors count as their square, and larger ones as they are
LEAST_LEAD = 2.0  # that a mix needs to be used, in scales
MEMORY = 0.998  # of a mix's lead, at each first event

_CASE = np.dtype(
    [
        ("coefficients", "f8", CLUES),
        ("covariance", "f8", (CLUES, CLUES)),
        ("lead", "f8"),  # by how much it has predicted better than the plain start
    ]
)


class Mix(NamedTuple):
    start: float
    upper: float
    follow: bool  # the plain start is the reverse pair's cost, if that was seen
    cases: NDArray[np.void]

    @classmethod
    def first(cls, start: float, upper: float, follow: bool) -> "Mix":
        cases = records(CASES, _CASE)
        cases["coefficients"][:, [LEAVING, ARRIVING]] = 1.0
        cases["coefficients"][HAS_REVERSE::HAS_DETOUR, REVERSE] = follow
        cases["covariance"] = np.diag([LEVEL_PRIOR] + [PRIOR] * (CLUES - 1))
        return cast(Mix, Handle(cls(start, upper, follow, cases)))


@lean_kernel
def learn(mix: Mix, evidence: Evidence, cells: Ints, clues: Floats, gain: Floats) -> None:
    """Recursive least squares, reweighted so that it tends to the least absolute error.

    Here and below, `clues` and `gain` are scratch.
    """
    for cell in cells:
        i, j = divmod(cell, len(evidence.values))
        case = gather(evidence, i, j, clues)
        fit, cost = mix.cases[case], evidence.values[i, j]
        error = (cost - _mixed(mix, evidence, case, clues)) / evidence.scale
        plain_error = (cost - _plain(mix, evidence, case, i, j)) / evidence.scale
        fit.lead = MEMORY * fit.lead + abs(plain_error) - abs(error)
        variance = max(abs(error), LEAST_ERROR)
        for a in range(CLUES):
            fit.covariance[a, a] += PROCESS_NOISE
            gain[a] = 0.0
            for b in range(CLUES):
                gain[a] += fit.covariance[a, b] * clues[b]
            variance += gain[a] * clues[a]
        for a in range(CLUES):
            fit.coefficients[a] += gain[a] * error / variance
            for b in range(CLUES):
                fit.covariance[a, b] -= gain[a] * gain[b] / variance


@lean_kernel
def fill(mix: Mix, evidence: Evidence, cells: Ints, clues: Floats) -> None:
    for cell in cells:
        i, j = divmod(cell, len(evidence.values))
        evidence.values[i, j] = _guess(mix, evidence, gather(evidence, i, j, clues), i, j, clues)


@lean_kernel
def guess_by_ends(
    mix: Mix, evidence: Evidence, sources: Ints, destinations: Ints, clues: Floats, costs: Floats
) -> None:
    for k in range(len(costs)):
        gather_ends(evidence, sources[k], destinations[k], clues)
        costs[k] = _guess(mix, evidence, 0, sources[k], destinations[k], clues)


@inner_kernel
def _guess(mix: Mix, evidence: Evidence, case: int, i: int, j: int, clues: Floats) -> float:
    leads = mix.cases[case].lead > LEAST_LEAD
    cost = _mixed(mix, evidence, case, clues) if leads else _plain(mix, evidence, case, i, j)
    return min(max(cost, 0.0), mix.upper)


@inner_kernel
def _mixed(mix: Mix, evidence: Evidence, case: int, clues: Floats) -> float:
    coefficients, total = mix.cases[case].coefficients, 0.0
    for clue in range(CLUES):
        total += coefficients[clue] * clues[clue]
    return float(evidence.centre[0] + evidence.scale * total)


@inner_kernel
def _plain(mix: Mix, evidence: Evidence, case: int, i: int, j: int) -> float:
    return float(evidence.known[j, i]) if mix.follow and case & HAS_REVERSE else mix.start
