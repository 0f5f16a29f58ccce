"""A model's status, as the JSON object that programs read."""

from typing import Any

from coolnet_common.model.events import Totals
from coolnet_common.model.results import Status
from coolnet_common.problem.schema import Problem

Json = dict[str, Any]


def totals_json(problem: Problem, totals: Totals) -> Json:
    return {
        "events": totals.events,
        "coordinations": totals.coordinations,
        "loss": problem.loss.name,
        "structure": problem.structure.name,
        "mean_loss": totals.mean_loss,
        "mean_reward": totals.mean_reward if problem.loss.utility else None,
    }


def status_json(problem: Problem, status: Status) -> Json:
    state = "healthy" if status.learners >= status.learners_expected else "degraded"
    if status.learners_expected and not status.learners:
        state = "unavailable"
    if status.stalled:
        state = "stalled"
    keys = [key for key in status.__struct_fields__ if key not in ("totals", "stalled")]
    fields = {key: getattr(status, key) for key in keys}
    return {"state": state, **totals_json(problem, status.totals), **fields}
