"""The filter's prediction and step, for one task: a Kalman filter of its own and common parts."""

import math
from typing import Any, NamedTuple

from numpy.typing import NDArray

from coolnet_common.arrays import Floats, Ints
from coolnet_common.jit import inner_kernel
from coolnet_common.model.bounds import Bounds, confine
from coolnet_common.model.linear import Terms, dot, encode
from coolnet_common.model.links import from_link, to_link
from coolnet_common.model.losses import LOGISTIC, PIECEWISE, POSTED_PRICE, SQUARED, Shape
from coolnet_common.model.rules.base import COUNTER
from coolnet_common.model.rules.filter.adapting import (
    NOISE_MEMORY,
    follow_lean,
    raise_tide,
    watch_for_jump,
    weigh_noise,
)
from coolnet_common.model.rules.filter.leaps import DOUBTED, leap
from coolnet_common.model.rules.filter.packed import add_outer, add_product
from coolnet_common.model.rules.filter.parts import PRECISION, SUM
from coolnet_common.model.rules.filter.prices import BIASES, best_offer, bias_of
from coolnet_common.model.rules.filter.responses import (
    Response,
    to_answer,
    to_piecewise,
    to_squared,
)
from coolnet_common.model.rules.filter.state import (
    DRIFT,
    EVENTS,
    HIGHEST,
    INTERCEPT,
    LEVEL,
    NOISE,
    NOVELTY,
    OWN_NOISE,
    SLOPE,
    Sizes,
    Task,
    task_in,
)

USUAL_NOISE = 8.0  # a task's noise counts this many events' worth of the usual task's
HEADROOM = 0.2  # a predicted logarithm lies at most this far above the highest so far
_KEPT = 1e-12  # of a variance, at least, whatever rounding does


class Pricing(NamedTuple):
    utility: float  # no offer is higher; infinite if none is given
    earning: bool  # offers seek the best reward, and not a quantile of the cost
    markup: float  # or else that quantile, in spreads above the mean
    seed: int


class Constants(NamedTuple):
    loss: Shape
    scale: float
    knee: float  # of the target's logarithm
    anchored: bool  # the own intercept makes up for changes in the common parts
    tidal: bool
    metric: bool  # the intercept is a pair's base cost
    pricing: Pricing
    sizes: Sizes
    cuts: Ints  # of a row into a `Task`
    columns: NDArray[Any]
    dense: Ints  # the column of each dense part
    terms: Terms
    bounds: Bounds
    # Room for the event in hand.
    event: NDArray[Any]
    variances: Floats  # of the own part of each of its weights
    left: Floats  # its dense features, less what the task's intercept has already taken up
    gives: Floats  # the covariance times those
    leans: Floats  # for each kind of weight: how its traces lean, and their variance


@inner_kernel
def predict(rule: Constants, row: Floats, features: Floats, constant: float) -> tuple[float, float]:
    task, event, kind = task_in(rule.cuts, row), rule.event[0], rule.loss.kind
    encode(rule.terms, features, constant)
    event["mean"] = mean = dot(rule.terms, task.weights)
    usual, seen = task.statistics[NOISE], min(row[COUNTER], NOISE_MEMORY)
    unit = max(usual, 1.0)  # priors widen with a noise that outgrows the stated scale
    event["length"], start = 1.0, rule.columns[-1]["start"]
    if rule.metric and start > 0:  # the cost of a longer trip varies more
        event["length"] = min(max(mean / start, 0.25), 4.0)
    usual *= event["length"]
    noise = (seen * task.own[OWN_NOISE] + USUAL_NOISE * usual) / (seen + USUAL_NOISE) / unit
    event["size"], event["noise"] = rule.scale * math.sqrt(unit), noise
    _own_variance(rule, task, noise)
    _common_variance(rule, task)
    if kind == LOGISTIC:
        event["noise"] = min(2 + 2 * math.cosh(mean), 1e3)  # 1 / (chance × (1 − chance))
        return mean, math.sqrt(event["own"] + event["common"])

    spread = event["size"] * math.sqrt(noise + event["own"] + event["common"])
    if kind == POSTED_PRICE and rule.pricing.earning:
        biases, precisions = task.common[-BIASES:], task.firmness[-BIASES:]
        utility, seed = rule.pricing.utility, rule.pricing.seed
        return best_offer(utility, mean, spread, biases, precisions, seed), spread
    if kind == POSTED_PRICE:
        return min(mean + rule.pricing.markup * spread, rule.pricing.utility), spread
    if rule.knee:
        if kind == SQUARED:  # the mean lies above the logarithm's
            mean += min(event["size"] * event["size"] * (noise + event["walked"]), 1.0) / 2
        mean = from_link(min(mean, task.statistics[HIGHEST] + HEADROOM), rule.knee)
    return mean, spread


@inner_kernel
def _own_variance(rule: Constants, task: Task, noise: float) -> None:
    """Each own part has walked since its last event, or is as yet only its prior."""
    event, drift = rule.event[0], task.statistics[DRIFT:]
    walks = (math.exp(drift[SLOPE]), math.exp(drift[LEVEL]), math.exp(drift[INTERCEPT]))
    own = walked = variance = 0.0
    for k, value in enumerate(rule.terms.values):
        column = rule.terms.columns[k]
        entry, precision = rule.columns[column], task.precisions[column]
        variance = entry["own_prior"]
        if variance and precision:
            walk = walks[entry["kind"]] * noise * entry["stride"]
            variance = 1 / precision + walk
            walked += walk * value * value
        elif entry["kind"] == INTERCEPT:
            variance *= task.statistics[NOVELTY] * event["length"]
        rule.variances[k] = variance
        own += variance * value * value
    event["own"], event["level"], event["walked"] = own, variance, walked


@inner_kernel
def _common_variance(rule: Constants, task: Task) -> None:
    dense, left, gives, common = rule.sizes.dense, rule.left, rule.gives, 0.0
    for j in range(dense):
        left[j], gives[j] = -task.anchor[j], 0.0
    for k, value in enumerate(rule.terms.values):
        place = rule.columns[rule.terms.columns[k]]["common"]
        if place >= dense:
            common += value * value / task.firmness[place - dense]
        elif place >= 0:
            left[place] += value
    if len(task.lineage):
        common += left[0] * left[0] / task.lineage[PRECISION]
    add_product(task.covariance, left, gives)
    reach = 0.0
    for j in range(dense):
        reach += gives[j] * left[j]
    rule.event[0]["common"] = common + max(reach, 0.0)


@inner_kernel
def step(rule: Constants, row: Floats, prediction: float, target: float) -> None:
    """Move every part by its variance's share of the error, then learn about the stream."""
    task, event, count = task_in(rule.cuts, row), rule.event[0], row[COUNTER]
    sees_costs = rule.metric and rule.loss.kind != POSTED_PRICE and rule.loss.kind != LOGISTIC
    in_doubt = sees_costs and leap(task, event, rule.variances, target, count)
    error, doubt, surprise = _respond(rule, task, prediction, target)
    expected = event["noise"] + event["own"] + event["common"]
    # One wild feature may double a grown precision, but cannot freeze a weight for good.
    leverage = expected - event["noise"] - event["level"]
    most = max(1000 / (1 + task.statistics[EVENTS]), 1.0)
    variance = max(expected * doubt, leverage * (1 + 1 / most))

    move = event["size"] * error / variance
    taken = _step_own(rule, task, move, variance)
    _step_common(rule, task, move, variance)
    # A base cost makes up for nothing, or the triangles would break. But its anchor keeps the
    # shared weights from learning a constant, by which they would slip the triangles.
    if rule.anchored or rule.metric:
        for j in range(rule.sizes.dense):
            task.anchor[j] += taken * rule.left[j]

    usual = min(max(error / math.sqrt(expected * doubt), -3.0), 3.0)  # in units of its usual size
    for kind in (SLOPE, LEVEL, INTERCEPT):
        if rule.leans[2 * kind]:
            lean = rule.leans[2 * kind] / (event["size"] * math.sqrt(rule.leans[2 * kind + 1]))
            follow_lean(task, DRIFT + kind, usual, lean, 1.0)
    unit = max(task.statistics[NOISE], 1.0)
    if rule.tidal and count > 1:
        noise = 4.0 if rule.loss.kind == LOGISTIC else task.statistics[NOISE] / unit
        raise_tide(task, usual, event["size"] * error, noise, variance)
    watch_for_jump(task, usual, event["noise"])
    if in_doubt:
        task.precisions[-1] = DOUBTED
    if rule.loss.kind == LOGISTIC:
        task.own[OWN_NOISE] = task.statistics[NOISE]
        task.statistics[EVENTS] += 1
    else:
        weigh_noise(task, event, unit, surprise, count)


@inner_kernel
def _respond(rule: Constants, task: Task, offer: float, target: float) -> Response:
    event, kind = rule.event[0], rule.loss.kind
    mean, size, variance = event["mean"], event["size"], event["noise"] + event["own"]
    variance += event["common"]
    if kind == LOGISTIC:
        return Response((target - 1 / (1 + math.exp(-mean))) * event["noise"], 1.0, 1.0)
    if kind == POSTED_PRICE:  # accepted or refused is all that the learner finds out
        if not rule.pricing.earning:
            return to_answer((offer - mean) / size, variance, offer >= target)
        place, spread = bias_of(offer, rule.pricing.utility) - BIASES, math.sqrt(variance)
        margin = (offer - mean) / size + spread * task.common[place]
        widening = 1 + 1 / task.firmness[place]  # by what is unknown of the bias
        error, doubt, surprise = to_answer(margin, variance * widening, offer >= target)
        task.common[place] -= error / (spread * doubt * widening * task.firmness[place])
        task.firmness[place] /= 1 - 1 / (doubt * widening * task.firmness[place])
        return Response(error, doubt * widening, surprise)
    target = to_link(target, rule.knee)
    if rule.knee:
        task.statistics[HIGHEST] = max(task.statistics[HIGHEST], target)
    if kind == PIECEWISE:
        return to_piecewise(rule.loss, event, (target - mean) / size)
    return to_squared((target - mean) / size, variance, rule.knee > 0)


@inner_kernel
def _step_own(rule: Constants, task: Task, move: float, variance: float) -> float:
    """Return the share of the error that the own intercept would take, were the common known."""
    event, leans, taken = rule.event[0], rule.leans, 0.0
    alone = max(variance - event["common"], event["noise"] + event["own"])
    for cell in range(len(leans)):
        leans[cell] = 0.0
    for k, value in enumerate(rule.terms.values):
        column, give = rule.terms.columns[k], rule.variances[k] * value
        taken = give * value / alone
        if give:
            kind = rule.columns[column]["kind"]
            leans[2 * kind] += task.traces[column] * value
            leans[2 * kind + 1] += give * value
            task.traces[column] = (1 - taken) * task.traces[column] + move * give
            task.weights[column] += move * give
            task.precisions[column] = 1 / (rule.variances[k] * max(1 - taken, _KEPT))
    return taken


@inner_kernel
def _step_common(rule: Constants, task: Task, move: float, variance: float) -> None:
    dense, left, gives, last = rule.sizes.dense, rule.left, rule.gives, len(task.weights) - 1
    for k, value in enumerate(rule.terms.values):
        column = rule.terms.columns[k]
        place = rule.columns[column]["common"]
        if place >= dense and value:
            give = value / task.firmness[place - dense]
            task.common[place] += move * give
            task.weights[column] += move * give
            task.firmness[place - dense] /= max(1 - give * value / variance, _KEPT)
    if len(task.lineage):
        give = left[0] / task.lineage[PRECISION]
        task.lineage[SUM] += move * give
        task.weights[last] += move * give * left[0]
        task.lineage[PRECISION] /= max(1 - give * left[0] / variance, _KEPT)
    shift = reach = 0.0
    for j in range(dense):
        task.common[j] += move * gives[j]
        task.weights[rule.dense[j]] += move * gives[j]
        shift += task.anchor[j] * gives[j]
        reach += left[j] * gives[j]
    if rule.anchored:
        task.weights[last] -= move * shift
    add_outer(task.covariance, gives, -1 / variance)
    add_outer(task.gained, left, 1 / max(variance - reach, rule.event[0]["noise"]))


@inner_kernel
def keep_in_bounds(rule: Constants, row: Floats) -> None:
    task = task_in(rule.cuts, row)
    confine(rule.bounds, task.weights, task.precisions)
