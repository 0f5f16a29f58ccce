"""The centre and the scale of a column, which far outliers do not sway."""

import math

import numpy as np

from coolnet_common import limits
from coolnet_common.arrays import Floats


def location_and_scale(targets: Floats, loss: str, quantile: float) -> tuple[float, float]:
    if loss == "gradient":  # these targets are not in the prediction's units
        return 0.0, 1.0
    if loss == "logistic":
        share = (targets.sum() + 1) / (len(targets) + 2)
        return round(math.log(share / (1 - share)), 3), 1.0
    tame = winsorised(targets)
    if loss == "squared":
        return _tidy(float(tame.mean()), float(tame.std()))
    spread = float(np.abs(tame - np.median(tame)).mean())
    return _tidy(float(np.quantile(tame, min(max(quantile, 0), 1))), spread)


def center_and_scale(values: Floats) -> tuple[float, float]:
    least, most = float(values.min()), float(values.max())
    if ((values == least) | (values == most)).all():  # a flag: a rare one is not a large one
        return _tidy(float(values.mean()) if least < most else least, (most - least) / 2)
    tame = winsorised(values)
    return _tidy(float(tame.mean()), float(tame.std()))


def greatest_cost(costs: Floats) -> float:
    return float(winsorised(costs).max())


def winsorised(values: Floats) -> Floats:
    """Pull in what lies far beyond the bulk of the values, such as a trip of 200 days."""
    ordered = np.sort(values)
    for tail in (len(values) // 20, len(values) // 1000):  # the second, if most values are equal
        low, high = ordered[tail], ordered[-1 - tail]
        if high > low:
            return np.clip(values, low - 3 * (high - low), high + 3 * (high - low))
    return values


def _tidy(center: float, scale: float) -> tuple[float, float]:
    """Round both to what matters at that scale, so that the problem file is easy to read."""
    scale = rounded(min(max(scale or abs(center) or 1.0, limits.MIN_SCALE), limits.MAX_SCALE))
    return round(center, 3 - math.floor(math.log10(scale))), scale


def rounded(value: float) -> float:
    return float(f"{value:.4g}")
