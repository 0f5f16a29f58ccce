"""The likelihood of posted prices: what to offer, and what an answer says of the buyer's cost.

The filter takes that cost to be Gaussian. Real costs are skewed, or bunch at round numbers, so
where offers seek the best reward, all tasks share a bias for each of some plain prices, and one for
all others: a price is accepted as if it were that many standard deviations higher (ours). Each
offer draws the biases from what is known of them (Thompson sampling), which explores. The draws
follow from the seed and the task's state, coarsely rounded.
"""

import math

import numpy as np

from coolnet_common.arrays import Floats
from coolnet_common.jit import inner_kernel
from coolnet_common.model.rules.filter import tuning
from coolnet_common.model.rules.filter.state import (
    COMMON_LEVEL,
    EVENTS,
    LEVEL_MOMENTUM,
    Constants,
    Observation,
    Task,
    add_shared,
    predictive_variance,
)
from coolnet_common.model.splitmix import advanced, output

BIASES = tuning.PLAIN_PRICES + 1


@inner_kernel
def offer(rule: Constants, task: Task, mean: float, deviation: float) -> float:
    """The price with the best expected reward, or else a quantile of the cost."""
    utility = rule.pricing.utility
    if not rule.pricing.earning:
        return min(mean + rule.pricing.markup * deviation, utility)
    biases, precisions = task.common[-BIASES:], task.common_precisions[-BIASES:]
    state = _mixed(np.uint64(rule.pricing.seed), task.statistics[EVENTS])
    state = _mixed(state, mean / rule.scale)
    probe = _probe_price(utility, mean, deviation)
    if 0 < probe < utility and state / 2.0**64 < _probe_chance(rule, task):
        return probe
    best, most = 0.0, 0.0
    for place in range(BIASES):
        state = advanced(state)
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
    if rule.metric or margin > -tuning.PROBE_EDGE * math.sqrt(variance):
        task.unconfirmed[0] = 0.0
    else:
        _follow_probe(rule, task, event["mean"] - price, accepted)
        margin = 0.0 if accepted else margin  # or the fall would be put down to noise
    place, deviation = _bias_of(price, rule.pricing.utility) - BIASES, math.sqrt(variance)
    precision = task.common_precisions[place]
    widening = 1 + 1 / precision  # by what is unknown of the bias
    margin += deviation * task.common[place]
    innovation, inflation, nis = _truncated(margin, variance * widening, accepted)
    task.common[place] -= innovation / (deviation * inflation * widening * precision)
    task.common_precisions[place] /= 1 - 1 / (inflation * widening * precision)
    return Observation(innovation, inflation * widening, nis)


@inner_kernel
def _probe_price(utility: float, mean: float, deviation: float) -> float:
    """A price well under the cost's mean. Offers that are nearly always accepted cannot show that
    costs have fallen, but such a probe can (ours)."""
    deviations, fraction = tuning.PROBE_DEPTH
    return mean - max(deviations * deviation, fraction * (utility - mean))


@inner_kernel
def _probe_chance(rule: Constants, task: Task) -> float:
    if rule.metric:  # too many pairs have a cost far under their start
        return 0.0
    return 1.0 if task.unconfirmed[0] else max(tuning.PROBES, _falling(task) ** 2)


@inner_kernel
def _follow_probe(rule: Constants, task: Task, distance: float, accepted: bool) -> None:
    """The common level falls to an accepted probe if most of the latest were accepted too. If not,
    the task is probed again at once, and falls alone for as long as it keeps accepting."""
    run, lately = abs(task.unconfirmed[0]) + 1, _falling(task)
    task.unconfirmed[0] = 0.0
    if run == 1:
        change = (-tuning.CLIP if accepted else 0.0) - task.statistics[LEVEL_MOMENTUM]
        add_shared(rule, task, LEVEL_MOMENTUM, tuning.PROBE_RATE * change, tuning.PROBE_RATE)
    if not accepted:
        return
    if run == 1 and lately > 1 / 2 and rule.has_common_level:
        add_shared(rule, task, COMMON_LEVEL, -distance, 1.0)
        task.weights[-1] -= distance
    elif rule.columns[-1]["own_prior"]:
        task.unconfirmed[0] = -run
        task.weights[-1] -= distance if run >= tuning.SHIFT_RUN else 0.0


@inner_kernel
def _falling(task: Task) -> float:
    """How steadily the common level has lately been pulled down, from 0 to 1.

    An accepted probe enters its momentum as the lowest score, and with far more weight than any
    other answer, so this is about the fraction of the latest probes that were accepted.
    """
    momentum: float = task.statistics[LEVEL_MOMENTUM]
    return max(-momentum / tuning.CLIP, 0.0)


@inner_kernel
def add_bias_noise(precisions: Floats, events: float) -> None:
    """Give the biases process noise, so that a price that once did badly is tried again."""
    for place in range(BIASES):
        variance = 1 / precisions[place] + tuning.BIAS_NOISE * events
        precisions[place] = 1 / min(variance, tuning.MOST_BIAS_VARIANCE)


@inner_kernel
def _truncated(margin: float, variance: float, accepted: bool) -> Observation:
    """Match the moments of a Gaussian cost, given on which side it lies of its mean plus `margin`.

    With t how far out in the tail that side begins and v = φ(t) / Φ(−t), the mean moves by v
    standard deviations and the variance falls by the fraction v (v − t). The expected NIS is
    1 + t v, whose departure from 1 is amplified, as one answer says little about the noise (ours).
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
    margin = (utility - center) / deviation
    if margin < -6:  # Φ underflows, but its tail has a closed form
        return utility + deviation / margin
    low, high = min(margin, 0.0) - 2, min(margin, 8.0)
    for _ in range(16):  # bisection on the sign of the derivative
        depth = (low + high) / 2
        density = math.exp(-depth * depth / 2) * math.sqrt(2 / math.pi)
        if (margin - depth) * density > math.erfc(-depth / math.sqrt(2)):
            low = depth
        else:
            high = depth
    return center + deviation * low


@inner_kernel
def _mixed(state: np.uint64, value: float) -> np.uint64:
    """Stir a value into the generator's state, but not its last bits, which differ between CPUs."""
    coarse = np.rint(abs(value) * 1024) % 2.0**53 if math.isfinite(value * 1024) else 0.0
    return np.uint64(output(advanced(state ^ np.uint64(coarse))))


@inner_kernel
def _gaussian(bits: np.uint64) -> float:
    """The sum of four quarters of random bits is as good as Gaussian."""
    total = 0.0
    for shift in range(0, 64, 16):
        total += float((bits >> np.uint64(shift)) & np.uint64(0xFFFF))
    return (total / 0xFFFF - 2) * math.sqrt(3)
