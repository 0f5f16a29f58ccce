"""The regret bounds of the paper's section 4, each None where its premises do not hold."""

import math

import numpy as np

from coolnet_common.model.rules.paper import Paper
from coolnet_common.problem.layout import Layout
from coolnet_common.problem.schema import Problem
from coolnet_coordinator.schedule import Schedule

NAMES = ("theorem_2", "theorem_3", "corollary_1", "corollary_2")

_PART = 1 << 20  # events whose schedule is in memory at once
_ROUNDING = 1 + 1e-12


def regret_bounds(
    problem: Problem, events: int, tasks: int, steepest: float
) -> dict[str, float | None]:
    """`steepest` is ‖g_max‖. Theorem 2 is about independent learning, and the rest about CoOL."""
    bounds: dict[str, float | None] = dict.fromkeys(NAMES)
    if problem.rule.name != "paper":
        return bounds
    layout, plan = Layout(problem), problem.coordination
    diameter, eta, root = layout.diameter, Paper(problem).eta, math.sqrt(events * tasks)
    if not diameter:
        return bounds
    # For any η. It is the theorem's 3/2 √(TK) ‖S_max‖ ‖g_max‖ at η = ‖S_max‖ / ‖g_max‖.
    bounds["theorem_2"] = (diameter**2 / (2 * eta) + eta * steepest**2) * root
    if not plan.weighted or plan.beta is None:
        return bounds

    schedule = Schedule(problem, layout)
    resumptions, inexactness = _schedule_terms(schedule, diameter, events, tasks)
    bounds["theorem_3"] = (
        (diameter**2 / (2 * eta) + 2 * eta * steepest**2) * root
        + resumptions * diameter * steepest
        + inexactness / eta
        + diameter**2 / (2 * eta)  # without −2η‖g_max‖²K, which makes a short run's bound negative
    )

    # The corollaries fix η by ‖g_max‖. A smaller η is the same with a looser bound on gradients.
    rate, assumed = schedule.rate, diameter / eta
    if rate is not None and 2 * steepest <= assumed * _ROUNDING:
        c_alpha = rate * math.sqrt(events)
        sporadic = c_alpha / (2 * math.sqrt(tasks)) * (1 - rate)
        approximate = c_alpha * (plan.c_beta + math.sqrt(2 * plan.c_beta)) * (1 - plan.beta)
        bounds["corollary_1"] = root * diameter * assumed * (1 + sporadic + approximate)
    if rate == 1 and plan.beta == 1 and steepest <= assumed * _ROUNDING:
        bounds["corollary_2"] = 1.5 * root * diameter * assumed
    return bounds


def _schedule_terms(
    schedule: Schedule, diameter: float, events: int, tasks: int
) -> tuple[int, float]:
    """The sums in R2 and R3: rounds after an event that had none, and the cost of the gaps."""
    last, resumptions, inexactness = 0, 0, 0.0
    for after in range(0, events, _PART):
        times = schedule.rounds(after, min(_PART, events - after))
        resumptions += int((np.diff(times, prepend=last) > 1).sum())
        last = int(times.max(initial=last))
        gaps = np.array([schedule.gap(time, tasks) for time in times.tolist()])
        inexactness += (gaps + np.sqrt(2 * gaps) * (times * tasks) ** 0.25 * diameter).sum()
    return resumptions, float(inexactness)
