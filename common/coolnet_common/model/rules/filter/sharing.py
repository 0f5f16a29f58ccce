"""How the filter's state travels.

A row's own part is its weights less all that the common part puts in them, so pooling leaves it as
it is. Its view holds the whole precision matrix where the row holds what it gained, and in place of
each `replaced` fraction the odds of it, which add up over any number of rounds.
"""

from typing import Any, NamedTuple, cast

import numpy as np

from coolnet_common.arrays import Floats, Ints
from coolnet_common.jit import lean_brief_kernel
from coolnet_common.model.rules.base import COUNTER, Rule
from coolnet_common.model.rules.filter import parts, setup, tuning
from coolnet_common.model.rules.filter.posteriors import covariances, merged_means
from coolnet_common.model.rules.filter.state import CATEGORY, COMMON_LEVEL, OWN_NOISE
from coolnet_common.model.rules.sharing import Fork, Sharing, merged

# The largest error and the highest target are each of one event, so they should not leave a site.
# But every prediction needs the second, so it travels rounded up to a multiple of this.
_COARSENESS = 0.5
_MOST_REPLACED = 0.999
_ROUNDING = 1e-6  # of a precision matrix with a unit diagonal


class _View(NamedTuple):
    """The places of a view's cells."""

    statistics: slice
    highest_target: slice
    largest_error: slice
    common: slice
    common_precisions: slice
    replaced: slice
    unconfirmed: slice
    information: slice


class FilterSharing(Sharing):
    pools = True

    def __init__(self, rule: Rule, related: bool) -> None:
        self.has_effects = related and rule.constants.sizes.parts > 0
        self._rule, self._constants = rule, rule.constants
        columns, sizes, layout = rule.constants.columns, rule.constants.sizes, rule.layout
        self._row = row = cast(Any, setup.parts_of_row)(
            rule.constants, np.arange(len(rule.first_row))
        )
        cells = [getattr(row, name) for name in _View._fields]
        ends = np.cumsum([len(each) for each in cells]).tolist()
        self._view, self._cells = _View(*map(slice, [0, *ends], ends)), np.concatenate(cells)
        self._own = np.append(np.arange(row.statistics[0] - sizes.parts), COUNTER)
        self._dense = sizes.dense
        self._with_common = np.flatnonzero(columns["common"] >= 0)
        self._places = columns["common"][self._with_common]
        self._has_own = columns["own_prior"] > 0
        self._prior = 1 / np.where(self._has_own, columns["own_prior"], 1.0)
        features = np.searchsorted(layout.offsets, np.arange(layout.width), side="right") - 1
        spans = np.diff(layout.offsets, append=layout.width)[features]
        self._squares = np.where(columns["kind"] == CATEGORY, 1 / spans, layout.scales**2)
        groups = np.full(sizes.common, -1)  # of which an event touches one each; prices are one
        groups[self._places] = features[self._with_common]
        self._groups = np.unique(groups[sizes.dense :], return_inverse=True)[1]

    def own(self, rows: Floats) -> Floats:
        own, row = rows[:, self._own], self._row
        own[:, row.weights] = (rows[:, row.weights] - self._lent(rows)) * self._has_own
        return own

    def views(self, rows: Floats) -> Floats:
        views, view, common = rows[:, self._cells], self._view, self._rule.common
        views[:, view.replaced] = common[self._row.replaced] + _odds(views[:, view.replaced])
        views[:, view.information] += common[self._row.information]
        return self._coarse(views)

    def write(self, rows: Floats, own: Floats, views: Floats) -> None:
        row, view, common = self._row, self._view, self._rule.common
        rows[:, row.covariance] = common[row.covariance]
        rows[:, self._own] = own
        self._put(rows, views)
        odds = np.maximum(views[:, view.replaced] - common[row.replaced], 0)
        rows[:, row.replaced] = odds / (1 + odds)
        rows[:, row.information] -= common[row.information]
        if len(gaining := np.flatnonzero(rows[:, row.information].any(axis=1))):
            rows[gaining[:, None], row.covariance] = self._inverses(
                views[gaining, view.information]
            )
        rows[:, row.weights] = self._lent(rows) + own[:, row.weights] * self._has_own

    def common(self) -> Floats:
        return self._coarse(self._rule.common[self._cells][None]).ravel()

    def set_common(self, common: Floats) -> None:
        self._put(self._rule.common[None], common[None])
        self._rule.common[self._row.covariance] = self._inverses(
            common[None, self._view.information]
        )[0]

    def effects(self, numbers: Ints) -> Floats:
        return self._effects(numbers)[numbers]

    def set_effects(self, numbers: Ints, effects: Floats) -> None:
        self._effects(numbers)[numbers] = effects

    def pool(self, rows: Floats, changed: Ints) -> None:
        first, last = self._row.replaced[[0, -1]]
        _add_odds(rows, changed, first, self._rule.common[first : last + 1])
        self._rule.merge(rows, changed)

    def merge_own(self, own: Fork) -> Floats:
        """Merge two branches of a task's own parts, as a product of their posteriors.

        Information from the new events that did not raise a weight's precision was lost to process
        noise. The other branch is older, so it is discounted by as much.
        """
        row, counters = self._row, own.at(slice(COUNTER, None))
        stored, recent = own.at(row.precisions), counters.theirs()
        precisions = stored.floored(self._prior)
        noise = own.after[:, row.own[OWN_NOISE], None].clip(tuning.LEAST_NOISE, 1.0)
        noise = self._constants.fixed_noise or noise
        told = (counters.after - counters.before) * self._squares / noise
        forgotten = np.maximum(told - (precisions.after - precisions.before), 0) / precisions.after
        kept = np.where(stored.after == stored.before, 1.0, _kept(forgotten))
        theirs = np.where(stored.current == stored.before, 0.0, recent)

        result = own.after + recent * (own.current - own.after)
        result[:, row.weights] = merged(own.at(row.weights), precisions, kept, theirs)
        of_intercept = precisions.at(slice(-1, None)), kept[:, -1:], theirs[:, -1:]
        result[:, row.sensitivity] = merged(own.at(row.sensitivity), *of_intercept)
        fade = kept * np.minimum(precisions.after / precisions.before, 1.0)
        total = precisions.after + fade * (precisions.current - precisions.before)
        total = np.maximum(total, np.minimum(precisions.current, precisions.after))
        result[:, row.precisions] = total * ((stored.current > 0) | (stored.after > 0))
        result[:, COUNTER:] = counters.added()
        return result

    def merge_views(self, views: Fork) -> Floats:
        view, result = self._view, views.added()
        replaced, statistics = views.at(view.replaced), views.at(view.statistics)
        kept = _kept(np.maximum(replaced.after - replaced.before, 0))
        values = merged(statistics, None, kept, np.zeros(1))  # as if our events had come last
        result[:, view.statistics] = values.clip(self._constants.least, self._constants.most)
        for maximum in (view.highest_target, view.largest_error):
            result[:, maximum] = np.maximum(views.current[:, maximum], views.after[:, maximum])

        dense = slice(view.common.start, view.common.start + self._dense)
        result[:, dense] = merged_means(views.at(dense), views.at(view.information))

        sparse, precisions = slice(dense.stop, view.common.stop), views.at(view.common_precisions)
        if precisions.after.size:  # with no covariance, each feature chases the others' error too
            grown = np.maximum(1 - precisions.before / precisions.after, 0)
            most = np.zeros((self._groups.max() + 1, len(grown)))
            np.maximum.at(most, self._groups, grown.T)
            others = (most.sum(axis=0) - most[self._groups]).T
            kept = 1 / (1 + others * (grown > 0))
            result[:, sparse] = merged(views.at(sparse), precisions, kept, precisions.theirs())
            result[:, view.common_precisions] = np.maximum(precisions.added(), precisions.current)
        return result

    def is_own(self, own: Floats) -> bool:
        return bool((own[:, np.append(self._row.precisions, self._row.own[OWN_NOISE])] >= 0).all())

    def is_gain(self, before: Floats, after: Floats) -> bool:
        view, (i, j) = self._view, np.tril_indices(self._dense)
        diagonal = after[:, view.information][:, i == j]
        if not all(
            (part > 0).all()
            for part in (
                before[:, view.common_precisions],
                after[:, view.common_precisions],
                diagonal,
            )
        ):
            return False
        matrices, sizes = np.zeros((len(after), self._dense, self._dense)), np.sqrt(diagonal)
        matrices[:, i, j] = (after - before)[:, view.information] / sizes[:, i] / sizes[:, j]
        sound = np.isfinite(matrices).all()
        return bool(sound and (np.linalg.eigvalsh(matrices) >= -_ROUNDING).all())

    def _effects(self, numbers: Ints) -> Floats:
        rule, size = self._rule, len(self._rule.first_row)
        if (missing := numbers.max(initial=-1) + 1 - (len(rule.common) - size) // 2) > 0:
            rule.common = np.append(rule.common, np.tile([0.0, tuning.PART_PRIOR], missing))
        return rule.common[size:].reshape(-1, 2)

    def _lent(self, rows: Floats) -> Floats:
        """What the start and the common part put in each row's weights."""
        common, sensitivity = rows[:, self._row.common], rows[:, self._row.sensitivity]
        lent = np.tile(self._constants.columns["start"], (len(common), 1))
        lent[:, self._with_common] += common[:, self._places]
        lent[:, -1] += rows[:, self._row.statistics[COMMON_LEVEL]]
        if self.has_effects:
            lent[:, -1] += (1 - sensitivity[:, 0]) * rows[:, self._row.parts[parts.SUM]]
        if self._constants.compensates:
            lent[:, -1] -= np.ascontiguousarray(sensitivity * common[:, : self._dense]).sum(axis=1)
        return lent

    def _coarse(self, views: Floats) -> Floats:
        highest = views[:, self._view.highest_target]
        highest[:] = np.ceil(highest / _COARSENESS) * _COARSENESS
        views[:, self._view.largest_error] = views[:, self._view.unconfirmed] = 0.0
        return views

    def _put(self, rows: Floats, views: Floats) -> None:
        local = np.append(self._row.largest_error, self._row.unconfirmed)
        kept = rows[:, local]
        rows[:, self._cells] = views
        rows[:, local] = kept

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


def _kept(replaced: Floats) -> Floats:
    """About exp(−replaced), by operations that give the same bits on every machine."""
    return 1 / (1 + replaced * (1 + replaced * (1 + replaced / 3) / 2))


def _odds(fractions: Floats) -> Floats:
    fractions = np.minimum(fractions, _MOST_REPLACED)
    return fractions / (1 - fractions)


@lean_brief_kernel
def _add_odds(rows: Floats, changed: Ints, first: int, odds: Floats) -> None:
    for task in changed:
        for k in range(len(odds)):
            fraction = min(rows[task, first + k], _MOST_REPLACED)
            odds[k] += fraction / (1 - fraction)
