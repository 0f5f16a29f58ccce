"""What both backends do, and the cutting of any number of events into batches."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np

from coolnet._api.backends.pace import Pace
from coolnet._tables.encoder import Encoder
from coolnet_common.arrays import Floats
from coolnet_common.limits import MAX_BATCH_EVENTS
from coolnet_common.logs import warn
from coolnet_common.model.events import (
    Batch,
    EventError,
    Levels,
    Position,
    Row,
    check_features,
    check_interval,
    check_targets,
)
from coolnet_common.model.results import Forecasts, Prediction, Status, WeightTable
from coolnet_common.model.tasks import TaskSpace
from coolnet_common.problem.derived import Derived
from coolnet_common.problem.schema import Problem


class Backend(ABC):
    problem: Problem
    space: TaskSpace  # the names known here, which for a cluster may be fewer than it knows

    @cached_property
    def pace(self) -> Pace:
        return Pace()

    @cached_property
    def _encoder_of(self) -> Derived[Encoder]:
        return Derived(Encoder)

    @property
    def encoder(self) -> Encoder:
        return self._encoder_of(self.problem)

    @abstractmethod
    def position(self, stream: str) -> Position: ...

    @abstractmethod
    def send(self, batch: Batch, stream: str, after: int, finish: bool) -> tuple[Position, Floats]:
        """Learn one batch. See `Ledger.learn`."""

    @abstractmethod
    def predict(self, task: list[str], features: Row, levels: Levels = ()) -> Prediction: ...

    @abstractmethod
    def ask(self, batch: Batch, interval: float | None) -> Forecasts:
        """Predict for one batch. See `Live.forecast`."""

    @abstractmethod
    def feedback(
        self, offer_id: str, target: float | None, accepted: bool | None, gradient: Floats | None
    ) -> bool: ...

    @abstractmethod
    def forget(self, patterns: list[list[str]]) -> list[bool]:
        """See `forgetting.forget`."""

    @abstractmethod
    def weights(self, clocks: bool = False) -> WeightTable:
        """See `Ledger.weights`."""

    @abstractmethod
    def status(self) -> Status: ...

    def capacity(self, batch: Batch) -> int:
        """The most of these events that one `send` takes."""
        return MAX_BATCH_EVENTS

    def check(self, batch: Batch) -> list[str]:
        """Raise `EventError` now for whatever would stop `feed` half way. Return the new names."""
        check_features(self.problem, batch.features, batch.levels)
        check_targets(self.problem, batch.targets)
        if self.problem.expiry:  # only the ledger can tell what room there will be
            self.space.unlimited(batch.names, batch.codes)
            return []
        return self.space.resolve(batch.names, batch.codes)[1]

    def forecast(self, batch: Batch, interval: float | None = None) -> Floats:
        """A row for each of any number of events: its prediction, then its interval if asked."""
        check_interval(self.problem, interval)
        check_features(self.problem, batch.features, batch.levels)
        values = np.empty((len(batch), 1 if interval is None else 3))
        capacity = self.capacity(batch)
        for start in range(0, len(batch), capacity):
            try:
                answer = self.ask(batch.part(start, start + capacity), interval)
            except EventError as error:
                raise EventError(start + error.index, error.cause) from None
            values[start : start + capacity] = answer.values
            pass_on(answer.warnings)
        return values

    def feed(
        self, batch: Batch, stream: str, after: int, batch_size: int | None = None
    ) -> Iterator[Floats]:
        """Learn events that follow event `after` of a stream. Yields each part's predictions."""
        start, capacity = 0, self.capacity(batch)
        while start < len(batch):
            part = batch.part(start, start + self.pace.size(batch_size, capacity))
            try:
                with self.pace.timing(len(part), capacity):
                    _, predictions = self.send(part, stream, after + start, False)
            except EventError as error:
                raise EventError(start + error.index, error.cause) from None
            start += len(part)
            yield predictions


def pass_on(warnings: Iterable[str]) -> None:
    for sentence in warnings:
        warn(sentence)
