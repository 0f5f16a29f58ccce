"""From a problem to the filter's constants, and to the row that a task starts with."""

import math
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coolnet_common.arrays import Bools, Floats, Ints
from coolnet_common.model.bounds import bounds_of
from coolnet_common.model.linear import terms_of
from coolnet_common.model.losses import LOGISTIC, Shape, shape_of
from coolnet_common.model.rules.filter import parts, prices, state
from coolnet_common.model.rules.filter.state import INTERCEPT, LEVEL, SLOPE, Sizes, task_in
from coolnet_common.model.rules.filter.step import Constants, Pricing
from coolnet_common.problem.layout import Layout
from coolnet_common.problem.schema import Problem

# The first guesses where the problem gives none. All but `own_slopes` are then learned.
GUESSES = {
    "noise": 0.3,
    "drift": 0.01,
    "level_drift": 0.001,
    "own_intercept": 0.5,
    "own_slopes": 0.02,
}
PRICE_GUESSES = GUESSES | {"drift": 0.001, "own_intercept": 1.0}  # answers hardly reveal a drift
SLOPE_DRIFT = 1e-6
TIDE_RATE = 0.003

# The variance of a weight of each kind where nothing else speaks for it: of a common part, or of an
# own part that has none beside it.
_BROAD = np.array([1.0, 0.3, 1.0])
_BESIDE_BASE_COST = 0.2  # the pair explains most of a cost, so less is expected of a slope


def guess(problem: Problem, key: str) -> float:
    usual = PRICE_GUESSES if problem.loss.name == "posted-price" else GUESSES
    return getattr(problem.rule, key) or usual[key]


def believed(problem: Problem, rule: Constants, common: Floats) -> dict[str, float]:
    """What a coordinator's guesses have become, as the keys of a problem's [rule]."""
    learned = parts_of_row(rule, common).statistics
    _, level_drift, drift = np.exp(learned[state.DRIFT : state.DRIFT + 3]).clip(1e-3)
    guesses = {"noise": learned[state.NOISE], "own_intercept": learned[state.NOVELTY]}
    guesses["drift"] = drift
    if problem.features:
        guesses["own_slopes"] = guess(problem, "own_slopes")
    if any(feature.levels for feature in problem.features):
        guesses["level_drift"] = level_drift
    return guesses


def priors(problem: Problem, layout: Layout) -> Floats:
    """The broad variance of each weight."""
    kinds, strides = _kinds(problem, layout)
    variances: Floats = _BROAD[kinds] * strides
    if layout.metric:
        variances[kinds == SLOPE] *= _BESIDE_BASE_COST
    return variances


def constants_of(problem: Problem, layout: Layout) -> Constants:
    columns = np.zeros(layout.width, state.COLUMN)
    columns["kind"], columns["stride"] = _kinds(problem, layout)
    columns["start"], broad = layout.start, priors(problem, layout)
    # An independent task has both parts too, though no round ever pools them.
    both = problem.structure.name in ("pooled", "independent")
    common = both | (layout.shared & (layout.averaged or layout.metric))
    narrow = np.where(columns["kind"] == INTERCEPT, 1.0, guess(problem, "own_slopes"))
    columns["own_prior"] = narrow * columns["stride"] if both else np.where(common, 0.0, broad)

    if layout.metric:  # a base cost is that of each category's first level, which has no weight
        common[layout.offsets[:-1][columns["kind"][layout.offsets[:-1]] == LEVEL]] = False

    dense = _dense(problem, layout, common)
    order = np.append(dense, np.setdiff1d(np.flatnonzero(common), dense))
    columns["common"] = -1
    columns["common"][order] = np.arange(len(order))

    loss, terms = shape_of(problem.loss), terms_of(problem, layout)
    pricing = _pricing(problem, loss)
    lineage = parts.PARTS + len(problem.tasks.columns) if both and problem.tasks.crossed else 0
    sizes = Sizes(layout.width, len(order) + prices.BIASES * pricing.earning, len(dense), lineage)
    return Constants(
        loss=loss,
        scale=1.0 if loss.kind == LOGISTIC else layout.target_scale,
        knee=problem.target.log_above or 0.0,
        anchored=layout.averaged and bool(columns["own_prior"][-1]),
        tidal=bool(common[-1]) and not layout.bounded,
        metric=layout.metric,
        pricing=pricing,
        sizes=sizes,
        cuts=sizes.cuts,
        columns=columns,
        dense=dense,
        terms=terms,
        bounds=bounds_of(layout, 1 / broad),
        event=np.zeros(1, state.EVENT),
        variances=terms.values.copy(),
        left=np.zeros(len(dense)),
        gives=np.zeros(len(dense)),
        leans=np.zeros(2 * len(_BROAD)),
    )


def first_row(problem: Problem, layout: Layout, rule: Constants) -> Floats:
    row = np.zeros(rule.sizes.row)
    task = parts_of_row(rule, row)
    task.weights[:] = layout.start
    drifts = [SLOPE_DRIFT, guess(problem, "level_drift"), guess(problem, "drift")]
    task.statistics[state.DRIFT : state.DRIFT + len(drifts)] = np.log(drifts)
    task.statistics[state.TIDE_RATE] = math.log(TIDE_RATE)
    task.statistics[state.NOISE] = guess(problem, "noise")
    task.statistics[state.NOVELTY] = guess(problem, "own_intercept")
    task.statistics[state.HIGHEST] = layout.start[-1] + 2 * rule.scale if rule.knee else 0.0
    task.statistics.clip(state.LEAST, state.MOST, out=task.statistics)

    variances, common = np.full(rule.sizes.common, prices.PRIOR), rule.columns["common"]
    variances[common[common >= 0]] = priors(problem, layout)[common >= 0]
    task.covariance[diagonal(rule.sizes.dense)] = variances[: rule.sizes.dense]
    task.firmness[:] = 1 / variances[rule.sizes.dense :]
    task.lineage[parts.PARTS :] = -1
    return row


def parts_of_row(rule: Constants, row: Floats) -> state.Task:
    return task_in(rule.cuts, row)


def diagonal(side: int) -> Ints:
    """The cells of a packed matrix's diagonal."""
    return np.arange(1, side + 1).cumsum() - 1


def _kinds(problem: Problem, layout: Layout) -> tuple[Ints, Floats]:
    """Each weight's kind, and its unit of variance. The slopes divide one unit among them."""
    each = [LEVEL if feature.levels else SLOPE for feature in problem.features]
    kinds = np.repeat([*each, INTERCEPT], np.diff(layout.offsets, append=layout.width))
    return kinds, np.where(kinds == SLOPE, 1 / max(len(each), 1), 1.0) / layout.scales**2


def _dense(problem: Problem, layout: Layout, common: Bools) -> NDArray[Any]:
    """The intercept, the numbers, then the smallest categories' listed levels, while they fit."""
    groups = [
        np.arange(start, start + (len(feature.levels) or 1))
        for feature, start in zip(problem.features, layout.offsets, strict=False)
    ]
    dense: list[int] = []
    for group in sorted([np.array([layout.width - 1]), *groups], key=len):
        if len(dense) + common[group].sum() <= (problem.rule.dense or 1):
            dense += group[common[group]].tolist()
    return np.array(dense, np.int64)


def _pricing(problem: Problem, loss: Shape) -> Pricing:
    utility, delta = problem.loss.utility, problem.loss.delta
    quantile = min(max(loss.below / (loss.below + loss.above), 1e-6), 1 - 1e-6)
    markup = NormalDist().inv_cdf(quantile)
    return Pricing(
        utility or math.inf, bool(utility and not delta), markup, problem.coordination.seed
    )
