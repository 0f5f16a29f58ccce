"""The Kalman filters of one task's structural models (Harvey 1989), side by side in lanes."""

from coolnet_common.arrays import Floats
from coolnet_common.jit import inner_kernel
from coolnet_common.jit.lanes import Lanes, add, every, get, maximum, put
from coolnet_common.model.rules.series.state import (
    LEVEL,
    MISSING_VARIANCE,
    OWN_MEAN,
    OWN_VARIANCE,
    Q_BOTH,
    Q_LEVEL,
    Q_SHOCK,
    Q_TREND,
    SEASONS,
    SHOCK,
    SHOCK_DAMPING,
    SHOCK_KEPT,
    TREND,
    TREND_DAMPING,
    TREND_GAINED,
    TREND_KEPT,
    Constants,
    Task,
)

_LONGEST = 10_000  # steps. Beyond them the variance of a trend would swamp a double's precision.


@inner_kernel
def cell(row: int, column: int) -> int:
    """The place of an entry in a packed lower triangle."""
    return row * (row + 1) // 2 + column


@inner_kernel
def find_transition(rule: Constants, steps: int) -> None:
    """Put F and Q for so many steps in the scratch, by squaring, so a long gap costs little."""
    damping, fading = get(rule.models, TREND_DAMPING), get(rule.models, SHOCK_DAMPING)
    kept, gained, shock_kept = every(1.0), every(0.0), every(1.0)
    level, both, trend, shock = every(0.0), every(0.0), every(0.0), every(0.0)
    bit = 1
    while 2 * bit <= steps:
        bit *= 2
    while bit:
        # Twice the time so far: Q ← F Q Fᵀ + Q, and F ← F F.
        level = 2 * level + gained * (2 * both + gained * trend)
        both = both + kept * (both + gained * trend)
        trend, shock = trend * (1 + kept * kept), shock * (1 + shock_kept * shock_kept)
        gained, kept, shock_kept = gained * (1 + kept), kept * kept, shock_kept * shock_kept
        if steps & bit:  # and one step more
            level = level + damping * (2 * both + damping * trend) + get(rule.process_noise, LEVEL)
            both = damping * (both + damping * trend)
            trend = damping * damping * trend + get(rule.process_noise, TREND)
            shock = fading * fading * shock + get(rule.process_noise, SHOCK)
            gained, kept, shock_kept = gained + damping * kept, kept * damping, shock_kept * fading
        bit //= 2
    transition = rule.scratch.transition
    put(transition, TREND_KEPT, kept)
    put(transition, TREND_GAINED, gained)
    put(transition, SHOCK_KEPT, shock_kept)
    put(transition, Q_LEVEL, level)
    put(transition, Q_BOTH, both)
    put(transition, Q_TREND, trend)
    put(transition, Q_SHOCK, shock)


@inner_kernel
def look_ahead(rule: Constants, elapsed: float) -> None:
    """Turn the regressors x into Fᵀx, which reads the state as it stands `elapsed` steps earlier.

    For a late date, that is negative, and the trend is followed backwards.
    """
    transition, regressors = rule.scratch.transition, rule.scratch.regressors
    find_transition(rule, int(min(abs(elapsed), _LONGEST)))
    put(regressors, LEVEL, 1.0)
    put(regressors, SHOCK, get(transition, SHOCK_KEPT))
    put(regressors, TREND, get(transition, TREND_GAINED) * (1.0 if elapsed >= 0 else -1.0))


@inner_kernel
def growth(rule: Constants, task: Task) -> Lanes:
    """After `look_ahead`, the terms of S that grow with the time that has elapsed."""
    transition = rule.scratch.transition
    trend, both = get(task.covariance, cell(TREND, TREND)), get(task.covariance, cell(TREND, LEVEL))
    gained = get(transition, TREND_GAINED)
    return (
        gained * (2 * both + gained * trend) + get(transition, Q_LEVEL) + get(transition, Q_SHOCK)
    )


@inner_kernel
def dot(count: int, one: Floats, other: Floats) -> Lanes:
    result = every(0.0)
    for j in range(count):
        result = result + get(one, j) * get(other, j)
    return result


@inner_kernel
def time_update(rule: Constants, task: Task, elapsed: float) -> None:
    """Each model's own prediction xᵀF θ and its variance S = xᵀ(F P Fᵀ + Q) x + 1, over σ².

    The row does not change, so any time can be asked about.
    """
    scratch, states = rule.scratch, rule.sizes.states
    regressors, covariances = scratch.regressors, scratch.covariances
    look_ahead(rule, elapsed)
    for i in range(states):
        value = get(regressors, i)
        row = get(task.covariance, cell(i, i)) * value
        for j in range(i):
            entry = get(task.covariance, cell(i, j))
            row = row + entry * get(regressors, j)
            add(covariances, j, entry * value)
        put(covariances, i, row)
    drifted = every(0.0)
    for j in range(SEASONS, states):
        drifted = drifted + get(rule.process_noise, j) * get(regressors, j) * get(regressors, j)
    added = get(scratch.transition, Q_LEVEL) + get(scratch.transition, Q_SHOCK)
    added = added + abs(elapsed) * drifted + get(scratch.prior, MISSING_VARIANCE)
    put(scratch.prior, OWN_MEAN, dot(states, regressors, task.means))
    put(scratch.prior, OWN_VARIANCE, maximum(dot(states, regressors, covariances), 0.0) + added + 1)


@inner_kernel
def measurement_update(
    rule: Constants, task: Task, elapsed: float, innovation: Lanes, variance: Lanes
) -> None:
    """θ ← F θ + g e / S and P ← F P Fᵀ + Q − g gᵀ / S, where g = (F P Fᵀ + Q) x.

    A late date does not move the state in time. Its Q has only made S larger.
    """
    states, covariances = rule.sizes.states, rule.scratch.covariances
    if elapsed > 0:
        _advance(rule, task, elapsed)
    inverse = 1 / variance
    for i in range(states):
        gain = get(covariances, i) * inverse
        add(task.means, i, gain * innovation)
        for j in range(i + 1):
            place = cell(i, j)
            put(task.covariance, place, get(task.covariance, place) - gain * get(covariances, j))


@inner_kernel
def _advance(rule: Constants, task: Task, elapsed: float) -> None:
    """θ ← F θ and P ← F P Fᵀ + Q, and the scratch's P Fᵀx becomes g."""
    scratch, covariance = rule.scratch, task.covariance
    transition = scratch.transition
    kept, gained = get(transition, TREND_KEPT), get(transition, TREND_GAINED)
    shock_kept = get(transition, SHOCK_KEPT)
    _move(transition, task.means, 0)
    _move(transition, scratch.covariances, 0)
    add(scratch.covariances, LEVEL, get(transition, Q_LEVEL))
    add(scratch.covariances, SHOCK, get(transition, Q_SHOCK))
    add(scratch.covariances, TREND, get(transition, Q_BOTH))
    for j in range(SEASONS, rule.sizes.states):
        process_noise = elapsed * get(rule.process_noise, j)
        _move(transition, covariance, cell(j, 0))
        add(covariance, cell(j, j), process_noise)
        add(scratch.covariances, j, process_noise * get(scratch.regressors, j))

    trend, both = get(covariance, cell(TREND, TREND)), get(covariance, cell(TREND, LEVEL))
    shock, with_level = get(covariance, cell(SHOCK, SHOCK)), get(covariance, cell(SHOCK, LEVEL))
    with_trend = get(covariance, cell(TREND, SHOCK))
    add(
        covariance,
        cell(LEVEL, LEVEL),
        gained * (2 * both + gained * trend) + get(transition, Q_LEVEL),
    )
    put(covariance, cell(SHOCK, LEVEL), shock_kept * (with_level + gained * with_trend))
    put(covariance, cell(SHOCK, SHOCK), shock_kept * shock_kept * shock + get(transition, Q_SHOCK))
    put(covariance, cell(TREND, LEVEL), kept * (both + gained * trend) + get(transition, Q_BOTH))
    put(covariance, cell(TREND, SHOCK), kept * shock_kept * with_trend)
    put(covariance, cell(TREND, TREND), kept * kept * trend + get(transition, Q_TREND))


@inner_kernel
def _move(transition: Floats, cells: Floats, first: int) -> None:
    """Multiply by F the vector that begins at `first`."""
    trend = get(cells, first + TREND)
    add(cells, first + LEVEL, get(transition, TREND_GAINED) * trend)
    put(cells, first + SHOCK, get(transition, SHOCK_KEPT) * get(cells, first + SHOCK))
    put(cells, first + TREND, get(transition, TREND_KEPT) * trend)
