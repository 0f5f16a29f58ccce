"""The losses: the slope a learner follows, and the score a user is shown."""

import math
from typing import NamedTuple

import numpy as np

from coolnet_common.arrays import Floats
from coolnet_common.jit import inner_kernel
from coolnet_common.model.events import Totals
from coolnet_common.problem.schema import Loss

SQUARED, LOGISTIC, PIECEWISE, POSTED_PRICE, GRADIENT = range(5)
_KINDS = {
    "squared": SQUARED,
    "logistic": LOGISTIC,
    "posted-price": POSTED_PRICE,
    "gradient": GRADIENT,
}


class Shape(NamedTuple):
    """A loss as kernels see it. The absolute, quantile and ε-insensitive losses are PIECEWISE:
    flat within `epsilon` of the target, with slope -`below` under it and `above` over it."""

    kind: int
    below: float
    above: float
    epsilon: float


def shape_of(loss: Loss) -> Shape:
    below, above = 1.0, 1.0
    if loss.quantile:
        below, above = loss.quantile, 1 - loss.quantile
    if loss.utility and loss.delta:
        below = loss.utility / loss.delta
    return Shape(_KINDS.get(loss.name, PIECEWISE), below, above, loss.epsilon or 0.0)


@inner_kernel
def slope(loss: Shape, prediction: float, target: float) -> float:
    """A subgradient of the loss by the prediction, which is log-odds under the logistic loss."""
    if loss.kind == SQUARED:
        return 2 * (prediction - target)
    if loss.kind == LOGISTIC:
        return 1 / (1 + math.exp(-prediction)) - target
    if loss.kind == POSTED_PRICE:  # accepted or refused is all that the learner finds out
        return loss.above if prediction >= target else -loss.below
    if loss.kind == GRADIENT:  # the event is the gradient already
        return 1.0
    if abs(prediction - target) <= loss.epsilon:
        return 0.0
    return loss.above if prediction > target else -loss.below


def losses(loss: Loss, predictions: Floats, targets: Floats) -> Floats:
    """Each event's loss in the target's units, or NaN where the outcome does not reveal it."""
    if loss.name == "gradient":
        return np.full(len(targets), np.nan)
    if loss.name == "logistic":
        return np.logaddexp(0, np.where(targets == 1, -predictions, predictions))
    errors = np.where(np.isinf(targets), np.nan, predictions - targets)
    if loss.name == "squared":
        return np.minimum(np.abs(errors), 1e140) ** 2.0  # so that sums of them stay finite
    if loss.quantile:
        return np.maximum(-loss.quantile * errors, (1 - loss.quantile) * errors)
    return np.maximum(np.abs(errors) - (loss.epsilon or 0.0), 0.0)


def rewards(loss: Loss, offers: Floats, costs: Floats) -> Floats:
    """Section 6's reward: the utility less the offer if that is accepted, else nothing."""
    return np.where(offers >= costs, (loss.utility or 0.0) - offers, 0.0)


def score(loss: Loss, predictions: Floats, targets: Floats) -> Totals:
    if loss.name == "gradient":  # its events hold no features, so nothing is predicted for them
        return Totals(len(targets))
    events, finite = len(targets), np.isfinite(predictions)
    if not_finite := events - int(np.count_nonzero(finite)):
        predictions, targets = predictions[finite], targets[finite]
    each = losses(loss, predictions, targets)
    known = each[~np.isnan(each)]
    reward = float(rewards(loss, predictions, targets).sum()) if loss.utility else 0.0
    return Totals(events, 0, len(known), float(known.sum()), reward, not_finite)


def score_one(loss: Loss, prediction: float, target: float) -> tuple[int, float, float]:
    """The `scored`, `loss` and `reward` that `score` gives for one finite prediction."""
    reward = loss.utility - prediction if loss.utility and prediction >= target else 0.0
    if math.isinf(target):
        return 0, 0.0, reward
    error = prediction - target
    if loss.name == "squared":
        size = min(abs(error), 1e140)
        return 1, size * size, reward
    if loss.name == "logistic":
        return 1, float(np.logaddexp(0, -prediction if target == 1 else prediction)), reward
    if loss.quantile:
        return 1, max(-loss.quantile * error, (1 - loss.quantile) * error), reward
    return 1, max(abs(error) - (loss.epsilon or 0.0), 0.0), reward
