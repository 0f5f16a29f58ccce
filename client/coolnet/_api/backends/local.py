"""A ledger in this process, as a backend."""

from coolnet._api.backends.base import Backend
from coolnet._api.backends.interrupts import uninterrupted
from coolnet_common.arrays import Floats
from coolnet_common.model.events import Batch, Levels, Position, Row
from coolnet_common.model.results import Forecasts, Prediction, Status, WeightTable
from coolnet_common.model.tasks import TaskSpace
from coolnet_common.problem.schema import Problem
from coolnet_coordinator.ledger.forgetting import forget
from coolnet_coordinator.ledger.ledger import Ledger
from coolnet_coordinator.ledger.live import Live


class Local(Backend):
    def __init__(self, ledger: Ledger, live: Live) -> None:
        self.ledger, self._live = ledger, live

    # A site's ledger may replace both while it runs.
    @property
    def problem(self) -> Problem:  # type: ignore[override]
        return self.ledger.problem

    @property
    def space(self) -> TaskSpace:  # type: ignore[override]
        return self.ledger.rounds.space

    def position(self, stream: str) -> Position:
        return self.ledger.position(stream)

    def send(self, batch: Batch, stream: str, after: int, finish: bool) -> tuple[Position, Floats]:
        return uninterrupted(self.ledger.learn, batch, stream, after, finish)

    def predict(self, task: list[str], features: Row, levels: Levels = ()) -> Prediction:
        return self._live.predict(task, features, levels)

    def ask(self, batch: Batch, interval: float | None) -> Forecasts:
        return self._live.forecast(batch, interval)

    def feedback(
        self, offer_id: str, target: float | None, accepted: bool | None, gradient: Floats | None
    ) -> bool:
        return uninterrupted(self._live.feedback, offer_id, target, accepted, gradient)

    def forget(self, patterns: list[list[str]]) -> list[bool]:
        return uninterrupted(forget, self.ledger, patterns)

    def check(self, batch: Batch) -> list[str]:
        if self.problem.expiry and not self.ledger.rounds.expiry:  # a site has no sweeps
            self.space.resolve(batch.names, batch.codes)
        new_names = super().check(batch)
        self.ledger.rounds.require_room(batch)
        return new_names

    def weights(self, clocks: bool = False) -> WeightTable:
        return self.ledger.weights(clocks)

    def status(self) -> Status:
        self._live.sweep()
        return self.ledger.status()
