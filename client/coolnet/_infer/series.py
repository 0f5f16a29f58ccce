"""Whether a table holds time series, and if so, its problem under the series rule."""

from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace

from coolnet._infer.clock import (
    LEAST_REGULAR,
    MOST_REPEATS,
    Clock,
    find_clock,
    holds_years,
    starts_of_years,
    zone_in,
)
from coolnet._infer.features import Features
from coolnet._infer.sample import Sample
from coolnet._infer.scales import center_and_scale, rounded
from coolnet._infer.settings import OPEN_TASK_LIMIT
from coolnet._tables.files import Labels, Table
from coolnet._tables.keys import Tables
from coolnet_common import limits
from coolnet_common.arrays import Floats, Ints
from coolnet_common.errors import InputError
from coolnet_common.problem.checks import SCHEDULE_KEYS, SERIES_LOSSES, SERIES_STRUCTURES
from coolnet_common.problem.defaults import SPARE_SERIES_LEVELS
from coolnet_common.problem.features import width_of
from coolnet_common.problem.file import build_problem
from coolnet_common.problem.formats import NEWEST
from coolnet_common.problem.schema import Problem, Time

_LEAST_DATES = 4
_SAMPLED_TARGETS = 500_000
# What series have in common changes slowly, and rare rounds let a learner take a task's events
# together. So a large table gets a round every few dates, if that leaves it enough of them.
_DATES_A_ROUND, _LEAST_ROUNDS, _LEAST_PERIOD = 8, 16, 4_000
_STATE_BYTES = 8 << 30  # what the default limit of tasks allows them in all


def may_be_series(tables: Tables, pairs: bool) -> bool:
    """Whether the flags leave the rule open, and ask for nothing that the series rule lacks."""
    return not (
        pairs
        or tables["rule"]
        or tables["weights"]
        or tables["target"].get("log_above") is not None
        or tables["loss"]["name"] not in SERIES_LOSSES
        or tables["structure"].get("name", "pooled") not in SERIES_STRUCTURES
    )


def best_clock(table: Table, sample: Sample) -> tuple[Clock, str] | None:
    """Of the columns of dates or years, the one that best tells a task's rows apart; and its
    spelling."""
    found, tasks = [], sample.rows.tasks
    for name in sample.spec.features:
        column, spelling = sample.column(name), sample.spec.dates.get(name)
        if isinstance(column, Labels) or spelling == "time":
            continue
        if spelling:
            zone = zone_in(table, name, spelling)
            if zone and zone != sample.spec.zone:
                column = sample.on_clock(table, name, zone)
            clock = find_clock(name, zone, tasks, column)
        elif holds_years(name, column):
            clock, spelling = find_clock(name, None, tasks, starts_of_years(column)), "year"
        else:
            continue
        dated = column[~np.isnan(column)]
        if clock and len(np.unique(dated)) >= _LEAST_DATES and len(dated) >= 0.98 * len(column):
            found.append((clock, spelling))
    return min(found, key=lambda each: (each[0].repeats, each[1] == "year"), default=None)


def keeps_time(clock: Clock) -> bool:
    return clock.repeats <= MOST_REPEATS and clock.regular >= LEAST_REGULAR


def series_features(features: Features, sample: Sample, time: Time, spelling: str) -> Features:
    """The chosen features as the series rule takes them, with the time in its column's place."""
    chosen = {feature["name"]: feature for feature in features if "part" not in feature}
    tasks, made = sample.rows.tasks, list[dict[str, Any]]()
    for name in sample.spec.features:
        column = sample.column(name)
        if name == time.column:
            made.append({"name": name, "date": name, "spelling": spelling, "part": "time"})
        elif name in chosen and isinstance(column, Labels):
            constant = len(column.names) > 1 and is_constant(tasks, column.codes)
            room = {"constant": True, "limit": 2 * len(column.names) + 16} if constant else {}
            made.append(chosen[name] | room)
        elif name in chosen and not isinstance(column, Labels):
            made.append({"name": name, "scale": chosen[name]["scale"]} | _relative(column))
    return made


def fits(features: Features) -> bool:
    effects = sum(
        len(each["levels"]) + SPARE_SERIES_LEVELS if "levels" in each else 1
        for each in features
        if not each.get("constant") and "part" not in each
    )
    return effects <= limits.MAX_SERIES_EFFECTS


def is_constant(tasks: Ints, values: Ints | Floats) -> bool:
    """Whether each task has one value throughout."""
    each = np.zeros(tasks.max() + 1, values.dtype)
    each[tasks] = values
    return bool(np.array_equal(each[tasks], values, equal_nan=True))


def _relative(column: Floats) -> dict[str, float]:
    """A positive number whose logarithm is the less skewed, such as a price, acts by its ratios."""
    values = column[~np.isnan(column)]
    if values.min() <= 0 or values.max() < 1.01 * values.min() or len(np.unique(values)) < 3:
        return {}
    plain, logs = (each - each.mean() for each in (values / values.max(), np.log(values)))
    skews = [abs(np.mean(each**3)) / np.mean(each**2) ** 1.5 for each in (plain, logs)]
    knee = min(max(values.min() / 4, limits.MIN_SCALE), limits.MAX_SCALE)
    return {"log_above": rounded(knee)} if skews[1] < skews[0] else {}


def series_problem(
    tables: Tables, features: Features, time: Time, targets: Floats, tasks: int
) -> Problem:
    """Of the targets it keeps their overall centre and scale, for a task that has seen nothing."""
    from coolnet_common.model.rules import rule_of  # loads numba

    center, scale = center_and_scale(targets[:: len(targets) // _SAMPLED_TARGETS + 1])
    period = min(_DATES_A_ROUND * tasks, len(targets) // _LEAST_ROUNDS)
    if period > _LEAST_PERIOD and not tables["coordination"].keys() & set(SCHEDULE_KEYS):
        tables = tables | {"coordination": tables["coordination"] | {"period": period}}
    tables = tables | {"time": msgspec.to_builtins(time), "rule": {"name": "series"}}
    tables |= {"target": tables["target"] | {"scale": scale}}
    tables |= {"weights": {"init": center} | tables["weights"]}
    stated = "limit" in tables["tasks"]
    tables |= {"tasks": {"limit": tasks} | tables["tasks"]}
    problem = build_problem({**tables, "format": NEWEST, "features": features})
    if stated:
        return problem
    room = _STATE_BYTES // rule_of(problem).first_row.nbytes
    room = min(room, limits.MAX_TOTAL_WEIGHTS // width_of(problem.features), OPEN_TASK_LIMIT)
    if tasks > room:
        raise InputError(
            f"{tasks:,} series are past the limit of {room:,}, which keeps their state within "
            f"{_STATE_BYTES >> 30} GB; --task-limit raises it"
        )
    return replace(problem, tasks=replace(problem.tasks, limit=room))
