"""Offers that earn: the price with the best expected reward, learned from answers alone.

The filter takes a buyer's cost to be Gaussian. Real costs are skewed, or bunch at round numbers, so
all tasks share a bias for each of some plain prices, and one for all others: a price is accepted as
if it were that many spreads higher. Each offer draws the biases from what is known of them
(Thompson sampling), which explores. The draws follow from the seed and the task's state.
"""

import math

import numpy as np

from coolnet_common.arrays import Floats
from coolnet_common.jit import inner_kernel
from coolnet_common.model.splitmix import STRIDE, output

PLAIN_PRICES = 20  # evenly spaced, from 0 to just under the utility
BIASES = PLAIN_PRICES + 1
PRIOR = 0.05  # the variance of a bias
DRIFT = 1e-5  # and what each event adds to it, as a bias is relative to weights that move
_WIDEST = 0.1
_DARING = 0.6  # draws are this much narrower than the belief: the best of many would overreach


@inner_kernel
def bias_of(price: float, utility: float) -> int:
    """The place of the bias that this price has."""
    plain = round(min(max(price / utility, 0.0), 1.0) * PLAIN_PRICES)
    return plain if price == utility * plain / PLAIN_PRICES else PLAIN_PRICES


@inner_kernel
def best_offer(
    utility: float, mean: float, spread: float, biases: Floats, precisions: Floats, key: int
) -> float:
    state = np.uint64(key) ^ np.float64(mean).view(np.uint64) ^ np.float64(spread).view(np.uint64)
    best, most = 0.0, 0.0
    for place in range(BIASES):
        state += STRIDE
        draw = _gaussian(output(state))
        center = mean - spread * (biases[place] + _DARING * draw / math.sqrt(precisions[place]))
        price = utility * place / PLAIN_PRICES
        if place == PLAIN_PRICES:
            price = max(_peak(utility, center, spread), min(mean, 0.0))
        reward = (utility - price) * math.erfc((center - price) / spread / math.sqrt(2))
        if reward >= most:
            best, most = price, reward
    return min(best, utility)


@inner_kernel
def loosen(precisions: Floats, events: float) -> None:
    """Let the biases drift, so that a price that once did badly is tried again."""
    for place in range(BIASES):
        precisions[place] = 1 / min(1 / precisions[place] + DRIFT * events, _WIDEST)


@inner_kernel
def _peak(utility: float, center: float, spread: float) -> float:
    """The price at which (utility − price) × Φ((price − center) / spread) is greatest."""
    room = (utility - center) / spread
    if room < -6:
        return utility + spread / room
    low, high = min(room, 0.0) - 2, min(room, 8.0)
    for _ in range(16):
        depth = (low + high) / 2
        density = math.exp(-depth * depth / 2) * math.sqrt(2 / math.pi)
        if (room - depth) * density > math.erfc(-depth / math.sqrt(2)):
            low = depth
        else:
            high = depth
    return center + spread * low


@inner_kernel
def _gaussian(bits: np.uint64) -> float:
    """The sum of four quarters of random bits is as good as Gaussian."""
    total = 0.0
    for shift in range(0, 64, 16):
        total += float((bits >> np.uint64(shift)) & np.uint64(0xFFFF))
    return (total / 0xFFFF - 2) * math.sqrt(3)
