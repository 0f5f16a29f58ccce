"""How a rule's state travels between a site and the coordinator.

A row has an *own* part, whose last cell is the counter, and a *view* of what the tasks have in
common. A gain is a part before some events and after them. The coordinator absorbs a site's gain,
and a site keeps its newer gain on top of what it receives, by one and the same three-way merge.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from coolnet_common.arrays import Floats, Ints


class Fork(NamedTuple):
    """Rows of parts that went two ways from `before`: here to `after`, elsewhere to `current`."""

    current: Floats
    before: Floats
    after: Floats

    def at(self, cells: Ints | slice) -> "Fork":
        return Fork(*(parts[:, cells] for parts in self))

    def floored(self, prior: Floats | float) -> "Fork":
        """Of precisions, which are zero until a weight's first event."""
        return Fork(*(np.where(parts > 0, parts, prior) for parts in self))

    def added(self) -> Floats:
        return self.after + (self.current - self.before)

    def theirs(self) -> Floats:
        """Of counts of experience: how much of what both ways gained was gained elsewhere."""
        there, here = (np.maximum(parts - self.before, 0) for parts in (self.current, self.after))
        theirs: Floats = np.divide(there, there + here, out=np.zeros_like(there), where=there > 0)
        return theirs


def merged(values: Fork, precisions: Fork | None, kept: Floats, theirs: Floats) -> Floats:
    """The average of `current` and `after` by their Q, in which that of `before` counts once.

    That is right if steps forget nothing. But where they forget, both ways may have corrected the
    same error, and the sum of their moves would overshoot. So it holds only for the share that was
    `kept`, and the rest is a plain average, in which `current` has the weight `theirs`.
    """
    current, before, after = values
    pull = current - before
    if precisions:
        fade = np.minimum(precisions.after / precisions.before, 1.0)
        there, common = fade * precisions.current, fade * precisions.before
        whole = np.maximum(precisions.after - common, 0) + there
        pull = there / whole * (current - after) - common / whole * (before - after)
    return after + kept * pull + (1 - kept) * theirs * (current - after)


def merged_effects(effects: Fork) -> Floats:
    precisions = Fork(*(1 / parts for parts in effects.at(slice(1, 2))))
    means = merged(effects.at(slice(1)), precisions, np.ones(1), np.zeros(1))
    return np.hstack([means, 1 / np.maximum(precisions.added(), precisions.current)])


class Sharing(ABC):
    """Of one `Rule`, whose `common` it reads and writes. No part may hold a feature or a target.

    Unless it `pools`, views are empty, and `common` is only what newcomers start from.
    """

    pools = False  # whether tasks add up what they gain on the common part, with no projection
    lends = False  # whether rows only read the common part, and so should always have the latest
    has_effects = False  # whether they also pool what each part of a crossed task adds to it

    @abstractmethod
    def own(self, rows: Floats) -> Floats:
        """What pooling leaves as it is."""

    def views(self, rows: Floats) -> Floats:
        """For each row, what `common` would be if that row's gain alone were pooled."""
        return rows[:, :0]

    @abstractmethod
    def write(self, rows: Floats, own: Floats, views: Floats) -> None:
        """The inverse of those two, in place."""

    @abstractmethod
    def common(self) -> Floats: ...

    @abstractmethod
    def set_common(self, common: Floats) -> None: ...

    def effects(self, numbers: Ints) -> Floats:
        """For the parts with these numbers, the mean and the variance of what each adds."""
        raise NotImplementedError

    def set_effects(self, numbers: Ints, effects: Floats) -> None:
        raise NotImplementedError

    def pool(self, rows: Floats, changed: Ints) -> None:
        """`Rule.merge`, at a site."""
        return

    @abstractmethod
    def merge_own(self, own: Fork) -> Floats:
        """Must give `after` if `current` is `before`."""

    def merge_views(self, views: Fork) -> Floats:
        return views.current

    def is_own(self, own: Floats) -> bool:
        """Whether events could have led to these finite parts."""
        return True

    def is_gain(self, before: Floats, after: Floats) -> bool:
        """Whether events could have led from each of these finite views to the next."""
        return True
