"""The solver's loop: scan for broken triangles, hold them, mend them, and certify the result."""

from collections.abc import Callable

import numpy as np

from coolnet_common.arrays import Ints
from coolnet_common.jit import inner_kernel, lean_kernel
from coolnet_coordinator.structures.triangles.ascent import SWEEPS_PER_STRIDE, ascend
from coolnet_coordinator.structures.triangles.certificate import (
    measure,
    rounding_gap,
    shorten,
    shortening_cost,
)
from coolnet_coordinator.structures.triangles.direct import solve_held
from coolnet_coordinator.structures.triangles.scan import scan
from coolnet_coordinator.structures.triangles.working_set import extend, forget, shuffle
from coolnet_coordinator.structures.triangles.workspace import (
    MAX_RANK,
    Workspace,
    begin,
    list_modified,
    publish,
)

Progress = Callable[[float], object]

DIRECT_WORK = 3_000_000
"""The direct method hands over to ascent after about this many multiply-adds."""

MAX_ROUNDS = 2_000
"""The work limit: ascent stops after this many rounds of sweeps and a scan."""

EARLY_ROUNDS = 6
"""After these the working set changes slowly, and a round sweeps it in two orders for each scan."""

# Costs in sides scanned. A round spends about as long on its sweeps as on everything else.
ROUND_COST, TRIANGLE_COST, MAX_STRIDES = 20_000, 15, 32


@lean_kernel
def project_directly(
    work: Workspace, changed: Ints, gap: float, modified: Ints
) -> tuple[int, float]:
    """Start a projection, and finish it if few triangles bind.

    Return how much of `modified` was filled and the gap reached, or −1 if ascent must go on from
    here.
    """
    begin(work, changed)
    publish(work)
    scan(work)
    extend(work)
    budget = DIRECT_WORK
    while work.counts[0].triangles <= 16 * MAX_RANK:
        budget = solve_held(work, budget)
        if budget == 0:
            break
        publish(work)
        budget -= scan(work)
        if shortening_cost(work) <= gap or extend(work) == 0:
            reached, least = certify(work)
            if reached <= max(gap, least):
                return list_modified(work, modified), reached
            publish(work)
            scan(work)
            if extend(work) == 0:
                break
    return -1, np.inf


def project_by_ascent(work: Workspace, gap: float, progress: Progress | None = None) -> float:
    """Finish what `project_directly` began. Leave a feasible matrix and return its gap."""
    random = np.random.default_rng(0)
    strides, age, optimism = 1, 0, 1.0
    for rounds in range(MAX_ROUNDS):
        for _ in range(1 if rounds < EARLY_ROUNDS else 2):
            shuffle(work, random)
            age, slack, load = ascend(work, strides, age)
        publish(work)
        scan_cost = scan(work)
        # A certificate takes several scans, so it waits for a forecast that costs none.
        forecast = max(shortening_cost(work) + slack, 0.0)
        if forecast * optimism <= max(gap, rounding_gap(work, load)):
            reached, least = certify(work)
            if reached <= max(gap, least):
                return reached
            optimism = reached / forecast if forecast else optimism
            publish(work)
            scan(work)
        if progress:
            progress(forecast * optimism)
        forget(work)
        extend(work)
        stride_cost = SWEEPS_PER_STRIDE * TRIANGLE_COST * (int(work.counts["triangles"][0]) + 1)
        strides = min(1 + (ROUND_COST + scan_cost) // stride_cost, MAX_STRIDES)
    return certify(work)[0]


@inner_kernel
def certify(work: Workspace) -> tuple[float, float]:
    """After a scan, replace the matrix by its shortest-path closure, and `measure` that."""
    while shorten(work):
        scan(work)
    return measure(work)
