"""What the filter learns about the stream itself: its noise, its drift and its tide."""

import math
from typing import Any

from coolnet_common.jit import inner_kernel
from coolnet_common.model.rules.filter.state import (
    BIAS,
    DRIFT,
    EVENTS,
    INTERCEPT,
    LEAST,
    MOST,
    NEWCOMERS,
    NOISE,
    NOVELTY,
    OWN_NOISE,
    TIDE,
    TIDE_RATE,
    TIDE_TRACE,
    Task,
)

NOISE_MEMORY = 50.0  # events of one task
LEAST_RATE = 0.002  # of the running means that all tasks share
JUMP = 0.9  # a bias this large is four standard deviations from none


@inner_kernel
def _nudge(task: Task, statistic: int, change: float, share: float) -> None:
    value = task.statistics[statistic] + change
    task.statistics[statistic] = min(max(value, LEAST[statistic]), MOST[statistic])
    task.renewed[statistic] += (1 - task.renewed[statistic]) * share


@inner_kernel
def follow_lean(task: Task, statistic: int, error: float, lean: float, pace: float) -> None:
    """Tune a speed. Errors on the side to which things have lately moved say it is too low, and
    errors on the other side that it chases noise. Both come in units of their usual size."""
    rate = max(0.25 / math.sqrt(25 + task.statistics[EVENTS]), 0.005)
    _nudge(task, statistic, pace * rate * error * min(max(lean, -3.0), 3.0), 0.3 * rate)


@inner_kernel
def raise_tide(task: Task, error: float, shift: float, usual: float, variance: float) -> None:
    """Let the tide take up a share of an error, `shift` in the target's units.

    An event has less say the more its `variance` exceeds what the `usual` noise would give it.
    """
    statistics, pace = task.statistics, math.exp(task.statistics[TIDE_RATE])
    share = pace * min(usual * (1 + math.exp(statistics[DRIFT + INTERCEPT])) / variance, 3.0)
    task.weights[len(task.weights) - 1] += share * shift
    _nudge(task, TIDE, share * shift, share)
    follow_lean(task, TIDE_RATE, error, statistics[TIDE_TRACE] / math.sqrt(pace), 2.0)
    _nudge(task, TIDE_TRACE, pace * (error - statistics[TIDE_TRACE]), pace)


@inner_kernel
def watch_for_jump(task: Task, error: float, noise: float) -> None:
    """Errors that stay on one side mean that this task alone has moved: doubt its intercept."""
    last = len(task.weights) - 1
    task.own[BIAS] += 0.1 * (error - task.own[BIAS])
    jump = abs(task.own[BIAS]) - JUMP
    if jump > 0 and task.precisions[last]:
        task.precisions[last] = 1 / (1 / task.precisions[last] + jump * jump * noise)


@inner_kernel
def weigh_noise(task: Task, event: Any, unit: float, surprise: float, count: float) -> None:
    """Scale the noise and the novelty by a surprise, each as far as it was to blame."""
    statistics, variance = task.statistics, event["noise"] + event["own"] + event["common"]
    noise, blame = event["noise"] * unit, (event["noise"] + event["walked"]) / variance
    witnessed = noise * (1 + blame * (surprise - 1))
    task.own[OWN_NOISE] += (witnessed - task.own[OWN_NOISE]) / min(count, NOISE_MEMORY)
    share = blame * max(2 / (24 + statistics[EVENTS]), LEAST_RATE)
    _nudge(task, NOISE, share * (noise / event["length"] * surprise - statistics[NOISE]), share)
    _nudge(task, EVENTS, blame, 0.0)
    if count == 1:
        blame = event["level"] / variance
        share = blame * max(1 / (4 + statistics[NEWCOMERS]), LEAST_RATE)
        _nudge(task, NOVELTY, share * statistics[NOVELTY] * (surprise - 1), share)
        _nudge(task, NEWCOMERS, blame, 0.0)
