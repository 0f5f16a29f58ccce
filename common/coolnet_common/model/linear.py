"""A task's linear model: from an event's features to the weights they touch, and a prediction."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from coolnet_common.arrays import Floats, Indices
from coolnet_common.jit import inner_kernel
from coolnet_common.model.links import to_link
from coolnet_common.problem.layout import Layout
from coolnet_common.problem.schema import Problem

_FEATURE = np.dtype(
    [("column", np.int64), ("categorical", np.int64), ("center", np.float64), ("knee", np.float64)]
)


class Terms(NamedTuple):
    """How events are read, and room for one: it puts `values` on the weights at `columns`."""

    features: NDArray[Any]
    width: int
    columns: Indices
    values: Floats


def terms_of(problem: Problem, layout: Layout, blocks: int = 1) -> Terms:
    """With two `blocks` of weights, a prediction is the sum of what each gives."""
    features = np.zeros(len(problem.features), _FEATURE)
    features["column"] = layout.offsets[:-1]
    features["categorical"] = [bool(feature.levels) for feature in problem.features]
    features["center"] = layout.centers[features["column"]]
    features["knee"] = [feature.log_above or 0.0 for feature in problem.features]
    size = (len(features) + 1) * blocks
    return Terms(features, layout.width, np.zeros(size, np.uint32), np.zeros(size))


@inner_kernel
def encode(terms: Terms, features: Floats, constant: float) -> None:
    """Write an event as a sparse vector. `constant` multiplies the intercept."""
    count, columns, values = len(features), terms.columns, terms.values
    for k in range(count):
        feature = terms.features[k]
        if feature["categorical"]:
            columns[k] = feature["column"] + max(int(features[k]), 0)
            values[k] = features[k] >= 0
        else:  # a missing number counts as a typical one
            columns[k] = feature["column"]
            centered = to_link(features[k], feature["knee"]) - constant * feature["center"]
            values[k] = 0.0 if math.isnan(centered) else centered
    columns[count], values[count] = terms.width - 1, constant
    own_columns, own_values = columns[count + 1 :], values[count + 1 :]
    for k in range(len(own_columns)):
        own_columns[k], own_values[k] = columns[k] + terms.width, values[k]


@inner_kernel
def dot(terms: Terms, weights: Floats) -> float:
    """The prediction for the event last encoded."""
    total = 0.0
    for k in range(len(terms.columns)):
        total += weights[terms.columns[k]] * terms.values[k]
    return total


def uncentered(layout: Layout, weights: Floats) -> Floats:
    """Move each row's intercept, in place, to where all features are zero.

    A pair's base cost stays that of typical features, for which the triangles hold.
    """
    if layout.metric:
        return weights
    for column in np.flatnonzero(layout.centers):  # not a matrix product, whose bits vary
        weights[:, -1] -= weights[:, column] * layout.centers[column]
    return weights
