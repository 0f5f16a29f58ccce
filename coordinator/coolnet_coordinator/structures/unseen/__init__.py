"""Where a pair starts before its first event: at a mix of clues that the seen pairs give."""

import numpy as np

from coolnet_common.arrays import Bools, Floats, Ints, distinct
from coolnet_coordinator.structures.unseen.clues import CLUES, Evidence, find_near, note
from coolnet_coordinator.structures.unseen.ends import fit_ends
from coolnet_coordinator.structures.unseen.mix import Mix, fill, guess_by_ends, learn


class Unseen:
    """Works on a solver's `values` and `weights`, in which a weight of zero means unseen."""

    def __init__(self, scale: float, start: float, upper: float, follow: bool) -> None:
        self._scale, self._centre = scale, np.array([start])
        self._mix = Mix.first(start, upper, follow)
        self._hold(np.zeros((0, 0)), np.zeros((0, 0)), np.zeros((0, 2)))

    def load(self, values: Floats, weights: Floats) -> None:
        """Take up a matrix, which may have more items than the last."""
        effects = self._evidence.effects
        self._hold(values, weights, np.pad(effects, ((0, len(values) - len(effects)), (0, 0))))
        self.note(np.flatnonzero(weights))

    def note(self, cells: Ints) -> None:
        """These cells have changed."""
        note(self._evidence, cells)

    def learn(self, cells: Ints) -> None:
        """These cells have their first costs."""
        self._find_near(cells)
        learn(self._mix, self._evidence, cells, np.zeros(CLUES), np.zeros(CLUES))

    def fit_ends(self) -> None:
        held, start = self._evidence, self._mix.start
        self._centre[0] = fit_ends(held.values, held.weights, start, self._scale, held.effects)

    def fill(self, cells: Ints) -> None:
        """Overwrite these unseen cells."""
        self._find_near(cells)
        fill(self._mix, self._evidence, cells, np.zeros(CLUES))

    def by_ends(self, sources: Ints, destinations: Ints) -> Floats:
        """The costs of pairs with an item that is not in the matrix. Any thread may ask."""
        costs = np.empty(len(sources))
        guess_by_ends(self._mix, self._evidence, sources, destinations, np.zeros(CLUES), costs)
        return costs

    def keep(self, items: Bools) -> None:
        """Drop the other items' effects. A matrix must be loaded again."""
        effects = self._evidence.effects
        self._hold(np.zeros((0, 0)), np.zeros((0, 0)), effects[items[: len(effects)]])

    def renumber(self, items: Ints) -> None:
        """Each item had this number, or -1. A matrix must be loaded again."""
        effects = np.vstack([self._evidence.effects, np.zeros(2)])
        self._hold(np.zeros((0, 0)), np.zeros((0, 0)), effects[items.clip(max=len(effects) - 1)])

    def save(self) -> Floats:
        cases = self._mix.cases.view("f8")
        return np.concatenate([cases, self._centre, self._evidence.effects.flat])

    def restore(self, saved: Floats) -> None:
        cases, held = self._mix.cases.view("f8"), self._evidence
        cases[:], self._centre[:], effects = np.split(saved, [len(cases), len(cases) + 1])
        self._hold(held.values, held.weights, effects.reshape(-1, 2).copy())

    def _hold(self, values: Floats, weights: Floats, effects: Floats) -> None:
        self._evidence = Evidence.allocate(values, weights, self._scale, self._centre, effects)

    def _find_near(self, cells: Ints) -> None:
        n = len(self._evidence.values)
        ends = np.arange(n) if len(cells) > n else distinct(np.concatenate(np.divmod(cells, n)))
        find_near(self._evidence, ends)
