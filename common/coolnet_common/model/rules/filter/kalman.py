"""The Kalman filter of one task's own parts u and its copy of the common parts β.

It is a two-stage filter (Friedland 1969): u is filtered as if β were known, and the sensitivity `a`
records how the own intercept depends on β. So no covariance between tasks is ever stored.
"""

import math

from coolnet_common.jit import inner_kernel
from coolnet_common.model.linear import dot
from coolnet_common.model.rules.filter import tuning
from coolnet_common.model.rules.filter.likelihoods import pace
from coolnet_common.model.rules.filter.packed import add_outer, add_product
from coolnet_common.model.rules.filter.pairs import trip_length
from coolnet_common.model.rules.filter.parts import PRECISION, SUM
from coolnet_common.model.rules.filter.state import (
    BETWEEN_TASKS,
    CATEGORY,
    EVENTS,
    INTERCEPT,
    KINDS,
    LOG_PROCESS_NOISE,
    NOISE,
    OWN_NOISE,
    SLOPE,
    Constants,
    Observation,
    Task,
    predictive_variance,
)

_KEPT = 1e-12  # of a variance, at least, whatever rounding does


@inner_kernel
def time_update(rule: Constants, task: Task, count: float) -> None:
    """Fill the scratch with the prior of the encoded event: μ = wᵀx, and the terms of S.

    The noise R is the task's own, shrunk towards the usual task's. The row does not change.
    """
    event = rule.scratch.event[0]
    event["mean"] = dot(rule.terms, task.weights)
    event["widening"] = max(task.statistics[NOISE], 1.0)
    event["scale"] = rule.scale * math.sqrt(event["widening"])
    event["length"] = trip_length(rule, task, event["mean"])
    event["pace"] = pace(rule, event["mean"])
    usual, seen = task.statistics[NOISE] * event["length"], min(count, tuning.NOISE_MEMORY)
    noise = seen * task.own[OWN_NOISE] + tuning.POOLED_NOISE_EVENTS * usual
    event["noise"] = noise / (seen + tuning.POOLED_NOISE_EVENTS) / event["widening"]
    _own_variance(rule, task)
    _common_variance(rule, task)


@inner_kernel
def _own_variance(rule: Constants, task: Task) -> None:
    """p⁻ = p + ω q c R, or the prior at a weight's first event; V_own = Σ p⁻ x²."""
    event, logs = rule.scratch.event[0], task.statistics[LOG_PROCESS_NOISE:]
    ratios = (math.exp(logs[SLOPE]), math.exp(logs[CATEGORY]), math.exp(logs[INTERCEPT]))
    own = process = variance = 0.0
    for k, value in enumerate(rule.terms.values):
        column = rule.terms.columns[k]
        entry, precision = rule.columns[column], task.precisions[column]
        variance = entry["own_prior"]
        if variance and precision:
            process_noise = ratios[entry["kind"]] * event["noise"] * entry["unit"] * event["pace"]
            variance = 1 / precision + process_noise
            process += process_noise * value * value
        elif entry["kind"] == INTERCEPT:
            variance *= task.statistics[BETWEEN_TASKS] * event["length"]
        rule.scratch.variances[k] = variance
        own += variance * value * value
    event["own"], event["process"] = own, process
    event["own_intercept"] = variance  # the intercept's term comes last


@inner_kernel
def _common_variance(rule: Constants, task: Task) -> None:
    """V_common = hᵀP h with h = x − a, plus x² / precision for each part that is not dense."""
    regressors, covariances = rule.scratch.regressors, rule.scratch.covariances
    dense, of_others = rule.sizes.dense, 0.0
    for j in range(dense):
        regressors[j], covariances[j] = -task.sensitivity[j], 0.0
    for k, value in enumerate(rule.terms.values):
        place = rule.columns[rule.terms.columns[k]]["common"]
        if place >= dense:
            of_others += value * value / task.common_precisions[place - dense]
        elif place >= 0:
            regressors[place] += value
    if len(task.parts):  # their effects add to the common intercept, which is the first dense part
        of_others += regressors[0] * regressors[0] / task.parts[PRECISION]
    add_product(task.covariance, regressors, covariances)
    of_dense = 0.0
    for j in range(dense):
        of_dense += covariances[j] * regressors[j]
    rule.scratch.event[0]["common"] = of_others + max(of_dense, 0.0)


@inner_kernel
def measurement_update(rule: Constants, task: Task, observation: Observation) -> float:
    """Move every part by its covariance with the prediction, times s e / S′. Return S′.

    S′ is λS, but so large that one wild feature cannot freeze a weight for good (ours).
    """
    event, scratch = rule.scratch.event[0], rule.scratch
    expected = predictive_variance(event)
    of_others = expected - event["noise"] - event["own_intercept"]
    most_growth = max(tuning.YOUNG_EVENTS / (1 + task.statistics[EVENTS]), 1.0)
    variance: float = max(expected * observation.inflation, of_others * (1 + 1 / most_growth))

    move = event["scale"] * observation.innovation / variance
    intercept_gain = _update_own(rule, task, move, variance)
    _update_diagonal(rule, task, move, variance)
    _update_dense(rule, task, move, variance)
    # A pair's base cost skips the correction −aᵀΔβ, which could violate a triangle inequality. It
    # still needs `a`, or the shared weights would learn a constant that no triangle constrains.
    if rule.compensates or rule.metric:
        for j in range(rule.sizes.dense):
            task.sensitivity[j] += intercept_gain * scratch.regressors[j]
    return variance


@inner_kernel
def _update_own(rule: Constants, task: Task, move: float, variance: float) -> float:
    """u += p⁻ x · move and p = (1 − k) p⁻, where k = p⁻ x² / (S′ − V_common) is the gain that the
    weight would have if β were known. Returns the intercept's k.

    It also leaves in the scratch the momenta from before this step, for `adapt`.
    """
    event, scratch, gain = rule.scratch.event[0], rule.scratch, 0.0
    given_common = max(variance - event["common"], event["noise"] + event["own"])
    for kind in KINDS:
        scratch.momenta[kind] = scratch.momentum_variances[kind] = 0.0
    for k, value in enumerate(rule.terms.values):
        column, covariance = rule.terms.columns[k], scratch.variances[k] * value
        gain = covariance * value / given_common
        if covariance:
            kind = rule.columns[column]["kind"]
            scratch.momenta[kind] += task.momenta[column] * value
            scratch.momentum_variances[kind] += covariance * value
            task.momenta[column] = (1 - gain) * task.momenta[column] + move * covariance
            task.weights[column] += move * covariance
            task.precisions[column] = 1 / (scratch.variances[k] * max(1 - gain, _KEPT))
    return gain


@inner_kernel
def _update_diagonal(rule: Constants, task: Task, move: float, variance: float) -> None:
    """The scalar Kalman update of each common part that has no covariance with the others."""
    dense = rule.sizes.dense
    for k, value in enumerate(rule.terms.values):
        column = rule.terms.columns[k]
        place = rule.columns[column]["common"]
        if place >= dense and value:
            covariance = value / task.common_precisions[place - dense]
            task.common[place] += move * covariance
            task.weights[column] += move * covariance
            task.common_precisions[place - dense] /= max(1 - covariance * value / variance, _KEPT)
    if len(task.parts):
        value = rule.scratch.regressors[0]  # h₀ = 1 − a₀: the own intercept offsets the rest
        covariance = value / task.parts[PRECISION]
        task.parts[SUM] += move * covariance
        task.weights[-1] += move * covariance * value
        task.parts[PRECISION] /= max(1 - covariance * value / variance, _KEPT)


@inner_kernel
def _update_dense(rule: Constants, task: Task, move: float, variance: float) -> None:
    """β += P h · move, P −= P h hᵀP / S′ and ΔΛ += h hᵀ / (S′ − hᵀP h).

    The own intercept falls by aᵀ times the change in β.
    """
    regressors, covariances = rule.scratch.regressors, rule.scratch.covariances
    compensation = of_dense = 0.0
    for j in range(rule.sizes.dense):
        task.common[j] += move * covariances[j]
        task.weights[rule.dense[j]] += move * covariances[j]
        compensation += task.sensitivity[j] * covariances[j]
        of_dense += regressors[j] * covariances[j]
    if rule.compensates:
        task.weights[-1] -= move * compensation
    add_outer(task.covariance, covariances, -1 / variance)
    noise = max(variance - of_dense, rule.scratch.event[0]["noise"])
    add_outer(task.information, regressors, 1 / noise)
