"""The centre and the scale of a column, which far outliers do not sway."""

import math

import numpy as np

from coolnet._tables.files import Rows
from coolnet_common import limits
from coolnet_common.arrays import Floats, Ints


def location_and_scale(targets: Floats, loss: str, quantile: float) -> tuple[float, float]:
    if loss == "gradient":  # these targets are not in the prediction's units
        return 0.0, 1.0
    if loss == "logistic":
        share = (targets.sum() + 1) / (len(targets) + 2)
        return round(math.log(share / (1 - share)), 3), 1.0
    tame = winsorised(denoised(targets))
    if loss == "squared":
        # Where most targets are equal, the others are rare but no outliers.
        apart = tame[tame != np.median(tame)] - np.median(tame)
        usual_size = math.sqrt(np.mean(apart**2)) if len(apart) else 0.0
        return _tidy(float(tame.mean()), max(float(tame.std()), usual_size / 4))
    spread = float(np.abs(tame - np.median(tame)).mean())
    return _tidy(float(np.quantile(tame, min(max(quantile, 0), 1))), spread)


def center_and_scale(values: Floats) -> tuple[float, float]:
    values = denoised(values)
    least, most = float(values.min()), float(values.max())
    if ((values == least) | (values == most)).all():  # a flag: a rare one is not a large one
        return _tidy(float(values.mean()) if least < most else least, (most - least) / 2)
    tame = winsorised(values)
    return _tidy(float(tame.mean()), float(tame.std()))


def greatest_cost(rows: Rows) -> float:
    """The largest cost of a pair, but for far outliers that nothing bears out.

    A long trip is borne out if such costs are usual at one of its ends, or between the two.
    """
    known = np.isfinite(rows.targets)
    costs = rows.targets[known]
    places: dict[str, int] = {}
    starts, ends = (
        np.array([places.setdefault(name, len(places)) for name in key.names])[key.codes[known]]
        for key in rows.keys
    )
    routes = np.minimum(starts, ends) * len(places) + np.maximum(starts, ends)
    bulk = float(winsorised(costs).max())
    if bulk == costs.max():
        return bulk
    usual = max(
        _greatest_median(np.append(starts, ends), np.append(costs, costs), least=1),
        _greatest_median(routes, costs, least=2),
    )
    return float(costs[costs <= 3 * usual].max(initial=bulk))


def _greatest_median(groups: Ints, values: Floats, least: int) -> float:
    """Of the groups with `least` values or more. Of two middle values, the lower counts."""
    order = np.lexsort((values, groups))
    _, firsts, counts = np.unique(groups[order], return_index=True, return_counts=True)
    return float(values[order[firsts + (counts - 1) // 2]][counts >= least].max(initial=0.0))


def denoised(values: Floats) -> Floats:
    """Give the median's value to all that differs from it only by the rounding of arithmetic.

    In single precision that reaches a millionth, but leaves only a few values, and no whole ones.
    """
    middle = np.partition(values, len(values) // 2)[len(values) // 2]
    apart = np.abs(values - middle)
    near = np.unique(values[apart <= 1e-6 * abs(middle)])
    is_single = len(near) <= 8 and (near % 1).any()
    return np.where(apart <= (1e-6 if is_single else 1e-14) * abs(middle), middle, values)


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
