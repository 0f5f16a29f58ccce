"""A task's linear model: from an event's features to the weights they touch, and a prediction."""

import numpy as np

from coolnet_common.arrays import Floats, Ints
from coolnet_common.jit import kernel
from coolnet_common.rules import Rule


@kernel(inline="always")
def scratch(rule: Rule) -> tuple[Ints, Floats]:
    """Return the arrays that `encode` fills."""
    size = (len(rule.features) + 1) * (len(rule.columns) // rule.width)
    return np.empty(size, np.int64), np.empty(size)


@kernel(inline="always")
def encode(rule: Rule, features: Floats, constant: float, columns: Ints, values: Floats) -> None:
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
    for k in range(count + 1, len(columns)):  # the pooled structure's second block
        columns[k], values[k] = columns[k - count - 1] + rule.width, values[k - count - 1]


@kernel(inline="always")
def dot(row: Floats, columns: Ints, values: Floats) -> float:
    total = 0.0
    for k in range(len(columns)):
        total += row[columns[k]] * values[k]
    return total


@kernel
def predict(rule: Rule, row: Floats, features: Floats) -> float:
    """What a task in this state predicts, to the bit as its learner would."""
    columns, values = scratch(rule)
    encode(rule, features, 1.0, columns, values)
    return dot(row, columns, values)
