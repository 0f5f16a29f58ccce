"""How a problem differs from an earlier one, and whether a learned state can follow."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import msgspec

from coolnet_common.errors import listed
from coolnet_common.problem.features import Feature
from coolnet_common.problem.file import TABLES
from coolnet_common.problem.formats import format_of
from coolnet_common.problem.layout import Layout
from coolnet_common.problem.schema import Problem

# Tables and keys that decide only future learning, or that `Change` judges weight by weight.
_FREE = {
    *("coordination", "feedback", "expiry", "tasks.limit", "tasks.names"),
    *("time.days", "time.hours"),
    *("rule.eta", "rule.noise", "rule.drift", "rule.level_drift", "rule.own_intercept"),
    *("rule.own_slopes", "rule.dense", "features.limit", "features.spelling"),
    *("target.scale", "structure.shared", "weights.init", "weights.lower", "weights.upper"),
}


class Change:
    """Features and levels match by name. `late` has the old problem's late levels, by feature."""

    def __init__(self, old: Problem, late: Mapping[int, Sequence[str]], new: Problem) -> None:
        self.sources: list[int] = []  # the old place of each new weight, or -1
        self.late: dict[int, list[str]] = {}  # the levels that are still late
        self.made: list[str] = []  # in words
        self.refused: list[str] = []
        self._old, self._new = old, new
        self._before, self._after = Layout(old), Layout(new)
        self._compare_tables()
        places = {feature.name: k for k, feature in enumerate(old.features)}
        for k, feature in enumerate(new.features):
            if (place := places.pop(feature.name, None)) is None:
                self._add(k, feature)
            else:
                self._keep(k, feature, place, list(late.get(place, ())))
        self.sources.append(self._before.width - 1)
        self.made += [f"dropped the feature {name!r}" for name in places]
        if (kept := [source for source in self.sources if source >= 0]) != sorted(kept):
            self.made.append("reordered the weights")
        self._compare_weights()

    def _compare_tables(self) -> None:
        old, new = self._old, self._new
        if old.format != new.format:
            alike = len({format_of(each)._replace(clocks=True) for each in (old, new)}) == 1
            self._note("format", old.format, new.format, alike)
        if old.feedback and not new.feedback:  # outcomes may be queued
            self._note("feedback", old.feedback, None, False)
        for table in (name for name in TABLES if name != "features"):
            for key, before, after in _differing(getattr(old, table), getattr(new, table)):
                if key == "names":
                    self.made.append(
                        f"tasks.names lists {len(after):,}, and listed {len(before):,}"
                    )
                else:
                    self._note(
                        f"{table}.{key}", before, after, bool({table, f"{table}.{key}"} & _FREE)
                    )
        if (scale := self._before.target_scale) != self._after.target_scale:
            self._note("target.scale", scale, self._after.target_scale, False)

    def _add(self, k: int, feature: Feature) -> None:
        self.sources += [-1] * feature.span
        self.made.append(f"added the feature {feature.name!r}")
        if self._after.start[self._after.offsets[k] : self._after.offsets[k + 1]].any():
            self.refused.append(
                f"[weights]: the new feature {feature.name!r} must start at 0, within its bounds"
            )

    def _keep(self, k: int, feature: Feature, place: int, late: list[str]) -> None:
        old, name = self._old.features[place], f"features.{feature.name}"
        for key, before, after in _differing(old, feature):
            if key != "levels" or not (before and after):
                self._note(f"{name}.{key}", before, after, f"features.{key}" in _FREE)
        known = [*old.levels, *late]
        slots = places_of(feature.levels, known)
        dropped = [known[slot] for slot in sorted(set(range(len(old.levels))) - set(slots))]
        added = [level for level, slot in zip(feature.levels, slots, strict=True) if slot < 0]
        for verb, levels in (("added", added), ("dropped", dropped)):
            self.made += (
                [f"{verb} the levels {listed(levels)} of {feature.name!r}"] if levels else []
            )
        if self._after.metric and slots and slots[0] and old.levels:
            self.refused.append(
                f"{name}.levels: {known[0]!r} must stay first, as base costs are its"
            )
        staying = sorted(set(range(len(old.levels), len(known))) - set(slots))
        if staying:
            self.late[k] = [known[slot] for slot in staying]
        if (needed := len(slots) + len(staying)) > feature.span and feature.levels:
            self.refused.append(
                f"{name}.limit: was {old.span}, is {feature.span}, and must be at least {needed} "
                "to keep the levels that came late"
            )
        slots = [*slots, *staying, *range(len(known), old.span), *[-1] * feature.span]
        start = int(self._before.offsets[place])
        self.sources += [slot if slot < 0 else start + slot for slot in slots[: feature.span]]

    def _compare_weights(self) -> None:
        """Bounds may widen, as the weights then stay within them."""
        old, new, faults = self._before, self._after, dict[tuple[str, Any, Any], list[str]]()
        for k, source in enumerate(self.sources):
            for key, before, after, wrong in (
                ("weights.init", old.start[source], new.start[k], (True, True)),
                ("weights.lower", old.lower[source], new.lower[k], (False, True)),
                ("weights.upper", old.upper[source], new.upper[k], (True, False)),
                ("structure.shared", old.shared[source], new.shared[k], (True, True)),
            ):
                if source >= 0 and before != after and wrong[int(after > before)]:
                    faults.setdefault((key, before.item(), after.item()), []).append(new.names[k])
        for (key, before, after), names in faults.items():
            self._note(f"{key}, for {listed(names)}", before, after, False)

    def _note(self, key: str, before: object, after: object, allowed: bool) -> None:
        (self.made if allowed else self.refused).append(
            f"{key}: was {_shown(before)}, is {_shown(after)}"
        )


def places_of(levels: Sequence[str], among: Sequence[str]) -> list[int]:
    """Where each level is, as it is spelled or else in any case, or -1. No place is used twice."""
    exact, wanted = {name: place for place, name in enumerate(among)}, set(levels)
    folded = {name.casefold(): place for name, place in exact.items() if name not in wanted}
    return [exact[name] if name in exact else folded.pop(name.casefold(), -1) for name in levels]


def _differing(old: Any, new: Any) -> Iterator[tuple[str, Any, Any]]:
    for key in getattr(old or new, "__struct_fields__", ()):
        if (before := getattr(old, key, None)) != (after := getattr(new, key, None)):
            yield key, before, after


def _shown(value: object) -> str:
    unset = value is None or value == ()
    return "not set" if unset else json.dumps(msgspec.to_builtins(value), ensure_ascii=False)
