"""The scale on which each model is linear: the target, its square root, or log(1 + y / c).

The last two keep the sign of a negative target.
"""

import math

from coolnet_common.jit import inner_kernel
from coolnet_common.jit.lanes import Lanes, exp, fabs, get, maximum, minimum, where
from coolnet_common.model.rules.series.state import (
    CORRECTION,
    LARGEST,
    LINK,
    NEGATIVES,
    OFFSET,
    SIZE,
    Constants,
    Task,
)
from coolnet_common.model.rules.series.tuning import PLAIN, ROOT

_HEADROOM = 7.0  # a logarithm is cut at e^7 times the largest target, so that all stays finite


@inner_kernel
def by_link(
    rule: Constants, plain: Lanes | float, root: Lanes | float, log: Lanes | float
) -> Lanes:
    """For each model, the one of three values that goes with its link."""
    links = get(rule.models, LINK)
    return where(links - ROOT, log, where(links - PLAIN, root, plain))


@inner_kernel
def linked(rule: Constants, task: Task, target: float) -> Lanes:
    root = math.copysign(math.sqrt(abs(target)), target)
    log = math.copysign(math.log1p(abs(target) / task.facts[OFFSET]), target) if target else 0.0
    return by_link(rule, target, root, log)


@inner_kernel
def unlinked(rule: Constants, task: Task, value: Lanes) -> Lanes:
    """The inverse of `linked`, but not below 0 if no target has been."""
    offset = task.facts[OFFSET]
    most = math.log1p(task.facts[LARGEST] / offset) + _HEADROOM if offset else 0.0
    grown = (exp(minimum(fabs(value), most)) - 1) * where(value, offset, -offset)
    median = by_link(rule, value, value * fabs(value), grown)
    return median if task.facts[NEGATIVES] else maximum(median, 0.0)


@inner_kernel
def as_mean(rule: Constants, task: Task, median: Lanes) -> Lanes:
    """Add what the link's curvature hides of the mean: a smearing estimate, after Duan (1983)."""
    factor = by_link(rule, 0.0, 1.0, fabs(median) + task.facts[OFFSET])
    return median + get(task.records, CORRECTION) * factor * where(0 - median, -1.0, 1.0)


@inner_kernel
def curvature(rule: Constants, error: Lanes) -> Lanes:
    """What one error says of κ: the part of its inverse link that is not linear in it."""
    exponent = minimum(error, _HEADROOM)
    return by_link(rule, 0.0, error * error, exp(exponent) - 1 - exponent)


@inner_kernel
def unit_of(rule: Constants, task: Task) -> Lanes:
    """A state over this is relative to its task's size, so that tasks of any size can be pooled."""
    return by_link(rule, task.facts[SIZE], math.sqrt(task.facts[SIZE]), 1.0)
