"""The likelihood of posted prices: what to offer, and what an answer says of the buyer's cost.

The filter takes that cost to be Gaussian. Real costs are skewed, or bunch at round numbers, so
where offers seek the best reward, all tasks share a bias for each of some plain prices, and one for
all others: a price is accepted as if it were that many standard deviations higher (ours). Each
offer draws the biases from what is known of them (Thompson sampling), which explores. The draws
follow from the seed and the task's state.
"""

import math

import numpy as np

from coolnet_common.arrays import Floats
from coolnet_common.jit import inner_kernel
from coolnet_common.model.rules.filter import tuning
from coolnet_common.model.rules.filter.state import (
    Constants,
    Observation,
    Task,
    predictive_variance,
)
from coolnet_common.model.splitmix import STRIDE, output

BIASES = tuning.PLAIN_PRICES + 1


@inner_kernel
def offer(rule: Constants, task: Task, mean: float, deviation: float) -> float:
    """The price with the best expected reward, or else a quantile of the cost."""
    utility = rule.pricing.utility
    if not rule.pricing.earning:
        return min(mean + rule.pricing.markup * deviation, utility)
    biases, precisions = task.common[-BIASES:], task.common_precisions[-BIASES:]
    state = np.float64(mean).view(np.uint64) ^ np.float64(deviation).view(np.uint64)
    state ^= np.uint64(rule.pricing.seed)
    best, most = 0.0, 0.0
    for place in range(BIASES):
        state += STRIDE
        draw = tuning.EXPLORATION * _gaussian(output(state)) / math.sqrt(precisions[place])
        center = mean - deviation * (biases[place] + draw)
        price = utility * place / tuning.PLAIN_PRICES
        if place == tuning.PLAIN_PRICES:
            price = max(_peak(utility, center, deviation), min(mean, 0.0))
        reward = (utility - price) * math.erfc((center - price) / deviation / math.sqrt(2))
        if reward >= most:
            best, most = price, reward
    return min(best, utility)


@inner_kernel
def observe_answer(rule: Constants, task: Task, price: float, accepted: bool) -> Observation:
    """Where offers seek the best reward, this also updates the bias of the price offered."""
    event = rule.scratch.event[0]
    variance, margin = predictive_variance(event), (price - event["mean"]) / event["scale"]
    if not rule.pricing.earning:
        return _truncated(margin, variance, accepted)
    place, deviation = _bias_of(price, rule.pricing.utility) - BIASES, math.sqrt(variance)
    precision = task.common_precisions[place]
    widening = 1 + 1 / precision  # by what is unknown of the bias
    margin += deviation * task.common[place]
    innovation, inflation, nis = _truncated(margin, variance * widening, accepted)
    task.common[place] -= innovation / (deviation * inflation * widening * precision)
    task.common_precisions[place] /= 1 - 1 / (inflation * widening * precision)
    return Observation(innovation, inflation * widening, nis)


@inner_kernel
def loosen(precisions: Floats, events: float) -> None:
    """Give the biases process noise, so that a price that once did badly is tried again."""
    for place in range(BIASES):
        variance = 1 / precisions[place] + tuning.BIAS_NOISE * events
        precisions[place] = 1 / min(variance, tuning.MOST_BIAS_VARIANCE)


@inner_kernel
def _truncated(margin: float, variance: float, accepted: bool) -> Observation:
    """Match the moments of a Gaussian cost, given on which side it lies of its mean plus `margin`.

    With t how far out in the tail that side begins and v = φ(t) / Φ(−t), the mean moves by v
    standard deviations and the variance falls by the fraction v (v − t).
    """
    deviation, side = math.sqrt(variance), -1.0 if accepted else 1.0
    depth = min(max(side * margin / deviation, -tuning.MOST_DEPTH), tuning.MOST_DEPTH)
    hazard = math.exp(-depth * depth / 2) * math.sqrt(2 / math.pi) / math.erfc(depth / math.sqrt(2))
    inflation = 1 / (hazard * (hazard - depth))
    nis = min(1 + tuning.ANSWER_NIS_GAIN * depth * hazard, tuning.MOST_NIS)
    return Observation(side * deviation * hazard * inflation, inflation, nis)


@inner_kernel
def _bias_of(price: float, utility: float) -> int:
    """The place of the bias that this price has."""
    plain = round(min(max(price / utility, 0.0), 1.0) * tuning.PLAIN_PRICES)
    return plain if price == utility * plain / tuning.PLAIN_PRICES else tuning.PLAIN_PRICES


@inner_kernel
def _peak(utility: float, center: float, deviation: float) -> float:
    """The price at which (utility − price) × Φ((price − center) / deviation) is greatest."""
    room = (utility - center) / deviation
    if room < -6:  # Φ underflows, but its tail has a closed form
        return utility + deviation / room
    low, high = min(room, 0.0) - 2, min(room, 8.0)
    for _ in range(16):  # bisection on the sign of the derivative
        depth = (low + high) / 2
        density = math.exp(-depth * depth / 2) * math.sqrt(2 / math.pi)
        if (room - depth) * density > math.erfc(-depth / math.sqrt(2)):
            low = depth
        else:
            high = depth
    return center + deviation * low


@inner_kernel
def _gaussian(bits: np.uint64) -> float:
    """The sum of four quarters of random bits is as good as Gaussian."""
    total = 0.0
    for shift in range(0, 64, 16):
        total += float((bits >> np.uint64(shift)) & np.uint64(0xFFFF))
    return (total / 0xFFFF - 2) * math.sqrt(3)
