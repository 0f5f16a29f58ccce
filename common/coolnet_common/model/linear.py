"""A task's linear model: from an event's features to the weights they touch, and a prediction."""

import numpy as np

from coolnet_common.arrays import Floats, Indices
from coolnet_common.jit import brief_kernel, kernel
from coolnet_common.model.rules.base import Rule


def scratch(rule: Rule) -> tuple[Indices, Floats, Floats]:
    """Return the two arrays that `encode` fills, and a third as long."""
    size = (len(rule.features) + 1) * (len(rule.columns) // rule.width)
    return np.empty(size, np.uint32), np.empty(size), np.empty(size)


@kernel(inline="always")
def encode(rule: Rule, features: Floats, constant: float, columns: Indices, values: Floats) -> None:
    """Write an event as a sparse vector. `constant` multiplies the intercept."""
    count = len(features)
    for k in range(count):
        feature = rule.features[k]
        if feature["categorical"]:
            columns[k] = feature["column"] + max(int(features[k]), 0)
            values[k] = features[k] >= 0
        else:
            columns[k] = feature["column"]
            values[k] = features[k] - constant * feature["center"]
    columns[count], values[count] = rule.width - 1, constant
    own_columns, own_values = columns[count + 1 :], values[count + 1 :]
    for k in range(len(own_columns)):  # the pooled structure's second block
        own_columns[k], own_values[k] = columns[k] + rule.width, values[k]


@kernel(inline="always")
def dot(row: Floats, columns: Indices, values: Floats) -> float:
    total = 0.0
    for k in range(len(columns)):
        total += row[columns[k]] * values[k]
    return total


def predict(rule: Rule, row: Floats, features: Floats) -> float:
    """What a task in this state predicts, to the bit as its learner would."""
    return _predict(rule, row, features, *scratch(rule)[:2])


@brief_kernel
def _predict(rule: Rule, row: Floats, features: Floats, columns: Indices, values: Floats) -> float:
    encode(rule, features, 1.0, columns, values)
    return dot(row, columns, values)
