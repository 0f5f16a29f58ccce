"""Events as a sparse matrix, and the convex loss of fixed weights on them."""

import numpy as np
from scipy import sparse

from coolnet_common.arrays import Floats, Ints
from coolnet_common.model.losses import losses, shape_of
from coolnet_common.problem.schema import Loss, Problem


def design_matrix(problem: Problem, tasks: Ints, features: Floats, count: int) -> sparse.csr_array:
    """Times the weights of `count` tasks, end to end, this gives each event's prediction."""
    spans = np.array([len(feature.levels) or 1 for feature in problem.features] + [1])
    categorical = np.array([bool(feature.levels) for feature in problem.features] + [False])
    given = np.column_stack([features, np.ones(len(tasks))])
    columns = spans.cumsum() - spans + np.where(categorical, given, 0).clip(0).astype(np.int64)
    columns += spans.sum() * tasks[:, None]
    values = np.where(categorical, given >= 0, given)
    starts = np.arange(len(tasks) + 1) * len(spans)
    shape = (len(tasks), int(count * spans.sum()))
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=shape)


def convex_losses(loss: Loss, predictions: Floats, targets: Floats) -> Floats:
    """The loss that the learners descend. It is the scored one, but a refusal counts u / Δ."""
    each = losses(loss, predictions, targets)
    if loss.name == "posted-price":
        each *= np.where(predictions < targets, shape_of(loss).below, 1.0)
    return each
