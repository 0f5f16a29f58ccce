"""A model's status, as the JSON object that programs read."""

import math
from typing import Any

from coolnet_common.errors import CoolnetError
from coolnet_common.model.concerns import concerns, reading_troubles, sites_set_aside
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
        "mean_loss": _finite(totals.mean_loss),
        "mean_reward": _finite(totals.mean_reward) if problem.loss.utility else None,
        "coverage": totals.coverage,
        "not_finite": totals.not_finite,
        "restarted_tasks": totals.restarted_tasks,
    }


def status_json(problem: Problem, status: Status) -> Json:
    held_up = status.waiting_events or (status.site and status.site["declined_tasks"])
    wanting = status.learners < status.learners_expected or held_up or sites_set_aside(status)
    state = "degraded" if wanting or reading_troubles(status) else "healthy"
    if status.learners_expected and not status.learners:
        state = "unavailable"
    if status.site and status.site["trouble"]:
        state = "refused" if status.site["refused"] else "offline"
    if status.diverged:
        state = "diverged"
    if status.replaying:
        state = "replaying"
    if status.stalled:
        state = "stalled"
    told = ("totals", "stalled", "diverged", "replaying", "dates")
    fields = {key: getattr(status, key) for key in status.__struct_fields__ if key not in told}
    fields["warnings"] = list(concerns(status).values())
    return valid_json({"state": state, **totals_json(problem, status.totals), **fields})


def valid_json(result: Json) -> Json:
    """JSON has no NaN and no infinity, so they are null."""
    return {key: _finite(value) for key, value in result.items()}


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return valid_json(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value


def has_diverged(result: Json) -> bool:
    """Whether the events that `totals_json` told of met anything that was not finite."""
    return bool(result["not_finite"] or result["restarted_tasks"])


def require_finite(result: Json) -> None:
    if has_diverged(result):
        raise CoolnetError(
            f"learning diverged: {result['not_finite']:,} predictions were not finite, and "
            f"{result['restarted_tasks']:,} tasks had to start afresh. Look for wild values, and "
            "check the problem's scales"
        )
