"""The runs behind Figures 1 and 2. In every array, the first axis is the seed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

from coolnet._api.backends.embedded import Embedded
from coolnet._paper import synthetic
from coolnet._paper.settings import HORIZON, ITEMS, SEEDS, case_study, simulation
from coolnet_common.arrays import Floats
from coolnet_common.model.events import Batch
from coolnet_common.model.losses import rewards
from coolnet_common.problem.schema import Problem

ALPHAS = (0.0, 0.01, 0.02, 0.05, 0.1, 0.2, 0.4, 0.6, 0.8, 1.0)
BETAS = (0.0, 0.25, 0.5, 0.6, 0.65, 0.75, 0.85, 0.9, 0.95, 0.99, 1.0)
COOL, IOL, UNWEIGHTED = "CoOL", "IOL", "unweighted CoOL"

_METHODS: dict[str, dict[str, Any]] = {COOL: {}, IOL: {"alpha": 0}, UNWEIGHTED: {"weighted": False}}


@dataclass(frozen=True)
class Simulations:
    """Regret after each event, by order and method; and at the horizon, by α and by β."""

    curves: dict[str, dict[str, Floats]]
    by_alpha: Floats
    by_beta: Floats
    seconds_by_beta: Floats  # spent projecting


def simulate(advance: Callable[[float], object]) -> Simulations:
    """Section 5. `advance` is told what share of the work is done."""
    drawn: list[tuple[synthetic.Order, str]] = [
        *((order, method) for order in get_args(synthetic.Order) for method in (COOL, IOL)),
        ("single", UNWEIGHTED),
    ]
    plan: list[tuple[synthetic.Order, dict[str, Any]]] = [
        *((order, _METHODS[method]) for order, method in drawn),
        *(("random", {"alpha": alpha}) for alpha in ALPHAS),
        *(("random", {"beta": beta}) for beta in BETAS),
    ]
    regret, seconds = np.empty((SEEDS, len(plan), HORIZON)), np.empty((SEEDS, len(plan)))
    for seed in range(SEEDS):
        for run, (order, coordination) in enumerate(plan):
            batch = next(synthetic.clustered(ITEMS, HORIZON, order, seed))
            offers, seconds[seed, run] = _offers(
                simulation(batch.names, seed=seed, **coordination), [batch]
            )
            regret[seed, run] = np.abs(offers - batch.targets).cumsum()  # the truth loses nothing
            advance((seed + (run + 1) / len(plan)) / SEEDS)
    curves: dict[str, dict[str, Floats]] = {}
    for run, (order, method) in enumerate(drawn):
        curves.setdefault(order, {})[method] = regret[:, run]
    alphas, betas = slice(-len(BETAS) - len(ALPHAS), -len(BETAS)), slice(-len(BETAS), None)
    return Simulations(curves, regret[:, alphas, -1], regret[:, betas, -1], seconds[:, betas])


def study_market(answers: Sequence[Batch] | None) -> dict[str, Floats]:
    """Section 6: the mean reward after each event, by method.

    Real answers are taken once, in their order. Without them, each seed has its own stand-in.
    """
    streams = (
        [answers]
        if answers
        else [list(synthetic.marketplace(synthetic.ANSWERS, seed)) for seed in range(SEEDS)]
    )

    def mean_reward(stream: Sequence[Batch], method: str) -> Floats:
        names = sorted({name for batch in stream for name in batch.names})
        problem = case_study(names, **_METHODS[method])
        costs = np.concatenate([batch.targets for batch in stream])
        earned = rewards(problem.loss, _offers(problem, stream)[0], costs)
        return earned.cumsum() / np.arange(1, len(earned) + 1)

    return {
        method: np.array([mean_reward(stream, method) for stream in streams])
        for method in (COOL, IOL)
    }


def _offers(problem: Problem, stream: Sequence[Batch]) -> tuple[Floats, float]:
    model = Embedded(problem)
    offers = [part for batch in stream for part in model.feed(batch, "", 0)]
    return np.concatenate(offers), model.status().projection_seconds
