"""The problems of sections 5 and 6.

The paper gives no bound r, step constant η or starting weights. We take the largest cost, its
‖S_max‖ / ‖g_max‖, and zero.
"""

from typing import Any

from coolnet._paper.synthetic import BETWEEN
from coolnet_common.problem.file import build_problem
from coolnet_common.problem.schema import Problem

ITEMS, HORIZON, SEEDS = 10, 500, 10
UTILITY, DELTA = 40.0, 20.0


def simulation(names: list[str], **coordination: Any) -> Problem:
    """Section 5. Without `coordination`, a round follows every event and is exact."""
    return _posted_prices(names, BETWEEN, {}, coordination)


def case_study(names: list[str], **coordination: Any) -> Problem:
    """Section 6. No offer above the utility is worth making."""
    return _posted_prices(names, UTILITY, {"utility": UTILITY, "delta": DELTA}, coordination)


def _posted_prices(
    names: list[str], upper: float, loss: dict[str, float], coordination: dict[str, Any]
) -> Problem:
    return build_problem(
        {
            "tasks": {"columns": ["from", "to"], "names": names},
            "target": {"column": "cost"},
            "loss": {"name": "posted-price", **loss},
            "structure": {"name": "hemimetric"},
            "weights": {"init": 0, "upper": upper},
            "rule": {"name": "paper"},
            "coordination": {"alpha": 1, **coordination},
        }
    )
