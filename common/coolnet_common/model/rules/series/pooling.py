"""Coordination: a round finds what tasks have in common, and each prediction is drawn towards it.

The pool is an empirical Bayes prior N(m, τ²) on each state from the trend on, relative to a task's
size. The pull never changes a task's own filters, so no evidence is counted twice.
"""

import math
from typing import NamedTuple

import numpy as np

from coolnet_common.arrays import Floats, Ints
from coolnet_common.jit import inner_kernel, lean_brief_kernel
from coolnet_common.jit.lanes import (
    WIDTH,
    Lanes,
    add,
    every,
    exp,
    get,
    log,
    maximum,
    put,
    sqrt,
    total,
    where,
)
from coolnet_common.jit.views import cutter
from coolnet_common.model.rules.series import tuning
from coolnet_common.model.rules.series.kalman import cell
from coolnet_common.model.rules.series.links import unit_of
from coolnet_common.model.rules.series.regressors import years_seen
from coolnet_common.model.rules.series.state import (
    AGE,
    CLOCK,
    EVIDENCE,
    FAR_ERROR,
    FAR_SCORE,
    LEVEL,
    NEAR_ERROR,
    NEAR_SCORE,
    NEGATIVES,
    NOISE,
    POOLED,
    POOLED_NOISE,
    SHOCK,
    SIZE,
    TREND,
    Constants,
    Sizes,
    Task,
    has_pool,
    task_in,
)

_TINY = 1e-12
# The cells of `Sums.totals`.
_TASKS, _EVIDENCE, _YEARS, _LEVELS, _SQUARED_LEVELS = _TOTALS = range(5)


class Sums(NamedTuple):
    """Over the tasks that recent rounds have heard from. The first four are in lanes."""

    weights: Floats  # Σ ω, for each pooled state
    states: Floats  # Σ ω θ
    squares: Floats  # Σ ω θ²
    pooled: Floats
    anomalies: Floats
    totals: Floats


sums_in = cutter(Sums)


def cuts_of_sums(sizes: Sizes) -> Ints:
    states = WIDTH * (sizes.states - TREND)
    return np.cumsum([0, states, states, states, WIDTH * POOLED, sizes.slots, len(_TOTALS)])


@inner_kernel
def noise_of(rule: Constants, task: Task, count: float) -> Lanes:
    """σ², which for a young task is mostly the pool's, at the task's own size."""
    unit, pooled = unit_of(rule, task), get(task.pooled, POOLED_NOISE)
    moves = 1 + get(rule.process_noise, LEVEL) + get(rule.process_noise, SHOCK)
    usual = where(pooled, pooled, tuning.FIRST_NOISE**2 / moves) * unit * unit
    weight = (tuning.POOLED_NOISE_EVENTS if has_pool(task) else 1.0) / (1 + count / 4)
    return ((count - 1) * get(task.records, NOISE) + weight * usual) / (count - 1 + weight) + 1e-300


@inner_kernel
def scores_of(errors: Lanes) -> Lanes:
    """How each model's error compares with the others', in logarithms."""
    logs = log(errors + 1e-9 * total(errors) + 1e-300)
    return logs - total(logs) / WIDTH


@inner_kernel
def pull(rule: Constants, task: Task, noise: Lanes) -> tuple[Lanes, Lanes]:
    """Condition on the pool as if it were an observation m of the states s, with the noise τ².

    With L Lᵀ = P_ss + τ² / σ², a = L⁻¹(m − θ_s) and b = L⁻¹(P Fᵀx)_s, the prediction rises by aᵀb
    and its variance falls by bᵀb. Returns those two.
    """
    factor, residuals, loadings = rule.scratch.factor, rule.scratch.residuals, rule.scratch.loadings
    shift, explained, unit = every(0.0), every(0.0), unit_of(rule, task)
    relative = unit * unit / noise
    for i in range(rule.sizes.states - TREND):
        state = TREND + i
        pivot = get(task.covariance, cell(state, state)) + get(task.scatters, i) * relative
        residual = get(task.centers, i) * unit - get(task.means, state)
        loading = get(rule.scratch.covariances, state)
        for j in range(i):  # a row of the Cholesky factor, and of both forward substitutions
            entry = get(task.covariance, cell(state, TREND + j))
            for k in range(j):
                entry = entry - get(factor, cell(i, k)) * get(factor, cell(j, k))
            entry = entry * get(factor, cell(j, j))
            put(factor, cell(i, j), entry)
            pivot = pivot - entry * entry
            residual = residual - entry * get(residuals, j)
            loading = loading - entry * get(loadings, j)
        inverse = where(pivot - _TINY, 1 / sqrt(maximum(pivot, _TINY)), 0.0)
        residual, loading = residual * inverse, loading * inverse
        put(factor, cell(i, i), inverse)
        put(residuals, i, residual)
        put(loadings, i, loading)
        shift, explained = shift + residual * loading, explained + loading * loading
    return shift, explained


@inner_kernel
def write_pulled(rule: Constants, task: Task, pulled: Floats) -> None:
    """After `pull`, write the whole state that it stands for: θ + P_·s L⁻ᵀa."""
    factor, solved, states = rule.scratch.factor, rule.scratch.residuals, rule.sizes.states
    for j in range(states):
        put(pulled, j, get(task.means, j))
    for i in range(states - TREND - 1, -1, -1):
        value = get(solved, i)
        for k in range(i + 1, states - TREND):
            value = value - get(factor, cell(k, i)) * get(solved, k)
        value = value * get(factor, cell(i, i))
        put(solved, i, value)
        for j in range(states):
            add(pulled, j, value * get(task.covariance, cell(max(j, TREND + i), min(j, TREND + i))))


@lean_brief_kernel
def merge(rule: Constants, rows: Floats, changed: Ints, common: Floats, cuts: Ints) -> None:
    """Add the tasks that have stepped to the sums, which forget as fast as all K tasks report.

    So a round costs no more for the tasks that did not step, and one that has ended fades out.
    `common` is a row, whose copy of the pool is the true one, and then the sums.
    """
    pool, cells = task_in(rule.cuts, common), common[rows.shape[1] :]
    sums, kept = sums_in(cuts, cells), math.exp(-len(changed) / max(len(rows), 1))
    for place in range(len(cells)):
        cells[place] *= kept
    for place in changed:
        task = task_in(rule.cuts, rows[place])
        if task.facts[AGE] >= 3 and task.facts[SIZE] > 1e-100:
            _add(rule, task, task.facts[AGE], pool, sums)
    if len(rows) >= tuning.LEAST_TASKS and sums.totals[_TASKS] >= tuning.LEAST_TASKS / 2:
        _estimate(rule, sums, pool)


@inner_kernel
def _add(rule: Constants, task: Task, count: float, pool: Task, sums: Sums) -> None:
    """ω is the precision of the task's state as a draw from the pool, or less if it is young."""
    unit, facts, age = unit_of(rule, task), task.facts, min(count / rule.memory, 1.0)
    noise, inverse = noise_of(rule, task, count) / (unit * unit), 1 / unit
    for i in range(rule.sizes.states - TREND):
        state = get(task.means, TREND + i) * inverse
        unsure = maximum(get(task.covariance, cell(TREND + i, TREND + i)), 0.0) * noise
        weight = age / (unsure + get(pool.scatters, i) + _TINY)
        add(sums.weights, i, weight)
        add(sums.states, i, weight * state)
        add(sums.squares, i, weight * state * state)
    add(sums.pooled, POOLED_NOISE, log(get(task.records, NOISE) / (unit * unit) + 1e-8))
    add(sums.pooled, NEAR_SCORE, facts[EVIDENCE] * scores_of(get(task.records, NEAR_ERROR)))
    add(sums.pooled, FAR_SCORE, facts[EVIDENCE] * scores_of(get(task.records, FAR_ERROR)))
    years, anomalies = years_seen(rule, task, facts[CLOCK] + 1), task.anomalies
    for slot in range(len(anomalies) if years else 0):
        sums.anomalies[slot] += years * anomalies[slot]
    sums.totals[_TASKS] += 1
    sums.totals[_EVIDENCE] += facts[EVIDENCE]
    sums.totals[_YEARS] += years
    sums.totals[_LEVELS] += facts[SIZE] if facts[NEGATIVES] < count / 2 else -facts[SIZE]
    sums.totals[_SQUARED_LEVELS] += facts[SIZE] * facts[SIZE]


@inner_kernel
def _estimate(rule: Constants, sums: Sums, pool: Task) -> None:
    """m is the weighted mean, and τ² the weighted variance plus the variance of that mean."""
    for i in range(rule.sizes.states - TREND):
        weight = get(sums.weights, i) + 1e-200
        center = get(sums.states, i) / weight
        put(pool.centers, i, center)
        put(
            pool.scatters,
            i,
            maximum(get(sums.squares, i) / weight - center * center, 0.0) + 1 / weight,
        )
    tasks, evidence = sums.totals[_TASKS], sums.totals[_EVIDENCE]
    put(pool.pooled, POOLED_NOISE, exp(get(sums.pooled, POOLED_NOISE) / tasks))
    put(pool.pooled, NEAR_SCORE, get(sums.pooled, NEAR_SCORE) / evidence)
    put(pool.pooled, FAR_SCORE, get(sums.pooled, FAR_SCORE) / evidence)
    for slot in range(rule.sizes.slots):
        pool.pooled_anomalies[slot] = sums.anomalies[slot] / (sums.totals[_YEARS] + 1)
    pool.newcomer[0] = level = sums.totals[_LEVELS] / tasks
    between = max(sums.totals[_SQUARED_LEVELS] / tasks - level * level, 0.0)
    pool.newcomer[1] = math.sqrt(between + (tuning.FIRST_NOISE * level) ** 2)
