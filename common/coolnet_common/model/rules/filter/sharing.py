"""How the filter's state travels.

A row's own part is its weights less all that the common part puts in them, so pooling leaves it as
it is. Its view holds the whole precision matrix where the row holds what it gained, and in place of
each `renewed` share the odds of it, which add up over any number of rounds.
"""

from typing import Any, NamedTuple, cast

import numpy as np

from coolnet_common.arrays import Floats, Ints
from coolnet_common.jit import lean_brief_kernel
from coolnet_common.model.losses import LOGISTIC
from coolnet_common.model.rules.base import COUNTER, Rule
from coolnet_common.model.rules.filter import parts, setup
from coolnet_common.model.rules.filter.posteriors import covariances, merged_means
from coolnet_common.model.rules.filter.state import (
    HIGHEST,
    LEAST,
    LEVEL,
    MOST,
    OWN_NOISE,
    TIDE,
)
from coolnet_common.model.rules.sharing import Fork, Sharing, merged

# HIGHEST is of one event, so it stays where it is. But if logarithms are learned, every prediction
# needs it, and then it travels rounded up to a multiple of this.
_COARSENESS = 0.5
_MOST_RENEWED = 0.999
_ROUNDING = 1e-6  # of a precision matrix with a unit diagonal


class _View(NamedTuple):
    """The places of a view's cells."""

    statistics: slice
    common: slice
    firmness: slice
    renewed: slice
    gained: slice


class FilterSharing(Sharing):
    pools = True

    def __init__(self, rule: Rule, related: bool) -> None:
        self.has_effects = related and rule.constants.sizes.lineage > 0
        self._rule, self._constants = rule, rule.constants
        columns, sizes, layout = rule.constants.columns, rule.constants.sizes, rule.layout
        self._row = row = cast(Any, setup.parts_of_row)(
            rule.constants, np.arange(len(rule.first_row))
        )
        cells = [getattr(row, name) for name in _View._fields]
        ends = np.cumsum([len(each) for each in cells]).tolist()
        self._view, self._cells = _View(*map(slice, [0, *ends], ends)), np.concatenate(cells)
        self._own = np.append(np.arange(row.statistics[0] - sizes.lineage), COUNTER)
        self._dense = sizes.dense
        self._with_common = np.flatnonzero(columns["common"] >= 0)
        self._places = columns["common"][self._with_common]
        self._has_own = columns["own_prior"] > 0
        self._prior = 1 / np.where(self._has_own, columns["own_prior"], 1.0)
        features = np.searchsorted(layout.offsets, np.arange(layout.width), side="right") - 1
        spans = np.diff(layout.offsets, append=layout.width)[features]
        self._squares = np.where(columns["kind"] == LEVEL, 1 / spans, layout.scales**2)
        groups = np.full(sizes.common, -1)  # of which an event touches one each; prices are one
        groups[self._places] = features[self._with_common]
        self._groups = np.unique(groups[sizes.dense :], return_inverse=True)[1]

    def own(self, rows: Floats) -> Floats:
        own, row = rows[:, self._own], self._row
        own[:, row.weights] = (rows[:, row.weights] - self._lent(rows)) * self._has_own
        return own

    def views(self, rows: Floats) -> Floats:
        views, view, common = rows[:, self._cells], self._view, self._rule.common
        views[:, view.renewed] = common[self._row.renewed] + _odds(views[:, view.renewed])
        views[:, view.gained] += common[self._row.gained]
        return self._coarse(views)

    def write(self, rows: Floats, own: Floats, views: Floats) -> None:
        row, view, common = self._row, self._view, self._rule.common
        rows[:, row.covariance] = common[row.covariance]
        rows[:, self._own] = own
        self._put(rows, views)
        odds = np.maximum(views[:, view.renewed] - common[row.renewed], 0)
        rows[:, row.renewed] = odds / (1 + odds)
        rows[:, row.gained] -= common[row.gained]
        if len(gaining := np.flatnonzero(rows[:, row.gained].any(axis=1))):
            rows[gaining[:, None], row.covariance] = self._inverses(views[gaining, view.gained])
        rows[:, row.weights] = self._lent(rows) + own[:, row.weights] * self._has_own

    def common(self) -> Floats:
        return self._coarse(self._rule.common[self._cells][None]).ravel()

    def set_common(self, common: Floats) -> None:
        self._put(self._rule.common[None], common[None])
        self._rule.common[self._row.covariance] = self._inverses(common[None, self._view.gained])[0]

    def effects(self, numbers: Ints) -> Floats:
        return self._effects(numbers)[numbers]

    def set_effects(self, numbers: Ints, effects: Floats) -> None:
        self._effects(numbers)[numbers] = effects

    def pool(self, rows: Floats, changed: Ints) -> None:
        first, last = self._row.renewed[[0, -1]]
        _add_odds(rows, changed, first, self._rule.common[first : last + 1])
        self._rule.merge(rows, changed)

    def merge_own(self, own: Fork) -> Floats:
        """What the new events told of a weight beyond the growth of its Q, drift has taken away."""
        row, counters = self._row, own.at(slice(COUNTER, None))
        stored, recent = own.at(row.precisions), counters.theirs()
        precisions = stored.floored(self._prior)
        logistic = self._constants.loss.kind == LOGISTIC
        noise = 4.0 if logistic else own.after[:, row.own[OWN_NOISE], None].clip(1e-8, 1.0)
        told = (counters.after - counters.before) * self._squares / noise
        forgotten = np.maximum(told - (precisions.after - precisions.before), 0) / precisions.after
        kept = np.where(stored.after == stored.before, 1.0, _kept(forgotten))
        theirs = np.where(stored.current == stored.before, 0.0, recent)

        result = own.after + recent * (own.current - own.after)
        result[:, row.weights] = merged(own.at(row.weights), precisions, kept, theirs)
        of_intercept = precisions.at(slice(-1, None)), kept[:, -1:], theirs[:, -1:]
        result[:, row.anchor] = merged(own.at(row.anchor), *of_intercept)
        fade = kept * np.minimum(precisions.after / precisions.before, 1.0)
        total = precisions.after + fade * (precisions.current - precisions.before)
        total = np.maximum(total, np.minimum(precisions.current, precisions.after))
        result[:, row.precisions] = total * ((stored.current > 0) | (stored.after > 0))
        result[:, COUNTER:] = counters.added()
        return result

    def merge_views(self, views: Fork) -> Floats:
        view, result = self._view, views.added()
        renewed, statistics = views.at(view.renewed), views.at(view.statistics)
        kept = _kept(np.maximum(renewed.after - renewed.before, 0))
        values = merged(statistics, None, kept, np.zeros(1))  # as if our events had come last
        values[:, HIGHEST] = np.maximum(statistics.current, statistics.after)[:, HIGHEST]
        result[:, view.statistics] = values.clip(LEAST, MOST)

        dense = slice(view.common.start, view.common.start + self._dense)
        result[:, dense] = merged_means(views.at(dense), views.at(view.gained))

        sparse, firmness = slice(dense.stop, view.common.stop), views.at(view.firmness)
        if firmness.after.size:  # with no covariance, each feature chases the others' error too
            grown = np.maximum(1 - firmness.before / firmness.after, 0)
            most = np.zeros((self._groups.max() + 1, len(grown)))
            np.maximum.at(most, self._groups, grown.T)
            others = (most.sum(axis=0) - most[self._groups]).T
            kept = 1 / (1 + others * (grown > 0))
            result[:, sparse] = merged(views.at(sparse), firmness, kept, firmness.theirs())
            result[:, view.firmness] = np.maximum(firmness.added(), firmness.current)
        return result

    def is_own(self, own: Floats) -> bool:
        return bool((own[:, np.append(self._row.precisions, self._row.own[OWN_NOISE])] >= 0).all())

    def is_gain(self, before: Floats, after: Floats) -> bool:
        view, (i, j) = self._view, np.tril_indices(self._dense)
        diagonal = after[:, view.gained][:, i == j]
        if not all(
            (part > 0).all()
            for part in (before[:, view.firmness], after[:, view.firmness], diagonal)
        ):
            return False
        matrices, sizes = np.zeros((len(after), self._dense, self._dense)), np.sqrt(diagonal)
        matrices[:, i, j] = (after - before)[:, view.gained] / sizes[:, i] / sizes[:, j]
        sound = np.isfinite(matrices).all()
        return bool(sound and (np.linalg.eigvalsh(matrices) >= -_ROUNDING).all())

    def _effects(self, numbers: Ints) -> Floats:
        rule, size = self._rule, len(self._rule.first_row)
        if (missing := numbers.max(initial=-1) + 1 - (len(rule.common) - size) // 2) > 0:
            rule.common = np.append(rule.common, np.tile([0.0, parts.PRIOR], missing))
        return rule.common[size:].reshape(-1, 2)

    def _lent(self, rows: Floats) -> Floats:
        """What the start and the common part put in each row's weights."""
        common, anchor = rows[:, self._row.common], rows[:, self._row.anchor]
        lent = np.tile(self._constants.columns["start"], (len(common), 1))
        lent[:, self._with_common] += common[:, self._places]
        lent[:, -1] += rows[:, self._row.statistics[TIDE]]
        if self.has_effects:
            lent[:, -1] += (1 - anchor[:, 0]) * rows[:, self._row.lineage[parts.SUM]]
        if self._constants.anchored:
            lent[:, -1] -= np.ascontiguousarray(anchor * common[:, : self._dense]).sum(axis=1)
        return lent

    def _coarse(self, views: Floats) -> Floats:
        highest = views[:, self._view.statistics.start + HIGHEST]
        highest[:] = np.ceil(highest / _COARSENESS) * _COARSENESS if self._constants.knee else 0.0
        return views

    def _put(self, rows: Floats, views: Floats) -> None:
        highest = rows[:, self._row.statistics[HIGHEST]].copy()
        rows[:, self._cells] = views
        if not self._constants.knee:
            rows[:, self._row.statistics[HIGHEST]] = highest

    def _inverses(self, matrices: Floats) -> Floats:
        return covariances(matrices, self._dense)


class ApartSharing(Sharing):
    """For independent tasks, which no round pools: a task's view is its own too."""

    def __init__(self, rule: Rule) -> None:
        self._whole = FilterSharing(rule, related=False)
        self._first = self._whole.common()
        self._view, self._rest = slice(len(self._first)), slice(len(self._first), None)

    def own(self, rows: Floats) -> Floats:
        return np.hstack([self._whole.views(rows), self._whole.own(rows)])

    def write(self, rows: Floats, own: Floats, views: Floats) -> None:
        self._whole.write(rows, own[:, self._rest], own[:, self._view])

    def common(self) -> Floats:
        return np.empty(0)

    def set_common(self, common: Floats) -> None:
        return

    def merge_own(self, own: Fork) -> Floats:
        views = self._whole.merge_views(own.at(self._view))
        return np.hstack([views, self._whole.merge_own(own.at(self._rest))])

    def is_own(self, own: Floats) -> bool:
        first = np.tile(self._first, (len(own), 1))
        return self._whole.is_own(own[:, self._rest]) and self._whole.is_gain(
            first, own[:, self._view]
        )


def sharing_of(rule: Rule, related: bool) -> Sharing:
    return FilterSharing(rule, related) if related else ApartSharing(rule)


def _kept(renewed: Floats) -> Floats:
    """About exp(−renewed), by operations that give the same bits on every machine."""
    return 1 / (1 + renewed * (1 + renewed * (1 + renewed / 3) / 2))


def _odds(shares: Floats) -> Floats:
    shares = np.minimum(shares, _MOST_RENEWED)
    return shares / (1 - shares)


@lean_brief_kernel
def _add_odds(rows: Floats, changed: Ints, first: int, odds: Floats) -> None:
    for task in changed:
        for k in range(len(odds)):
            share = min(rows[task, first + k], _MOST_RENEWED)
            odds[k] += share / (1 - share)
