"""The clock of a series: which step a time falls in, and where in each season.

A time is seconds since 1970, by the clock on the wall.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from coolnet_common.arrays import Floats
from coolnet_common.jit import inner_kernel
from coolnet_common.jit.lanes import put
from coolnet_common.problem.grid import DAY, WEEK, YEAR, Grid

# The cycles. That of weekends is a day's, but is zero from Monday to Friday.
DAILY, WEEKENDS, WEEKLY, YEARLY = range(4)
SEASON = np.dtype([("cycle", np.int64), ("terms", np.int64)])

WEEK_SLOTS, DAY_SLOTS = 53, 12 * 31

_MONDAY = 4 * DAY  # the first of 1970
_FARTHEST = 1e12  # seconds: some 30,000 years


class Clock(NamedTuple):
    grid: Grid
    seasons: NDArray[Any]


@inner_kernel
def month_of(seconds: float) -> tuple[int, int]:
    """The months since January 1970, and the days since that month began."""
    days = math.floor(seconds / DAY) + 719_468  # since 1 March of year 0, so leap days come last
    centuries = (4 * days + 3) // 146_097
    days -= 146_097 * centuries // 4
    years = (4 * days + 3) // 1_461
    days -= 1_461 * years // 4
    months = (5 * days + 2) // 153
    return 12 * (100 * centuries + years - 1970) + months + 2, days - (153 * months + 2) // 5


@inner_kernel
def step_of(grid: Grid, seconds: float) -> float:
    """The number of the step that a time falls in."""
    seconds = min(max(seconds, -_FARTHEST), _FARTHEST)
    if grid.months:
        return float((month_of(seconds)[0] - grid.first_month) // grid.months)
    return float(math.floor((seconds - grid.start) / grid.seconds))


@inner_kernel
def slot_of(grid: Grid, step: float, slots: int) -> int:
    """A step's day of the year, or its week, which as in ISO 8601 goes by that week's Thursday."""
    seconds = grid.origin + step * grid.seconds
    if slots == DAY_SLOTS:
        months, days = month_of(seconds)
        return months % 12 * 31 + days
    months, days = month_of(seconds - (seconds - _MONDAY) % WEEK + 3 * DAY)
    return int(months % 12 * 30.4 + days) // 7


@inner_kernel
def write_seasons(clock: Clock, step: float, regressors: Floats, first: int) -> None:
    """Write each season's Fourier terms, cos θ, sin θ, cos 2θ and so on, from `first` on."""
    grid = clock.grid
    seconds = grid.origin + step * grid.seconds
    for season in clock.seasons:
        cycle, gate = season["cycle"], 1.0
        if grid.months:
            turns = (grid.first_month + step * grid.months) % 12 / 12
        elif cycle == YEARLY:
            turns = seconds / YEAR
        elif cycle == WEEKLY:
            turns = seconds / WEEK
        else:
            turns = seconds / DAY
        place, stop = first, first + season["terms"]
        if cycle == WEEKENDS:
            gate = 1.0 if (seconds - _MONDAY) % WEEK >= 5 * DAY else 0.0
            put(regressors, place, gate)
            place += 1
        angle = math.tau * (turns % 1)
        first_cosine, first_sine = math.cos(angle), math.sin(angle)
        cosine, sine = gate, 0.0
        while place < stop:
            cosine, sine = (
                cosine * first_cosine - sine * first_sine,
                sine * first_cosine + cosine * first_sine,
            )
            put(regressors, place, cosine)
            if place + 1 < stop:  # the fastest wave that a step can show has no sine
                put(regressors, place + 1, sine)
            place += 2
        first = stop
