"""Events as a sparse matrix, and the convex loss of fixed weights on them."""

import math

import numpy as np
from msgspec.structs import replace
from scipy import sparse

from coolnet_common.arrays import Floats, Ints
from coolnet_common.model.losses import losses, shape_of
from coolnet_common.problem.layout import Layout
from coolnet_common.problem.schema import Loss, Problem


def as_competitor(problem: Problem) -> Problem:
    """The problem for fixed weights: linear in the data's own units, over the listed levels."""
    features = tuple(
        replace(each, limit=None, log_above=None, center=math.exp(each.center), scale=1.0)
        if each.log_above
        else replace(each, limit=None)
        for each in problem.features
    )
    target = replace(problem.target, log_above=None)
    if problem.target.log_above:
        target = replace(target, scale=math.exp(Layout(problem).start[-1]))
    return replace(problem, features=features, target=target)


def competitors_features(problem: Problem, features: Floats) -> Floats:
    """A late level gets no weight, a gap is typical, and a base cost is for typical values."""
    known = features.copy()
    for feature, column in zip(problem.features, known.T, strict=True):
        if feature.levels:
            column[column >= len(feature.levels)] = -1
        else:
            column[np.isnan(column)] = feature.center
            column -= feature.center if problem.structure.has_triangles else 0.0
    return known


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
