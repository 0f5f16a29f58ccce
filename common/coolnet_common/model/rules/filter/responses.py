"""Each loss's outcome, as the Gaussian observation that would teach the filter as much."""

import math
from typing import Any, NamedTuple

from coolnet_common.jit import inner_kernel
from coolnet_common.model.losses import Shape

MOST_SURPRISE = 50.0
# An error counts in full up to the larger of so many of its own spreads and of the target's scale.
# Logarithms turn a value near zero into an outlier, so they are given less rope.
PLAIN_LIMITS, LOG_LIMITS = (8.0, 10.0), (3.0, 2.0)
WILD = 10.0  # an error this many times past its limit counts less the larger it is

_SPREAD_PER_ERROR = 1.4  # of a Laplace distribution: its standard deviation over its mean distance
_DENSITY = 1.25  # a Gaussian's, at its median, times twice its standard deviation, inverted
_ANSWER_GAIN = 3.3  # an answer says little about the noise; more would let a surprise be negative


class Response(NamedTuple):
    error: float
    doubt: float  # how many times its predicted variance the observation counts as having
    surprise: float  # the squared error over its predicted variance, or an estimate of that


@inner_kernel
def to_squared(error: float, variance: float, logarithmic: bool) -> Response:
    spreads, scales = LOG_LIMITS if logarithmic else PLAIN_LIMITS
    excess = max(abs(error) / max(spreads * math.sqrt(variance), scales), 1.0)
    doubt = min(excess * max(excess / WILD, 1.0), 1e150)
    return Response(error, doubt, min(error * error / variance, MOST_SURPRISE))


@inner_kernel
def to_piecewise(loss: Shape, event: Any, error: float) -> Response:
    """Only the error's side counts, but a step stops a little short of the target."""
    noise, unknown = event["noise"], event["own"] + event["common"]
    pull = (loss.below if error > 0 else loss.above) / math.sqrt(loss.below * loss.above)
    distance = max(abs(error) - loss.epsilon / event["size"], 0.0)
    short = min(0.3 * noise, 2 * unknown) / pull  # it fades, so as not to bias the quantile
    rate = min(_DENSITY * pull / math.sqrt(noise), distance / (unknown + short + 1e-300))
    surprise = min(_SPREAD_PER_ERROR * abs(error) / math.sqrt(noise + unknown), 6.0)
    return Response(math.copysign(rate * (noise + unknown), error), 1.0, surprise)


@inner_kernel
def to_answer(margin: float, variance: float, accepted: bool) -> Response:
    """The moments of a Gaussian cost, given on which side it lies of its mean plus `margin`."""
    spread, side = math.sqrt(variance), -1.0 if accepted else 1.0
    depth = min(max(side * margin / spread, -6.0), 6.0)  # how far out in the tail that side begins
    hazard = math.exp(-depth * depth / 2) * math.sqrt(2 / math.pi) / math.erfc(depth / math.sqrt(2))
    doubt = 1 / (hazard * (hazard - depth))
    surprise = min(1 + _ANSWER_GAIN * depth * hazard, MOST_SURPRISE)
    return Response(side * spread * hazard * doubt, doubt, surprise)
