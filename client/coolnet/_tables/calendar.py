"""The parts of a date that come round again, as features."""

import math
from typing import Any

import numpy as np

from coolnet._tables.spelling.dates import DAY, WEEKDAYS
from coolnet_common.arrays import Floats, Ints
from coolnet_common.problem.features import Feature

NEARLY_A_YEAR = 330 * DAY  # as from the first of January to the first of December

_PERIODS = {"hour": DAY, "season": 365.2425 * DAY}
_MOST_WAVES = {"hour": 3, "season": 2}


def calendar_values(feature: Feature, seconds: Floats) -> Floats:
    """A feature's values at these local times. NaN is a missing date."""
    if feature.part == "weekday":
        codes = [feature.levels.index(day) if day in feature.levels else -1 for day in WEEKDAYS]
        weekdays: Ints = np.nan_to_num((np.floor(seconds / DAY) + 3) % 7, nan=7).astype(np.int64)
        return np.array([*codes, -1], np.float64).take(weekdays)
    assert feature.part
    assert feature.wave
    turns = seconds / _PERIODS[feature.part]
    angles = (turns - np.floor(turns)) * (math.tau * int(feature.wave[3:]))
    return np.sin(angles) if feature.wave.startswith("sin") else np.cos(angles)


def calendar_features(
    column: str, spelling: str, seconds: Floats, span: float
) -> list[dict[str, Any]]:
    """The features for the cycles that some dates go through, of a table that covers `span`."""
    days = np.unique(seconds // DAY).astype(np.int64)
    months = days.astype("M8[D]").astype("M8[M]").astype(np.int64) % 12
    source = {"column": column, "spelling": spelling}
    features: list[dict[str, Any]] = []
    if span >= 6 * DAY and len(np.unique(days % 7)) > 1 and np.median(np.diff(days)) < 7:
        levels = {"levels": WEEKDAYS, "limit": len(WEEKDAYS)}
        features.append({"name": f"{column}.weekday", "part": "weekday"} | source | levels)
    stops = {
        "hour": len(np.unique(seconds % DAY // 3600)) if span >= DAY / 2 or not days.any() else 0,
        "season": len(np.unique(months)) if span >= NEARLY_A_YEAR else 0,
    }
    if span >= NEARLY_A_YEAR > np.ptp(seconds):  # the rest is yet to be read
        stops["season"] = 12
    for part, count in stops.items():
        for turns in range(1, min(count // 2, _MOST_WAVES[part]) + 1):
            for wave in (f"sin{turns}", f"cos{turns}"):
                shape = {"part": part, "wave": wave, "scale": 0.7}
                features.append({"name": f"{column}.{part}.{wave}"} | source | shape)
    return features
