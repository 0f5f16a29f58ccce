"""The parts of a date that come round again, as features."""

import math
from typing import Any

import numpy as np

from coolnet._tables.spelling.dates import WEEKDAYS
from coolnet._tables.steps import months_of, weekdays_of
from coolnet_common.arrays import Floats
from coolnet_common.problem.features import Feature
from coolnet_common.problem.grid import DAY, HOUR

NEARLY_A_YEAR = 330 * DAY  # as from the first of January to the first of December

_MOST_WAVES = {"hour": 3, "season": 2}
# A wave's spread is 0.7. A season looks like drift at first, so it must earn its weights slowly.
_SCALES = {"hour": 0.7, "season": 2.0}
# A part's unit in seconds, the units in one cycle, and the units after which its values repeat.
_CYCLES = {"hour": (60, 1440, 1440), "season": (DAY, 365.25, 1461)}


class Part:
    """A feature that is part of a date. It takes local seconds since 1970, or NaN for no date."""

    def __init__(self, feature: Feature) -> None:
        self._is_time = feature.part == "time"  # the clock of a series: the seconds themselves
        if feature.part and feature.wave:
            self._unit, cycle, count = _CYCLES[feature.part]
            wave = math.sin if feature.wave.startswith("sin") else math.cos
            step = math.tau * int(feature.wave[3:]) / cycle
            self._values, self._missing = [wave(step * k) for k in range(count)], math.nan
        else:
            days = [WEEKDAYS[day] for day in weekdays_of(DAY * np.arange(7))]
            codes = {level: code for code, level in enumerate(feature.levels)}
            self._unit, self._values, self._missing = DAY, [codes.get(d, -1) for d in days], -1

    def one(self, seconds: float) -> float:
        if self._is_time:
            return seconds
        if seconds != seconds:
            return self._missing
        return self._values[int(seconds) // self._unit % len(self._values)]

    def many(self, seconds: Floats) -> Floats:
        if self._is_time:
            return seconds
        missing, count = np.isnan(seconds), len(self._values)
        units = np.where(missing, 0.0, seconds).astype(np.int64) // self._unit
        places = units - units // count * count  # NumPy divides far faster than it takes remainders
        places[missing] = count
        return np.array([*self._values, self._missing], np.float64).take(places)


def calendar_features(
    column: str, spelling: str, seconds: Floats, span: float
) -> list[dict[str, Any]]:
    """The features for the cycles that some dates go through, of a table that covers `span`."""
    days = np.unique(seconds // DAY).astype(np.int64)
    months = months_of(days * DAY) % 12
    source = {"date": column, "spelling": spelling}
    features: list[dict[str, Any]] = []
    if span >= 6 * DAY and len(np.unique(days % 7)) > 1 and np.median(np.diff(days)) < 28:
        levels = {"levels": WEEKDAYS, "limit": len(WEEKDAYS)}
        features.append({"name": f"{column}.weekday", "part": "weekday"} | source | levels)
    stops = {
        "hour": len(np.unique(seconds % DAY // HOUR)) if span >= DAY / 2 or not days.any() else 0,
        "season": len(np.unique(months)) if span >= NEARLY_A_YEAR else 0,
    }
    if span >= NEARLY_A_YEAR > np.ptp(seconds):  # the rest is yet to be read
        stops["season"] = 12
    for part, count in stops.items():
        for turns in range(1, min(count // 2, _MOST_WAVES[part]) + 1):
            for wave in (f"sin{turns}", f"cos{turns}"):
                shape = {"part": part, "wave": wave, "scale": _SCALES[part]}
                features.append({"name": f"{column}.{part}.{wave}"} | source | shape)
    return features
