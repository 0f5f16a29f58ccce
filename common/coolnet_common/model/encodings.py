"""An event's features are numbers in its problem's order, so a changed problem may misread them."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from coolnet_common.arrays import Floats
from coolnet_common.errors import CoolnetError
from coolnet_common.model.events import Batch, Levels
from coolnet_common.problem.changes import places_of
from coolnet_common.problem.features import Feature, all_missing
from coolnet_common.problem.formats import format_of
from coolnet_common.problem.schema import Problem

ENCODING_KEY = "coolnet-encoding"  # in a call's metadata: the `encoding_of` its events
# Clients know the refusal by these first words.
REFUSAL = "the problem's features are not those that these events were encoded by"


class ChangedError(CoolnetError):
    """Events were encoded for another problem, and none of them was taken."""


def encoding_of(problem: Problem) -> str:
    """The same for problems whose events are encoded alike, in every release."""
    features = [(*_meaning(each), each.levels) for each in problem.features]
    return hashlib.sha256(json.dumps(features).encode()).hexdigest()[:32]


class Recoder:
    """Encodes stored events for another problem. They lack a feature that is new."""

    def __init__(self, old: Problem, new: Problem) -> None:
        self._old, self.new, self._format = old, new, format_of(new)
        places = {_meaning(feature): k for k, feature in enumerate(old.features)}
        self._places = [places.get(_meaning(feature)) for feature in new.features]

    def __call__(
        self, features: Floats, levels: Levels, targets: Floats | None = None
    ) -> tuple[Floats, Levels]:
        """Give `targets` if the events have them, as a gradient's features scale with them."""
        recoded = np.tile(all_missing(self.new.features), (len(features), 1))
        unlisted: list[list[str]] = [[] for _ in self._places]
        factor = 1.0 if targets is None or self.new.loss.name != "gradient" else targets
        for k, (feature, place) in enumerate(zip(self.new.features, self._places, strict=True)):
            if place is not None and feature.levels:
                names = [*self._old.features[place].levels, *(levels[place] if levels else ())]
                recoded[:, k] = self._codes(feature, features[:, place], names, unlisted[k])
            elif place is not None:
                recoded[:, k] = features[:, place]
            elif not (feature.levels or self._format.missing_features):
                recoded[:, k] = feature.center * factor
        return recoded, unlisted if any(unlisted) else ()

    def batch(self, batch: Batch) -> Batch:
        features, levels = self(batch.features, batch.levels, batch.targets)
        return replace(batch, features=features, levels=levels)

    def _codes(
        self, feature: Feature, codes: Floats, names: Sequence[str], unlisted: list[str]
    ) -> Floats:
        used, places = np.unique(codes.astype(np.int64), return_inverse=True)
        wanted = [names[code] for code in used.tolist() if code >= 0]
        found = places_of(wanted, feature.levels)
        for k, name in enumerate(wanted):
            if found[k] < 0 and self._format.late_levels and not feature.part:
                found[k] = len(feature.levels) + len(unlisted)
                unlisted.append(name)
        return np.array([-1] * (len(used) - len(found)) + found, np.float64)[places]


def _meaning(feature: Feature) -> tuple[object, ...]:
    return feature.name, feature.date, feature.part, feature.wave, bool(feature.levels)
