"""Events as callers send them, as learners take them, and the totals of their outcomes."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from coolnet_common.arrays import Floats, Ints
from coolnet_common.errors import InputError
from coolnet_common.limits import MAX_MAGNITUDE
from coolnet_common.problem.schema import Loss, Problem


class EventError(InputError):
    """One event of a batch is wrong. Callers that know better where it came from re-word it."""

    def __init__(self, index: int, cause: str) -> None:
        super().__init__(f"event {index + 1} of the batch: {cause}")
        self.index, self.cause = index, cause


@contextmanager
def one_event() -> Iterator[None]:
    """Where there is a single event, its place in a batch is not worth naming."""
    try:
        yield
    except EventError as error:
        raise InputError(error.cause) from None


class Events(NamedTuple):
    """Events whose tasks are numbered.

    A categorical feature is the position of its level, or -1. Under the posted-price loss a target
    of -inf is an acceptance and +inf a refusal. Under the gradient loss the features and the target
    are the gradient itself, the intercept's part last.
    """

    tasks: Ints
    features: Floats
    targets: Floats

    def part(self, start: int, stop: int) -> "Events":
        return Events(self.tasks[start:stop], self.features[start:stop], self.targets[start:stop])


@dataclass(frozen=True)
class Batch:
    """Events whose tasks are named: event i is about `names[codes[i]]`, one name or two."""

    names: list[str]
    codes: Ints
    features: Floats
    targets: Floats

    def __len__(self) -> int:
        return len(self.targets)

    def part(self, start: int, stop: int) -> "Batch":
        part = slice(start, stop)
        return Batch(self.names, self.codes[part], self.features[part], self.targets[part])

    def compact(self) -> "Batch":
        """The same events, without the names that none of them uses."""
        used = np.zeros(len(self.names), np.bool_)
        used[self.codes] = True
        names = [self.names[code] for code in np.flatnonzero(used).tolist()]
        return Batch(names, (np.cumsum(used) - 1)[self.codes], self.features, self.targets)


class Totals(Struct, frozen=True):
    """Sums over events. `scored` counts those whose loss is known."""

    events: int = 0
    coordinations: int = 0
    scored: int = 0
    loss: float = 0.0
    reward: float = 0.0

    def __add__(self, other: "Totals") -> "Totals":
        return Totals(*(getattr(self, key) + getattr(other, key) for key in self.__struct_fields__))

    @property
    def mean_loss(self) -> float | None:
        return self.loss / self.scored if self.scored else None

    @property
    def mean_reward(self) -> float | None:
        return self.reward / self.events if self.events else None


class Position(Struct, frozen=True):
    """How far a named stream has come. Its next event is number `totals.events`, from 0."""

    totals: Totals = Totals()
    finished: bool = False
    checksum: int = 0  # the CRC-32 of its packed targets


def check_features(problem: Problem, features: Floats) -> None:
    """Raise `EventError` unless every feature is usable."""
    if features.size and not -MAX_MAGNITUDE <= features.min() <= features.max() <= MAX_MAGNITUDE:
        event, column = np.argwhere(~(np.abs(features) <= MAX_MAGNITUDE))[0].tolist()
        name = f"feature {problem.features[column].name!r}"
        raise EventError(event, _not_finite(name, features[event, column]))
    for feature, values in zip(problem.features, features.T, strict=True):
        if feature.levels:
            wrong = values != np.clip(values.round(), -1, len(feature.levels) - 1)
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


def learnable(problem: Problem, features: Floats, targets: Floats) -> Floats:
    """Features as `Events` holds them. Under the gradient loss a target is the derivative by the
    prediction, so the gradient by a weight is that times the feature."""
    return features * targets[:, None] if problem.loss.name == "gradient" else features


def split_gradients(problem: Problem, gradients: Floats) -> tuple[Floats, Floats]:
    """The features and targets of `Events`, from gradients with a column for each weight."""
    if gradients.shape[1] != (width := len(problem.features) + 1):
        raise InputError(f"a gradient has one number or {width}, not {gradients.shape[1]}")
    return gradients[:, :-1].copy(), gradients[:, -1].copy()


def _not_finite(what: str, value: float) -> str:
    return f"{what} is {value:g}; it must be finite and at most {MAX_MAGNITUDE:g} in magnitude"


def as_shown(loss: Loss, predictions: Floats) -> Floats:
    """Predictions as users see them: probabilities, where the kernels have log-odds."""
    return (1 + np.tanh(predictions / 2)) / 2 if loss.name == "logistic" else predictions
