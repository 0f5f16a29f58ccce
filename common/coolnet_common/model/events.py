"""Events as callers send them, as learners take them, and the totals of their outcomes."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np
from msgspec import Struct

from coolnet_common.arrays import Bools, Floats, Ints
from coolnet_common.errors import InputError
from coolnet_common.limits import MAX_MAGNITUDE
from coolnet_common.problem.formats import format_of
from coolnet_common.problem.schema import Loss, Problem

Levels = Sequence[Sequence[str]]
"""For each feature, the names of levels that the problem does not list. May be empty."""
Row = Sequence[float]
"""The features of one event, as a `Batch` codes them."""
Dates = tuple[float, float]
"""The earliest and the latest of some rows' dates, in seconds since 1970."""
_Predictions = TypeVar("_Predictions", float, Floats)


class EventError(InputError):
    """One event of a batch is wrong. Callers that know better where it came from re-word it."""

    def __init__(self, index: int, cause: str) -> None:
        super().__init__(f"event {index + 1} of the batch: {cause}")
        self.index, self.cause = index, cause

    def __reduce__(self) -> tuple[type["EventError"], tuple[int, str]]:
        return type(self), (self.index, self.cause)


@contextmanager
def one_event() -> Iterator[None]:
    """Where there is a single event, its place in a batch is not worth naming."""
    try:
        yield
    except EventError as error:
        raise InputError(error.cause) from None


class Events(NamedTuple):
    """Events whose tasks are numbered.

    A categorical feature is the position of its level, or -1, and a missing number is NaN. Under
    the posted-price loss a target of -inf is an acceptance and +inf a refusal. Under the gradient
    loss the features and the target are the gradient itself, the intercept's part last.
    """

    tasks: Ints
    features: Floats
    targets: Floats
    served: float = math.nan  # for one event that answers an earlier offer: that offer

    def part(self, start: int, stop: int) -> "Events":
        tasks, features, targets, served = self
        return Events(tasks[start:stop], features[start:stop], targets[start:stop], served)


@dataclass(frozen=True)
class Batch:
    """Events whose tasks are named: event i is about `names[codes[i]]`, a name for each column.

    Category k is coded as in `Events`, or as len(feature.levels) + i for `levels[k][i]`.
    """

    names: list[str]
    codes: Ints
    features: Floats
    targets: Floats
    levels: Levels = ()
    dates: Dates | None = None  # of the rows that it was made or cut from

    def __len__(self) -> int:
        return len(self.targets)

    def part(self, start: int, stop: int) -> "Batch":
        return self.take(slice(start, stop))

    def take(self, events: slice | Ints | Bools) -> "Batch":
        """Some of the events. Work on them costs no more for the names of the others."""
        codes, features, targets = self.codes[events], self.features[events], self.targets[events]
        taken = Batch(self.names, codes, features, targets, self.levels, self.dates)
        return taken.compact() if len(self.names) > codes.size else taken

    def compact(self) -> "Batch":
        """The same events, without the names that none of them uses."""
        if len(self.names) > self.codes.size:
            used, codes = np.unique(self.codes, return_inverse=True)
        else:
            is_used = np.zeros(len(self.names), np.bool_)
            is_used[self.codes] = True
            used, codes = np.flatnonzero(is_used), (np.cumsum(is_used) - 1)[self.codes]
        names = [self.names[code] for code in used.tolist()]
        return replace(self, names=names, codes=codes.reshape(self.codes.shape))


class Totals(Struct, frozen=True):
    """Sums over events. A mean is NaN once any prediction was not finite."""

    events: int = 0
    coordinations: int = 0
    scored: int = 0  # those whose loss is known
    loss: float = 0.0
    reward: float = 0.0
    not_finite: int = 0  # predictions, which are in no other sum but `events`
    restarted_tasks: int = 0  # for a weight or statistic that was not finite
    judged: int = 0  # those that had an interval and a target
    covered: int = 0  # those whose target was inside
    # Those that sites learned, or of a stream, that wait at tasks.limit. Only `events` has them
    # too.
    of_sites: int = 0

    def __add__(self, other: "Totals") -> "Totals":
        return Totals(
            self.events + other.events,
            self.coordinations + other.coordinations,
            self.scored + other.scored,
            self.loss + other.loss,
            self.reward + other.reward,
            self.not_finite + other.not_finite,
            self.restarted_tasks + other.restarted_tasks,
            self.judged + other.judged,
            self.covered + other.covered,
            self.of_sites + other.of_sites,
        )

    @property
    def diverged(self) -> bool:
        return bool(self.not_finite or self.restarted_tasks)

    @property
    def mean_loss(self) -> float | None:
        return self._mean(self.loss, self.scored)

    @property
    def mean_reward(self) -> float | None:
        return self._mean(self.reward, self.events - self.of_sites)

    @property
    def coverage(self) -> float | None:
        return self.covered / self.judged if self.judged else None

    def _mean(self, total: float, count: int) -> float | None:
        return math.nan if self.not_finite else total / count if count else None


class Position(Struct, frozen=True):
    """How far a named stream has come. Its next event is number `totals.events`, from 0."""

    totals: Totals = Totals()
    finished: bool = False
    checksum: int = 0  # the CRC-32 of its packed targets
    bookmark: bytes = b""  # the sender's place in its source, as of the last batch


def spanning(*spans: Dates | None) -> Dates | None:
    """The range of several ranges of dates, unless one is unknown."""
    known = [each for each in spans if each]
    if not known or len(known) < len(spans):
        return None
    return min(each[0] for each in known), max(each[1] for each in known)


def check_features(problem: Problem, features: Floats, levels: Levels | None = None) -> None:
    """Raise `EventError` unless every feature is usable: of a batch with these `levels`, or without
    them, of `Events`."""
    if levels and len(levels) != len(problem.features):
        raise InputError(f"levels must be given for each of the {len(problem.features)} features")
    if features.size and not -MAX_MAGNITUDE <= features.min() <= features.max() <= MAX_MAGNITUDE:
        wrong = np.abs(features) > MAX_MAGNITUDE
        if not format_of(problem).missing_features:
            wrong |= np.isnan(features)
        for event, column in np.argwhere(wrong)[:1].tolist():
            name = f"feature {problem.features[column].name!r}"
            raise EventError(event, _not_finite(name, features[event, column]))
    for k, feature in enumerate(problem.features):
        if feature.levels:
            values, count = features[:, k], len(feature.levels) + (len(levels[k]) if levels else 0)
            wrong = values != values.round().clip(
                -1, (feature.span if levels is None else count) - 1
            )
            for event in np.flatnonzero(wrong)[:1].tolist():
                raise EventError(event, f"feature {feature.name!r} has no level {values[event]:g}")


def check_targets(problem: Problem, targets: Floats) -> None:
    """Raise `EventError` unless every target suits the loss."""
    usable = np.abs(targets) <= MAX_MAGNITUDE
    if problem.loss.name == "posted-price":
        usable |= targets == np.inf  # a buyer who accepts no offer
    for event in np.flatnonzero(~usable)[:1].tolist():
        raise EventError(event, _not_finite("the target", targets[event]))
    if problem.loss.name == "logistic":
        for event in np.flatnonzero((targets != 0) & (targets != 1))[:1].tolist():
            raise EventError(event, f"the logistic loss takes 0 or 1, not {targets[event]:g}")


def check_interval(problem: Problem, level: float | None) -> None:
    if level is not None and not 0 < level < 1:
        raise InputError(f"an interval's level lies between 0 and 1, such as 0.9, not {level:g}")
    if level is not None and problem.loss.name == "gradient":
        raise InputError("the gradient loss sees no targets, so it gives no intervals")


def learnable(problem: Problem, features: Floats, targets: Floats) -> Floats:
    """Features as `Events` holds them. Under the gradient loss a target is the derivative by the
    prediction, so the gradient by a weight is that times the feature."""
    return features * targets[:, None] if problem.loss.name == "gradient" else features


def as_told(loss: Loss, event: Events, served: float | None) -> Events:
    """For an event that answers an offer: all that the buyer tells is whether it was accepted."""
    if served is None or loss.name != "posted-price":
        return event
    answer = -math.inf if served >= event.targets.item() else math.inf
    return Events(event.tasks, event.features, np.array([answer]), served)


def split_gradients(problem: Problem, gradients: Floats) -> tuple[Floats, Floats]:
    """The features and targets of `Events`, from gradients with a column for each weight."""
    if gradients.shape[1] != (width := len(problem.features) + 1):
        raise InputError(f"a gradient has one number or {width}, not {gradients.shape[1]}")
    for event in np.flatnonzero(np.isnan(gradients).any(axis=1))[:1].tolist():
        raise EventError(event, _not_finite("a gradient", math.nan))
    return gradients[:, :-1].copy(), gradients[:, -1].copy()


def _not_finite(what: str, value: float) -> str:
    return f"{what} is {value:g}; it must be finite and at most {MAX_MAGNITUDE:g} in magnitude"


def as_shown(loss: Loss, predictions: _Predictions) -> _Predictions:
    """Predictions as users see them: probabilities, where the kernels have log-odds."""
    return (1 + np.tanh(predictions / 2)) / 2 if loss.name == "logistic" else predictions
