"""Making a problem from a stream and a few flags, by reading ahead.

Of the targets, nothing is kept but their overall location and scale, and for a hemimetric the top
of their range. docs/problem.md lists all that is inferred.
"""

import math
from typing import Any

import numpy as np
import structlog

from coolnet._tables.files import Table
from coolnet._tables.infer.columns import Columns, infer_features, row_spec
from coolnet._tables.infer.sample import read_ahead
from coolnet._tables.infer.scales import location_and_scale, rounded, winsorised
from coolnet_common import limits
from coolnet_common.arrays import Floats
from coolnet_common.errors import InputError
from coolnet_common.problem.checks import SCHEDULE_KEYS, constrains_intercept
from coolnet_common.problem.file import TABLES, build_problem, problem_tables
from coolnet_common.problem.layout import Layout
from coolnet_common.problem.schema import Problem

Tables = dict[str, dict[str, Any]]

OPEN_TASK_LIMIT = 1_000_000
NEARLY_EXACT = 0.999  # as β: it learns as well as 1, and with hundreds of items much faster

_log = structlog.get_logger()


def override(problem: Problem, given: Tables) -> Problem:
    """Lay flags over a problem file. A new choice takes none of the old one's keys with it."""
    tables = problem_tables(problem)
    for name, keys in given.items():
        old = tables.get(name, {})
        if "name" in keys and keys["name"] != getattr(problem, name).name:
            old = {}
        if keys.keys() & set(SCHEDULE_KEYS):
            old = {key: old[key] for key in old if key not in (*SCHEDULE_KEYS, "horizon")}
        tables[name] = old | keys
    return build_problem(tables)


def infer_problem(table: Table, columns: Columns, given: Tables, strict: bool) -> Problem:
    """Return the problem with the keys in `given`, and all others as the stream suggests."""
    tables: Tables = {name: dict(given.get(name, {})) for name in TABLES}
    pairs = len(columns.keys) == 2
    spec = row_spec(table, columns, tables["loss"].get("name"))
    sample = read_ahead(table, spec, strict)
    targets = np.concatenate(sample.targets)
    binary = spec.target_kind == "binary" or set(np.unique(targets)) == {0, 1}
    default_loss = "absolute" if pairs else "logistic" if binary else "squared"
    loss = tables["loss"].setdefault("name", default_loss)

    features = infer_features(spec, sample, columns)
    width = 1 + sum(len(feature.get("levels", ())) or 1 for feature in features)
    tables["tasks"] |= {"columns": spec.keys, "names": sorted(sample.names)}
    if not sample.whole:
        room = min(limits.MAX_TOTAL_WEIGHTS // width, limits.MAX_TASKS)
        most = math.isqrt(room) if pairs else min(room, OPEN_TASK_LIMIT)
        tables["tasks"].setdefault("limit", max(most, len(sample.names)))
    _choose_structure(tables, pairs, features)

    costs = targets[np.isfinite(targets)]
    if not len(costs):
        raise InputError(f"{table.name}: no row has a number in column {spec.target!r}")
    location, scale = location_and_scale(costs, loss, tables["loss"].get("quantile", 0.5))
    tables["target"] = {"column": spec.target, "scale": scale}
    _choose_weights(tables, pairs, costs, location, scale, features)

    uncentered = [{key: f[key] for key in f if key != "center"} for f in features]
    problem = build_problem({**tables, "features": uncentered})
    if problem.rule.name == "paper" or constrains_intercept(problem, Layout(problem)):
        return problem
    return build_problem({**tables, "features": features})


def _choose_structure(tables: Tables, pairs: bool, features: list[dict[str, Any]]) -> None:
    structure, paper = tables["structure"], tables["rule"].get("name") == "paper"
    if paper and not tables["coordination"].keys() & set(SCHEDULE_KEYS):
        tables["coordination"]["alpha"] = 1.0
    if pairs and not features:
        structure.setdefault("name", "hemimetric")
    elif "name" not in structure and (paper or tables["weights"].keys() - {"init"}):
        structure["name"] = "shared"  # pooled takes neither bounds nor the paper's rule
        if features:
            structure["shared"] = [feature["name"] for feature in features]
    if structure.get("name") == "hemimetric" and not paper:
        structure["start_from_reverse"] = True
    if "metric" in structure.get("name", "") and not paper:
        tables["coordination"].setdefault("beta", NEARLY_EXACT)


def _choose_weights(
    tables: Tables,
    pairs: bool,
    targets: Floats,
    location: float,
    scale: float,
    features: list[dict[str, Any]],
) -> None:
    weights, paper = tables["weights"], tables["rule"].get("name") == "paper"
    if "radius" in weights:
        location = min(max(location, -weights["radius"]), weights["radius"])
    elif "metric" in tables["structure"].get("name", "") or (paper and pairs and not features):
        weights.setdefault("lower", 0.0)
        if weights.setdefault("upper", float(winsorised(targets).max())) <= 0:
            raise InputError("costs need an upper bound above 0: set --upper, or --structure")
        for side, beyond in (
            ("below", targets < weights["lower"]),
            ("above", targets > weights["upper"]),
        ):
            if beyond.any():
                _log.warning(
                    f"some costs lie {side} the bounds, and will be predicted within them",
                    costs=int(beyond.sum()),
                    bounds=[weights["lower"], weights["upper"]],
                )
    elif paper:
        slopes = [3 * scale / feature.get("scale", 1.0) for feature in features]
        reach = rounded(max([abs(location) + 3 * scale, *slopes]))
        weights.setdefault("lower", -abs(weights.setdefault("upper", reach)))
    inside = min(max(location, weights.get("lower", -math.inf)), weights.get("upper", math.inf))
    weights.setdefault("init", inside)
