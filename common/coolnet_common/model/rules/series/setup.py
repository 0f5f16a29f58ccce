"""From a problem to the series rule's constants, and to the row that a task starts with."""

from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coolnet_common.arrays import Floats
from coolnet_common.jit.lanes import WIDTH
from coolnet_common.model.bounds import bounds_of
from coolnet_common.model.losses import shape_of
from coolnet_common.model.rules.series import clock, state, tuning
from coolnet_common.model.rules.series.state import Constants, Scratch, Sizes, task_in
from coolnet_common.problem.grid import DAY, WEEK, YEAR, Grid, grid_of, time_feature
from coolnet_common.problem.layout import Layout
from coolnet_common.problem.schema import Problem

_LENGTHS = {clock.DAILY: DAY, clock.WEEKENDS: DAY, clock.WEEKLY: WEEK, clock.YEARLY: YEAR}


def constants_and_first_row(problem: Problem, layout: Layout) -> tuple[Constants, Floats]:
    assert problem.time
    grid, pace, stride = grid_of(problem.time), tuning.PACES[problem.time.step], problem.time.stride
    seasons, effects = _seasons(grid, pace), _effects(problem, layout)
    slots = {DAY: clock.DAY_SLOTS, WEEK: clock.WEEK_SLOTS}.get(grid.seconds, 0)
    priors, process_noise = _variances(seasons, bool(slots), len(effects))
    sizes = Sizes(len(priors), len(effects), slots, _phases(grid))
    models = tuning.Model(*np.array(tuning.MODELS).T)
    quantile, states = problem.loss.quantile or 0.5, sizes.states
    in_lanes = len(state.TRANSITION), len(state.PRIOR), states, states, states**2, states, states
    covariance = np.zeros((states * (states + 1) // 2, WIDTH))
    covariance[np.arange(1, states + 1).cumsum() - 1] = priors
    constants = Constants(
        loss=shape_of(problem.loss),
        quantile=quantile,
        depth=NormalDist().inv_cdf(quantile),
        clock=clock.Clock(grid, np.array([season[:2] for season in seasons], clock.SEASON)),
        time=time_feature(problem),
        horizon=max(pace.horizon // stride, tuning.PACES["year"].horizon),
        memory=max(pace.memory // stride, tuning.PACES["year"].memory),
        sizes=sizes,
        cuts=sizes.cuts,
        models=np.ravel([models.link, models.damping, models.fading]),
        process_noise=process_noise.ravel(),
        first_covariance=covariance.ravel(),
        effects=effects,
        bounds=bounds_of(layout, np.ones(layout.width)),
        scratch=Scratch(
            np.zeros(1, state.EVENT),
            np.zeros(len(effects)),
            *(np.zeros(WIDTH * count) for count in in_lanes),
        ),
    )
    task = task_in(sizes.cuts, row := np.zeros(sizes.cuts[-1] + 1))
    task.covariance[:] = constants.first_covariance
    task.scatters[:WIDTH], task.scatters[WIDTH:] = tuning.FIRST_SCATTERS
    task.newcomer[:] = layout.start[-1], layout.target_scale
    return constants, row


def _seasons(grid: Grid, pace: tuning.Pace) -> list[tuple[int, int, float]]:
    """A cycle of n steps can show n − 1 terms, and one of fewer than two steps shows none."""
    length = grid.seconds or grid.months * YEAR / 12
    shown = [
        (cycle, min(terms, round(_LENGTHS[cycle] / length) - 1), prior)
        for cycle, terms, prior in pace.seasons
    ]
    return [season for season in shown if season[1] > 0]


def _phases(grid: Grid) -> int:
    cycle, step = (12, grid.months) if grid.months else (WEEK, grid.seconds)
    return 0 if cycle % step or cycle == step else cycle // step


def _effects(problem: Problem, layout: Layout) -> NDArray[Any]:
    effects = [
        (k, layout.offsets[k] + max(level, 0), level, feature.scale, feature.log_above or 0.0)
        for k, feature in enumerate(problem.features)
        if feature.part != "time" and not feature.constant
        for level in (range(feature.span) if feature.levels else [-1])
    ]
    return np.array(effects, state.EFFECT)


def _variances(
    seasons: list[tuple[int, int, float]], anomalies: bool, effects: int
) -> tuple[Floats, Floats]:
    """Each state's prior variance and process noise, with a column for each model."""
    models: Any = tuning.Model(*np.array(tuning.MODELS).T)
    moves = 1 + models.level + models.shock
    states = [
        (tuning.LEVEL_PRIOR * moves, models.level),
        (models.shock / (1 - models.fading**2), models.shock),
        (models.trend_prior * moves, models.trend * moves),
    ]
    for cycle, terms, first in seasons:
        for term in range(terms):  # the weekends' first term is their own level
            harmonic = max((term + 1) // 2, 1) if cycle == clock.WEEKENDS else term // 2 + 1
            variance = first / harmonic * moves
            states.append((models.season_prior * variance, models.season * variance))
    states += [(tuning.ANOMALY_PRIOR * moves, 0 * moves)] * anomalies
    states += [(tuning.EFFECT_PRIOR * moves, tuning.EFFECT_NOISE * models.season * moves)] * effects
    priors, process_noise = np.array(states).transpose(1, 0, 2)
    return priors, process_noise
