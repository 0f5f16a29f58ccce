"""Minimise Σ precision (x − target)² over the seen pairs, so that none exceeds a detour.

The constraints are Aᵀx ≤ 0, far too many to list, so shortest paths find those that are broken.
At duals λ ≥ 0 the Lagrangian is least at the iterate x = target − Aλ / precision. Hildreth's method
maximises the dual function over each λ in turn, here with Nesterov's momentum and restarts.
"""

import numpy as np

from coolnet_common.arrays import Floats
from coolnet_common.jit import inner_kernel, lean_kernel
from coolnet_coordinator.structures.paths.detours import ZERO, Detours
from coolnet_coordinator.structures.paths.graph import Graph

MAX_PASSES = 2_000  # the work limit
ROUNDING = 16  # steps of the grid by which rounding may leave a cost off
SHUFFLES = 2  # in a pass: in any fixed order, momentum is unstable
STRIDES, SWEEPS = 2, 4  # strides in one order, and sweeps between two checks for overshoot


def project_seen(
    graph: Graph, targets: Floats, precisions: Floats, gap: float
) -> tuple[Floats, float, Floats | None]:
    """Return the shortest paths at the iterate, and the duality gap if each edge takes its own.

    If the work limit came first, also return costs to keep instead, since cutting edges down to
    their shortest paths heeds no precision. They are the iterate, if that has made progress: for
    every feasible z, ‖x − z‖² ≤ ‖target − z‖² − the dual function.
    """
    detours, random = Detours.of_bounds(targets, graph.upper), np.random.default_rng(0)
    targets, variances = np.append(targets, [0.0, graph.upper]), np.append(1 / precisions, [0, 0])
    iterate, last_iterate, age = targets.copy(), targets.copy(), 0
    for passes in range(MAX_PASSES + 1):
        lengths = graph.on_grid(iterate)
        distances = graph.distances(lengths)
        feasible = np.append(distances.flat[graph.cells], targets[ZERO:])
        reached, least = _duality_gap(detours, targets, variances, feasible, graph.grid)
        if not reached > max(gap, least):  # a gap that is not a number ends the search too
            return distances, reached, None
        if passes < MAX_PASSES:
            detours = detours.renewed(graph, lengths, distances)
            for _ in range(SHUFFLES):
                detours = detours.chosen(random.permutation(len(detours.duals)))
                age = _ascend(detours, iterate, last_iterate, variances, age)
    dual_function = (precisions * (feasible - targets)[:ZERO] ** 2).sum() - reached
    return distances, reached, lengths if dual_function >= 0 else graph.on_grid(targets)


def _duality_gap(
    detours: Detours, targets: Floats, variances: Floats, feasible: Floats, grid: float
) -> tuple[float, float]:
    """Return the gap at `feasible`, and the least gap that rounding allows.

    At y it is Σ precision (y − x)² + 2 Σ λ slack(y). No term is negative, so nothing cancels, and x
    is rebuilt from the duals, so no drift in the iterate can make the gap too small.
    """
    forces = np.zeros(len(targets))
    slack = _pull(detours, feasible, forces)
    moves = (feasible - targets - variances * forces)[:ZERO]
    errors = np.maximum(ROUNDING * grid, 1e-12 * np.abs(targets[:ZERO]))
    least = (errors**2 / variances[:ZERO]).sum() + 4 * ROUNDING * grid * detours.duals.sum()
    return float((moves**2 / variances[:ZERO]).sum() + 2 * slack), float(least)


@lean_kernel
def _pull(detours: Detours, feasible: Floats, forces: Floats) -> float:
    """Add −Aλ to `forces`, and return Σ λ slack."""
    slack = 0.0
    for c, dual in enumerate(detours.duals):
        slack += dual * max(-_excess(detours, c, feasible), 0.0)
        forces[detours.edges[detours.starts[c]]] -= dual
        for k in range(detours.starts[c] + 1, detours.starts[c + 1]):
            forces[detours.edges[k]] += dual
    return slack


@lean_kernel
def _ascend(detours: Detours, x: Floats, last_x: Floats, variances: Floats, age: int) -> int:
    """`age` counts the sweeps since momentum last restarted. Return the new age."""
    for _ in range(STRIDES):
        for _ in range(SWEEPS):
            _sweep(detours, x, last_x, variances, age / (age + 3))
            age += 1
        gain = 0.0  # the last sweep's, in the dual function; summed from differences
        for c, dual in enumerate(detours.duals):
            gain += 2 * (dual - detours.last_duals[c]) * _excess(detours, c, x)
        for edge in range(len(x) + ZERO):
            gain += (x[edge] - last_x[edge]) ** 2 / variances[edge]
        if gain < 0:
            age = 0
    return age


@inner_kernel
def _sweep(detours: Detours, x: Floats, last_x: Floats, variances: Floats, momentum: float) -> None:
    """Extrapolate the duals and the iterate, then maximise over each dual in turn."""
    starts, edges, duals, last_duals = detours
    for edge in range(len(x)):
        x[edge], last_x[edge] = x[edge] + momentum * (x[edge] - last_x[edge]), x[edge]
    for c in range(len(duals)):
        dual, curvature = duals[c] + momentum * (duals[c] - last_duals[c]), 0.0
        for k in range(starts[c], starts[c + 1]):
            curvature += variances[edges[k]]
        step = max(_excess(detours, c, x) / curvature, -dual)
        last_duals[c], duals[c] = duals[c], dual + step
        x[edges[starts[c]]] -= step * variances[edges[starts[c]]]
        for k in range(starts[c] + 1, starts[c + 1]):
            x[edges[k]] += step * variances[edges[k]]


@inner_kernel
def _excess(detours: Detours, c: int, x: Floats) -> float:
    """By how much a constraint's long edge exceeds its detour."""
    excess: float = x[detours.edges[detours.starts[c]]]
    for k in range(detours.starts[c] + 1, detours.starts[c + 1]):
        excess -= x[detours.edges[k]]
    return excess
