"""Telling a share that is far outside what the other sites report, under any rule.

A share has two measures. For the first it is tried on copies of some rows that other sites use.
With m and s a row's prediction and predictive standard deviation at a few typical features, and m′
and s′ those after the share,

    influence = √mean((m′ − m)² / s²) + √mean((s′ / s − 1)²)

in the manner of Cook's distance. Shares of a few events each would creep in below any limit on
that. So the site also tells, of its events' targets y,

    error size = mean(|y − m| / s)

which in turn misses a long share, as s soon grows to fit. A share is an outlier if either measure
is above both its floor and a multiple of the median of the other sites' recent ones. So a change is
accepted once half of the other sites have reported one of its size. The thresholds are our own.
"""

import math
from collections.abc import Iterable

import numpy as np

from coolnet_common.arrays import Floats
from coolnet_common.model.links import logarithms
from coolnet_common.model.rules.base import Rule
from coolnet_common.problem.features import all_missing
from coolnet_common.problem.schema import Problem
from coolnet_coordinator.sharing.records import Member, Share

# Of the influence and the error size. Once a site is set aside, its floors are lower, or a lasting
# fault would get in whenever its share happened to be small.
_FLOORS, _FLOORS_ONCE_ASIDE = np.array([1.0, 4.0]), np.array([0.1, 2.0])
_MULTIPLES = np.array([10.0, 4.0])
RECENT_SHARES = 3  # of which a site's largest measures are its recent ones
_RECENT_SECONDS = 86_400.0  # a site that has not shared for longer has no say
_PROBES = 4
_HUGE = 1e200


class Screen:
    def __init__(self, problem: Problem, rule: Rule) -> None:
        self._rule, self._knee = rule, problem.target.log_above
        # Under the logistic loss a standard deviation leaves out the noise, which is at least this
        # in log-odds.
        self._noise = 2.0 if problem.loss.name == "logistic" else 0.0
        self._sees_errors = problem.loss.name not in ("logistic", "gradient", "posted-price")
        self._probes = np.empty((_PROBES, len(problem.features)))
        probes = np.arange(_PROBES)
        for k, feature in enumerate(problem.features):
            signs = 1 - 2 * ((probes >> k % 2) & 1)
            typical = feature.center + signs * feature.scale
            self._probes[:, k] = probes % len(feature.levels) if feature.levels else typical
        if problem.time:  # a series' next date, and its own usual features
            self._probes[:] = all_missing(problem.features)

    def influence(self, before: Floats, after: Floats) -> float:
        """Of the share that would turn these rows from `before` into `after`."""
        with np.errstate(all="ignore"):
            (mean, deviation), (new_mean, new_deviation) = (
                self._forecast(before),
                self._forecast(after),
            )
            changes = np.array([new_mean - mean, new_deviation - deviation]) / deviation
            changes[:, deviation == 0] = 0  # a series that is all zeros has no scale to judge by
            influence = np.sqrt(np.mean(changes**2, axis=1)).sum()
        return float(influence) if influence < _HUGE else _HUGE  # NaN too

    def _forecast(self, rows: Floats) -> tuple[Floats, Floats]:
        places = np.arange(len(rows)).repeat(_PROBES)
        forecasts = np.empty((len(places), 2))
        self._rule.forecast(rows, places, np.tile(self._probes, (len(rows), 1)), forecasts)
        return self._linked(forecasts[:, 0]), np.hypot(forecasts[:, 1], self._noise)

    def error_sizes(self, forecasts: Floats, targets: Floats) -> Floats:
        if not self._sees_errors:
            return np.empty(0)
        with np.errstate(all="ignore"):
            errors = self._linked(targets) - self._linked(forecasts[:, 0])
            sizes: Floats = np.fmin(np.abs(errors) / forecasts[:, 1], _HUGE)
        return sizes[forecasts[:, 1] > 0]

    def _linked(self, values: Floats) -> Floats:
        """On the scale of the standard deviations."""
        return logarithms(values, self._knee) if self._knee else values


def coarse_mean(total: float, count: int) -> float:
    """A power of two, or 0 for less than 1, so that it gives no loss away."""
    return 2.0 ** math.floor(math.log2(total / count)) if total >= count > 0 else 0.0


def is_outlier(share: Share, others: Iterable[Member], once_aside: bool) -> bool:
    """Each of the other sources has one say, through its latest folder."""
    measures = np.array([share.influence, share.error_size])
    if not (large := measures > (_FLOORS_ONCE_ASIDE if once_aside else _FLOORS)).any():
        return False
    recent = {
        member.source: np.max(member.recent, axis=0)
        for member in sorted(others, key=lambda member: member.arrived)
        if member.recent and member.arrived > share.arrived - _RECENT_SECONDS
    }
    if not recent:
        return False
    medians = np.quantile(list(recent.values()), 0.5, axis=0, method="higher")
    return bool((large & (measures > _MULTIPLES * medians)).any())
