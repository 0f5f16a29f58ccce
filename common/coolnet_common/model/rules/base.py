"""What a learner needs of a problem, the paper's step, and a learner's own projection on S_z.

That step and the one in `adaptive.py` both go by gradient / precision, and the coordinator projects
in the metric of those same precisions (Q), as the paper's Lemmas 2 and 3 ask of a step size.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from coolnet_common.arrays import Floats, Indices, Ints
from coolnet_common.jit import brief_kernel, kernel, lean_kernel
from coolnet_common.model.losses import LOGISTIC, SQUARED, Shape, shape_of, slope
from coolnet_common.problem.layout import Layout
from coolnet_common.problem.schema import Problem

# The precisions that the adaptive rule starts with, for features and targets of unit scale.
SLOPE_PRIOR = 4.0  # times the square root of the number of terms in a prediction
INTERCEPT_PRIOR = 1 / 3
OWN_SLOPE_PRIOR = 16.0  # times the number of terms, for a slope that adds to a common one
RELATED_INTERCEPT_PRIOR = 2.5  # where tasks have some weights in common and some their own

LARGEST = 1e120  # no step is longer, so one wild event cannot overflow a projection

_FEATURE = np.dtype([("column", np.int64), ("categorical", np.int64), ("center", np.float64)])
_COLUMN = np.dtype(
    [(name, np.float64) for name in ("lower", "upper", "start", "prior", "standardise")]
    + [("pooled", np.int64), ("own", np.int64)]  # its precision is pooled; it is a task's own part
)


class Rule(NamedTuple):
    """All that a learner needs of a problem. `columns` has an entry per stored weight."""

    loss: Shape
    paper: bool
    eta: float
    scale: float
    width: int
    radius: float
    bounded: bool
    features: NDArray[Any]
    columns: NDArray[Any]


def rule_of(problem: Problem, layout: Layout) -> Rule:
    features = np.zeros(len(problem.features), _FEATURE)
    spans = [len(feature.levels) or 1 for feature in problem.features]
    features["column"] = np.cumsum(spans) - spans
    features["categorical"] = [bool(feature.levels) for feature in problem.features]
    features["center"] = layout.centers[features["column"]]

    paper, width, terms = problem.rule.name == "paper", layout.width, len(features) + 1
    columns = np.zeros(layout.size, _COLUMN)
    columns["lower"], columns["upper"], columns["start"] = layout.lower, layout.upper, layout.start
    spreads = np.tile(layout.scales**2, layout.blocks)
    columns["standardise"] = 1 / spreads
    columns["prior"][:width] = SLOPE_PRIOR * math.sqrt(terms)
    columns["prior"][width:] = OWN_SLOPE_PRIOR * terms
    columns["prior"][width - 1 :: width] = (
        RELATED_INTERCEPT_PRIOR if layout.partly_shared else INTERCEPT_PRIOR
    )
    columns["own"] = layout.partly_shared & ~layout.shared
    columns["prior"] = 1.0 if paper else columns["prior"] * spreads
    columns["pooled"] = layout.shared & (not paper and math.isinf(layout.radius))

    loss = shape_of(problem.loss)
    eta = problem.rule.eta or layout.diameter / gradient_bound(loss, layout)
    scale = 1.0 if loss.kind == LOGISTIC else layout.target_scale
    bounded = bool(np.isfinite([layout.lower, layout.upper]).any() or problem.weights.radius)
    return Rule(loss, paper, eta, scale, width, layout.radius, bounded, features, columns)


def gradient_bound(loss: Shape, layout: Layout) -> float:
    """The paper's ‖g_max‖, taking features to be of their typical size."""
    length = float(np.linalg.norm(layout.scales))
    steepest = 2 * layout.diameter * length if loss.kind == SQUARED else max(loss.below, loss.above)
    return steepest * length or 1.0


def first_row(rule: Rule, layout: Layout) -> Floats:
    """The state of a task that has seen nothing."""
    row = np.zeros(layout.row_size)
    row[layout.weights] = layout.start
    row[layout.precisions] = rule.columns["prior"] * rule.columns["pooled"]
    row[layout.size] = 1.0  # the noise, relative to the target's scale
    return row


@kernel(inline="always")
def paper_step(
    rule: Rule, row: Floats, columns: Indices, values: Floats, prediction: float, target: float
) -> None:
    """w̃ = w − η/√τ · g, with Q = √τ."""
    root = math.sqrt(row[-1])
    step = rule.eta / root * slope(rule.loss, prediction, target)
    for k in range(len(columns)):
        if values[k]:
            row[columns[k]] -= min(max(step * values[k], -LARGEST), LARGEST)
    for column in range(len(rule.columns)):
        row[len(row) // 2 + column] = root


@lean_kernel
def confine(rule: Rule, row: Floats) -> None:
    """Project a task's weights on S_z, a box or a ball, in the metric of its precisions."""
    size, precisions = len(rule.columns), row[len(row) // 2 :]
    for column in range(size):
        entry = rule.columns[column]
        row[column] = min(max(row[column], entry["lower"]), entry["upper"])
    if math.isinf(rule.radius):
        return
    # The answer is w·Q/(Q + λ). Newton's method on 1/‖w(λ)‖ climbs to λ without overshooting.
    multiplier = 0.0
    for _ in range(100):
        squares = decline = 0.0
        for column in range(size):
            precision = max(precisions[column], rule.columns[column]["prior"])
            weight = row[column] * precision / (precision + multiplier)
            squares += weight * weight
            decline += weight * weight / (precision + multiplier)
        excess = math.sqrt(squares) / rule.radius - 1
        if excess <= 1e-14:
            break
        multiplier += excess * (squares / decline)
    if multiplier:
        for column in range(size):
            precision = max(precisions[column], rule.columns[column]["prior"])
            row[column] *= precision / (precision + multiplier)


@brief_kernel
def confine_all(rule: Rule, rows: Floats, tasks: Ints) -> None:
    for task in tasks:
        confine(rule, rows[task])
