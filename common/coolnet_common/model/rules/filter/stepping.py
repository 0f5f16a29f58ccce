"""The filter's prediction and step for one task, in the order of docs/learning.md's equations."""

from coolnet_common.arrays import Floats
from coolnet_common.jit import inner_kernel
from coolnet_common.model.bounds import confine
from coolnet_common.model.linear import encode
from coolnet_common.model.rules.base import COUNTER
from coolnet_common.model.rules.filter.adaptation import adapt
from coolnet_common.model.rules.filter.kalman import measurement_update, time_update
from coolnet_common.model.rules.filter.likelihoods import observe, point_prediction
from coolnet_common.model.rules.filter.pairs import allow_leap, hold_loosely
from coolnet_common.model.rules.filter.state import Constants, task_in


@inner_kernel
def predict(rule: Constants, row: Floats, features: Floats, constant: float) -> tuple[float, float]:
    task = task_in(rule.cuts, row)
    encode(rule.terms, features, constant)
    time_update(rule, task, row[COUNTER])
    return point_prediction(rule, task, row[COUNTER])


@inner_kernel
def step(rule: Constants, row: Floats, prediction: float, target: float) -> None:
    task, count = task_in(rule.cuts, row), row[COUNTER]
    unconfirmed = allow_leap(rule, task, target, count)
    observation = observe(rule, task, prediction, target, count)
    variance = measurement_update(rule, task, observation)
    adapt(rule, task, observation, variance, count)
    hold_loosely(rule, task, unconfirmed)


@inner_kernel
def keep_in_bounds(rule: Constants, row: Floats) -> None:
    task = task_in(rule.cuts, row)
    confine(rule.bounds, task.weights, task.precisions)
