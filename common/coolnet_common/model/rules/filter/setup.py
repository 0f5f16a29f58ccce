"""From a problem to the filter's constants, and to the row that a task starts with."""

import math
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coolnet_common.arrays import Bools, Floats, Ints
from coolnet_common.model.bounds import bounds_of
from coolnet_common.model.linear import terms_of
from coolnet_common.model.losses import LOGISTIC, POSTED_PRICE, Shape, shape_of
from coolnet_common.model.rules.base import LARGEST
from coolnet_common.model.rules.filter import parts, prices, state, tuning
from coolnet_common.model.rules.filter.likelihoods import LOGISTIC_NOISE
from coolnet_common.model.rules.filter.state import (
    CATEGORY,
    INTERCEPT,
    KINDS,
    SLOPE,
    Constants,
    Pricing,
    Scratch,
    Sizes,
    task_in,
)
from coolnet_common.problem.layout import Layout
from coolnet_common.problem.schema import Problem


def guess(problem: Problem, key: str) -> float:
    usual = tuning.GUESSES | (tuning.PRICE_GUESSES if problem.loss.name == "posted-price" else {})
    return getattr(problem.rule, key) or usual[key]


def believed(problem: Problem, rule: Constants, common: Floats) -> dict[str, float]:
    """What a coordinator's guesses have become, as the keys of a problem's [rule]."""
    learned = parts_of_row(rule, common).statistics
    _, level_drift, drift = np.exp(learned[state.LOG_PROCESS_NOISE :][: len(KINDS)]).clip(1e-3)
    guesses = {"noise": learned[state.NOISE], "own_intercept": learned[state.BETWEEN_TASKS]}
    guesses["drift"] = drift
    if problem.features:
        guesses["own_slopes"] = guess(problem, "own_slopes")
    if any(feature.levels for feature in problem.features):
        guesses["level_drift"] = level_drift
    return guesses


def priors(problem: Problem, layout: Layout) -> Floats:
    """The broad variance of each weight."""
    kinds, units = _kinds(problem, layout)
    variances: Floats = np.array(tuning.BROAD_PRIORS)[kinds] * units
    if layout.metric:
        variances[kinds == SLOPE] *= tuning.PAIR_SLOPE_PRIOR
    return variances


def constants_of(problem: Problem, layout: Layout) -> Constants:
    columns = np.zeros(layout.width, state.COLUMN)
    columns["kind"], columns["unit"] = _kinds(problem, layout)
    columns["start"], broad = layout.start, priors(problem, layout)
    # An independent task has both parts too, though no round ever pools them.
    both = problem.structure.name in ("pooled", "independent")
    common = both | (layout.shared & (layout.averaged or layout.metric))
    narrow = np.where(columns["kind"] == INTERCEPT, 1.0, guess(problem, "own_slopes"))
    columns["own_prior"] = narrow * columns["unit"] if both else np.where(common, 0.0, broad)

    if layout.metric:  # a base cost is that of each category's first level, which has no weight
        common[layout.offsets[:-1][columns["kind"][layout.offsets[:-1]] == CATEGORY]] = False

    dense = _dense(problem, layout, common)
    order = np.append(dense, np.setdiff1d(np.flatnonzero(common), dense))
    columns["common"] = -1
    columns["common"][order] = np.arange(len(order))

    loss, terms = shape_of(problem.loss), terms_of(problem, layout)
    pricing = _pricing(problem, loss)
    of_parts = parts.PARTS + len(problem.tasks.columns) if both and problem.tasks.crossed else 0
    shared, knee = len(order) + prices.BIASES * pricing.earning, problem.target.log_above or 0.0
    sizes = Sizes(layout.width, shared, len(dense), of_parts, logarithmic=bool(knee))
    least, most = _ranges()
    return Constants(
        loss=loss,
        fixed_noise=LOGISTIC_NOISE if loss.kind == LOGISTIC else 0.0,
        scale=1.0 if loss.kind == LOGISTIC else layout.target_scale,
        knee=knee,
        compensates=layout.averaged and bool(columns["own_prior"][-1]),
        has_common_level=bool(common[-1]) and not layout.bounded,
        metric=layout.metric,
        leaps=layout.metric and loss.kind not in (LOGISTIC, POSTED_PRICE),
        pricing=pricing,
        sizes=sizes,
        cuts=sizes.cuts,
        columns=columns,
        dense=dense,
        least=least,
        most=most,
        terms=terms,
        bounds=bounds_of(layout, 1 / broad),
        scratch=Scratch(
            event=np.zeros(1, state.EVENT),
            variances=terms.values.copy(),
            regressors=np.zeros(len(dense)),
            covariances=np.zeros(len(dense)),
            momenta=np.zeros(len(KINDS)),
            momentum_variances=np.zeros(len(KINDS)),
        ),
    )


def first_row(problem: Problem, layout: Layout, rule: Constants) -> Floats:
    row = np.zeros(rule.sizes.row)
    task = parts_of_row(rule, row)
    task.weights[:] = layout.start
    ratios = [tuning.FIRST_SLOPE_NOISE, guess(problem, "level_drift"), guess(problem, "drift")]
    task.statistics[state.LOG_PROCESS_NOISE :][: len(KINDS)] = np.log(ratios)
    task.statistics[state.LOG_LEVEL_GAIN] = math.log(tuning.FIRST_LEVEL_GAIN)
    task.statistics[state.NOISE] = guess(problem, "noise")
    task.statistics[state.BETWEEN_TASKS] = guess(problem, "own_intercept")
    task.statistics.clip(rule.least, rule.most, out=task.statistics)
    task.highest_target[:] = layout.start[-1] + tuning.FIRST_HIGHEST * rule.scale

    variances, common = np.full(rule.sizes.common, tuning.BIAS_PRIOR), rule.columns["common"]
    variances[common[common >= 0]] = priors(problem, layout)[common >= 0]
    task.covariance[diagonal(rule.sizes.dense)] = variances[: rule.sizes.dense]
    task.common_precisions[:] = 1 / variances[rule.sizes.dense :]
    task.parts[parts.PARTS :] = -1
    return row


def parts_of_row(rule: Constants, row: Floats) -> state.Task:
    return task_in(rule.cuts, row)


def diagonal(side: int) -> Ints:
    """The cells of a packed matrix's diagonal."""
    return np.arange(1, side + 1).cumsum() - 1


def _ranges() -> tuple[Floats, Floats]:
    """The least and the most of each statistic."""
    ranges = np.tile([-np.inf, np.inf], (state.STATISTICS, 1))
    process_noise = ranges[state.LOG_PROCESS_NOISE :][: len(KINDS)]
    process_noise[:] = tuning.LEAST_LOG_PROCESS_NOISE, tuning.MOST_LOG_PROCESS_NOISE
    process_noise[SLOPE, 1] = tuning.MOST_LOG_SLOPE_NOISE
    ranges[state.LOG_LEVEL_GAIN] = tuning.LEAST_LOG_PROCESS_NOISE, math.log(tuning.MOST_LEVEL_GAIN)
    ranges[state.NOISE] = tuning.LEAST_NOISE, LARGEST
    ranges[state.BETWEEN_TASKS] = tuning.BETWEEN_TASK_VARIANCES
    ranges[[state.EVENTS, state.NEWCOMERS], 0] = 0.0
    return ranges[:, 0].copy(), ranges[:, 1].copy()


def _kinds(problem: Problem, layout: Layout) -> tuple[Ints, Floats]:
    """Each weight's kind, and its unit of variance. The slopes divide one unit among them."""
    each = [CATEGORY if feature.levels else SLOPE for feature in problem.features]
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
