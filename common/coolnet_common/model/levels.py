"""Levels that a problem does not list, and the weights that they are given as they come."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from coolnet_common.arrays import Floats, first_places
from coolnet_common.limits import MAX_NAME_LENGTH
from coolnet_common.model.events import Levels
from coolnet_common.problem.features import Feature
from coolnet_common.problem.layout import weight_names
from coolnet_common.problem.schema import Problem


class Resolved(NamedTuple):
    features: Floats  # as `Events` holds them
    new_levels: dict[int, list[str]]  # by feature: those that must be admitted for that
    warnings: list[str]


class _Category:
    """A level matches as it is spelled or, failing that, in any case."""

    def __init__(self, feature: Feature) -> None:
        self.feature = feature
        self.levels: list[str] = []
        self._exact: dict[str, int] = {}
        self._folded: dict[str, int] = {}
        self.admit(feature.levels)

    def admit(self, names: Sequence[str]) -> None:
        for name in names:
            self._exact[name] = self._folded[name.casefold()] = len(self.levels)
            self.levels.append(name)

    def slots(
        self, codes: Floats, names: Sequence[str], learning: bool
    ) -> tuple[Floats, list[str]]:
        """Return the slot of each code, and the names that have none yet, by first appearance."""
        listed, late = len(self.feature.levels), codes >= len(self.feature.levels)
        own = codes[late].astype(np.int64) - listed
        slots, strangers = np.empty(len(names)), list[str]()
        fresh: dict[str, int] = {}
        for code in own[first_places(own)].tolist():
            name, folded = names[code], names[code].casefold()
            slot = self._exact.get(name, self._folded.get(folded, fresh.get(folded)))
            if slot is None:
                slot = len(self.levels) + learning * len(fresh)
                if slot < self.feature.span and len(name) <= MAX_NAME_LENGTH:
                    fresh[folded] = slot
                else:
                    slot = -1
                if slot >= 0 or not learning:
                    strangers.append(name)
            slots[code] = slot
        resolved = codes.copy()
        resolved[late] = slots[own]
        return resolved, strangers


class LevelSpace:
    """The levels known so far. Each takes its category's next free weight, while there is one."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._categories = {k: _Category(f) for k, f in enumerate(problem.features) if f.levels}

    def admit(self, new_levels: Mapping[int, Sequence[str]]) -> None:
        for k, names in new_levels.items():
            self._categories[k].admit(names)

    def admitted(self) -> dict[int, list[str]]:
        """What `admit` takes to bring a new space to this state."""
        late = {k: each.levels[len(each.feature.levels) :] for k, each in self._categories.items()}
        return {k: names for k, names in late.items() if names}

    def resolve(self, features: Floats, levels: Levels, *, learning: bool) -> Resolved:
        """Replace a batch's own codes with slots. Nothing changes.

        If not `learning`, every unknown level is taken for the next to come.
        """
        if not any(levels):
            return Resolved(features, {}, [])
        resolved = Resolved(features.copy(), {}, [])
        for k, category in self._categories.items():
            if not levels[k]:
                continue
            slots, strangers = category.slots(features[:, k], levels[k], learning)
            resolved.features[:, k], feature = slots, category.feature
            if strangers and learning:
                resolved.new_levels[k] = strangers
            elif strangers:
                resolved.warnings.append(
                    f"some values of {feature.name!r} were never learned, so they have no effect"
                )
            if learning and (slots[features[:, k] >= 0] < 0).any():
                resolved.warnings.append(
                    f"some values of {feature.name!r} get no weight: its limit is {feature.span:,} "
                    f"levels, of up to {MAX_NAME_LENGTH:,} characters"
                )
        return resolved

    def weights(self) -> tuple[list[int], list[str]]:
        """The places of a task's weights that are in use, and their names."""
        names, unused, start = weight_names(self._problem), set[int](), 0
        for k, feature in enumerate(self._problem.features):
            if category := self._categories.get(k):
                stop = start + len(category.levels)
                names[start:stop] = [f"{feature.name}={level}" for level in category.levels]
                unused.update(range(stop, start + feature.span))
            start += feature.span
        places = [place for place in range(len(names)) if place not in unused]
        return places, [names[place] for place in places]
