"""Summing regret as a stream goes by."""

import numpy as np

from coolnet._api.status import Json
from coolnet._runs.regret.bounds import regret_bounds
from coolnet._runs.regret.design import as_competitor, competitors_features, convex_losses
from coolnet._runs.regret.hindsight import Hindsight
from coolnet._runs.regret.truth import Truth
from coolnet_common.arrays import Floats
from coolnet_common.errors import InputError
from coolnet_common.logs import warn
from coolnet_common.model.events import Batch
from coolnet_common.model.losses import SQUARED, shape_of
from coolnet_common.problem.schema import Problem


class RegretMeter:
    """An observer of a run. `against` is a truth file, or "best"."""

    def __init__(self, problem: Problem, against: str) -> None:
        if problem.loss.name == "gradient":
            raise InputError("--regret needs a loss, which gradients alone do not reveal")
        if problem.expiry:
            raise InputError("--regret compares with fixed weights, so tasks must not expire")
        self._problem, self._against = problem, against
        logs = problem.target.log_above or any(each.log_above for each in problem.features)
        if logs and against != "best":
            warn(
                f"the weights in {against} are read in the data's own units, but this problem "
                "learns logarithms, and --weights writes those; --log-above 0 turns them off"
            )
        self._fixed = problem = as_competitor(problem)
        self._competitor = Hindsight(problem) if against == "best" else Truth(problem, against)
        self._losses = np.zeros(2)  # coordinated and independent
        self._steepest = 0.0

    def __call__(self, batch: Batch, coordinated: Floats, independent: Floats) -> None:
        features = competitors_features(self._fixed, batch.features)
        batch = Batch(batch.names, batch.codes, features, batch.targets)
        known = np.isfinite(batch.targets)  # a buyer who accepts no offer has no loss to compare
        targets = batch.targets[known]
        self._competitor.see(batch.take(known))
        for side, predictions in enumerate((coordinated, independent)):
            self._losses[side] += convex_losses(
                self._problem.loss, predictions[known], targets
            ).sum()
            self._steepest = max(self._steepest, self._steepest_of(batch, predictions))

    def result(self, events: int, tasks: int) -> Json:
        fixed = self._competitor.total_loss()
        coordinated, independent = (self._losses - fixed).tolist()
        return {
            "against": self._against,
            "competitor_loss": fixed,
            "coordinated": coordinated,
            "independent": independent,
            **regret_bounds(self._problem, events, tasks, self._steepest),
        }

    def _steepest_of(self, batch: Batch, predictions: Floats) -> float:
        """A bound on the length of these events' gradients."""
        squares = np.ones(len(batch))
        for feature, values in zip(self._problem.features, batch.features.T, strict=True):
            squares += values >= 0 if feature.levels else (values - feature.center) ** 2
        loss = shape_of(self._problem.loss)
        slopes = np.full(len(batch), max(loss.below, loss.above))
        if loss.kind == SQUARED:
            slopes = 2 * np.abs(predictions - batch.targets)
        return float((slopes * np.sqrt(squares)).max(initial=0.0))
