"""Minimising a stream's total loss over fixed weights, with Clarabel."""

import clarabel
import numpy as np
from scipy import sparse
from scipy.special import expit

from coolnet_common.arrays import Floats
from coolnet_common.errors import CoolnetError
from coolnet_common.model.losses import LOGISTIC, SQUARED, Shape, losses, shape_of
from coolnet_common.problem.layout import Layout
from coolnet_common.problem.schema import Loss
from coolnet_coordinator.structures.cones import Cones

_FAR = 1e4  # in scales: Clarabel loses its accuracy to such limits, so they wait until they bind
_NEWTON_STEPS = 100
_SETTLED = 1e-8  # nats an event: Newton's method stops when a step gains less


def best_fit(
    loss: Loss,
    layout: Layout,
    scales: Floats,
    design: sparse.csr_array,
    targets: Floats,
    cones: Cones,
) -> Floats:
    """Return the weights within `cones` that lose least. It is solved for weights of unit size."""
    shape = shape_of(loss)
    usual = min(layout.target_scale, float(np.abs(targets).mean()) or 1.0)
    scale = 1.0 if shape.kind == LOGISTIC else usual
    units = sparse.diags_array(1 / scales)
    design, targets = sparse.csr_array(design @ units), targets / scale
    cones = cones.over(sparse.csr_array(cones.matrix @ units), cones.limits / scale)
    shape = shape._replace(epsilon=shape.epsilon / scale)

    def within(cones: Cones) -> Floats:
        if shape.kind == SQUARED:
            return _minimise(design.T @ design, -(design.T @ targets), cones)
        if shape.kind == LOGISTIC:
            return _logistic(loss, design, targets, cones)
        return _piecewise(shape, design, targets, cones)

    near = cones.excess(np.zeros(len(scales))) > -_FAR
    weights = within(cones.subset(near))
    if (cones.excess(weights)[~near] > 0).any():
        weights = within(cones)
    return scale * units.diagonal() * weights


def _piecewise(loss: Shape, design: sparse.csr_array, targets: Floats, cones: Cones) -> Floats:
    """A linear program: a variable for each event lies above both slopes of its loss, and zero."""
    (count, size), each = design.shape, -sparse.eye_array(len(targets))
    rows = [[loss.above * design, each], [-loss.below * design, each]]
    limits = [loss.above * (targets + loss.epsilon), -loss.below * (targets - loss.epsilon)]
    if loss.epsilon:
        rows.append([sparse.csr_array(design.shape), each])
        limits.append(np.zeros(count))
    widened = sparse.hstack([cones.matrix, sparse.csr_array((len(cones.limits), count))])
    cones = cones.over(sparse.csr_array(widened), cones.limits).with_inequalities(
        sparse.csr_array(sparse.block_array(rows)), np.concatenate(limits)
    )
    costs = np.repeat([0.0, 1.0], [size, count])
    return _minimise(sparse.csr_array((len(costs), len(costs))), costs, cones)[:size]


def _logistic(loss: Loss, design: sparse.csr_array, labels: Floats, cones: Cones) -> Floats:
    """Newton's method within the cones. It also nears a least loss that no weights attain."""

    def total(weights: Floats) -> float:
        return float(losses(loss, design @ weights, labels).sum())

    size = design.shape[1]
    weights = _minimise(sparse.eye_array(size), np.zeros(size), cones)
    for _ in range(_NEWTON_STEPS):
        chances = expit(design @ weights)
        hessian = design.T @ sparse.diags_array(chances * (1 - chances) + 1e-10) @ design
        around = cones.over(cones.matrix, cones.limits - cones.matrix @ weights)
        step = _minimise(hessian, design.T @ (chances - labels), around)
        best = min((weights + step / 2**halvings for halvings in range(20)), key=total)
        if total(weights) - total(best) < _SETTLED * len(labels):
            break
        weights = best
    return weights


def _minimise(quadratic: sparse.sparray, linear: Floats, cones: Cones) -> Floats:
    """Minimise xᵀ·quadratic·x / 2 + linear·x."""
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    upper_half, matrix = sparse.triu(quadratic, format="csc"), sparse.csc_array(cones.matrix)
    solver = clarabel.DefaultSolver(upper_half, linear, matrix, cones.limits, cones.kinds, settings)
    solution = solver.solve()
    if str(solution.status) not in ("Solved", "AlmostSolved"):
        raise CoolnetError(
            f"the best fixed weights were not found ({solution.status}); bound the weights, or "
            "give --regret a truth file"
        )
    return np.array(solution.x)
