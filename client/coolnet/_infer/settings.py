"""How to learn, once the tasks, the loss and the features are known.

Of the targets, nothing is kept but their overall location and scale, for a hemimetric the top of
their range, and the few settings that search.py finds.
"""

import math

import numpy as np

from coolnet._infer.features import Features
from coolnet._infer.sample import Sample, counted
from coolnet._infer.scales import greatest_cost, location_and_scale, rounded
from coolnet._tables.files import Labels
from coolnet._tables.keys import Tables
from coolnet_common import limits
from coolnet_common.errors import InputError
from coolnet_common.logs import warn
from coolnet_common.problem import defaults
from coolnet_common.problem.checks import SCHEDULE_KEYS, constrains_intercept
from coolnet_common.problem.file import build_problem
from coolnet_common.problem.formats import FORMATS, USUAL
from coolnet_common.problem.layout import Layout
from coolnet_common.problem.schema import Problem

OPEN_TASK_LIMIT = 1_000_000
HEADROOM = 8  # room for this many times the tasks seen comes before a full covariance


def settle(tables: Tables, features: Features, sample: Sample, names: int) -> Problem:
    """`names` counts the tasks that the sample shows, or the items of its pairs."""
    loss, costs = tables["loss"], sample.rows.targets[np.isfinite(sample.rows.targets)]
    usual = defaults.default_rule(FORMATS[USUAL], loss["name"])
    rule = tables["rule"].setdefault("name", usual)
    _choose_room(tables, features, sample.spec.pairs, names)
    _choose_structure(tables, sample.spec.pairs, features)
    if "metric" in tables["structure"].get("name", ""):
        _commonest_first(features, sample)
    if knee := tables["target"].get("log_above"):
        from coolnet_common.model.links import logarithms

        costs = logarithms(costs, abs(knee))
    location, scale = location_and_scale(costs, loss["name"], loss.get("quantile", 0.5))
    tables["target"]["scale"] = scale
    may_log = "init" not in tables["weights"] and "log_above" not in tables["target"]
    _choose_weights(tables, sample, location, scale, features)

    uncentered = [{key: f[key] for key in f if key != "center"} for f in features]
    problem = build_problem({**tables, "format": USUAL, "features": uncentered})
    if rule != "paper" and not constrains_intercept(problem, Layout(problem)):
        problem = build_problem({**tables, "format": USUAL, "features": features})
    if rule != "filter":
        return problem

    from coolnet._infer.search import tuned  # loads numba

    return tuned(problem, sample.events(problem), may_log)


def _choose_room(tables: Tables, features: Features, pairs: bool, names: int) -> None:
    """Admit as many tasks or items as leave room for spare levels and for the covariance."""
    listed = 1 + sum(len(feature.get("levels", ())) or 1 for feature in features)
    width = listed + sum(
        defaults.spare_levels(len(feature["levels"]), tables["rule"]["name"])
        for feature in features
        if "levels" in feature and "limit" not in feature
    )
    room = min(limits.MAX_TOTAL_WEIGHTS // width, limits.MAX_TASKS if pairs else OPEN_TASK_LIMIT)
    if tables["rule"]["name"] == "filter":
        wanted = tables["tasks"].get("limit", 0) ** (1 + pairs) or HEADROOM * names ** (1 + pairs)
        tables["rule"]["dense"] = dense = min(defaults.dense_for(wanted), listed)
        room = min(room, defaults.COVARIANCE_CELLS // dense**2)
    tables["tasks"].setdefault("limit", max(math.isqrt(room) if pairs else room, names))


def _choose_structure(tables: Tables, pairs: bool, features: Features) -> None:
    structure, rule = tables["structure"], tables["rule"]["name"]
    if rule == "paper" and not tables["coordination"].keys() & set(SCHEDULE_KEYS):
        tables["coordination"]["alpha"] = 1.0
    if pairs and (rule == "filter" or not features):
        structure.setdefault("name", "hemimetric")
    elif "name" not in structure and (rule == "paper" or tables["weights"].keys() - {"init"}):
        structure["name"] = "shared"  # pooled takes neither bounds nor the paper's rule
        if features:
            structure["shared"] = [feature["name"] for feature in features]
    if structure.get("name") == "hemimetric" and rule != "paper":
        structure["start_from_reverse"] = True


def _commonest_first(features: Features, sample: Sample) -> None:
    """A pair's base cost is that of each category's first level."""
    for feature in features:
        if "part" not in feature and isinstance(column := sample.column(feature["name"]), Labels):
            counts = counted(column)
            feature["levels"] = sorted(feature["levels"], key=lambda level: -counts[level])


def _choose_weights(
    tables: Tables,
    sample: Sample,
    location: float,
    scale: float,
    features: Features,
) -> None:
    weights, paper = tables["weights"], tables["rule"]["name"] == "paper"
    pairs, targets = sample.spec.pairs, sample.rows.targets[np.isfinite(sample.rows.targets)]
    if "radius" in weights:
        location = min(max(location, -weights["radius"]), weights["radius"])
    elif "metric" in tables["structure"].get("name", "") or (paper and pairs and not features):
        weights.setdefault("lower", 0.0)
        most = greatest_cost(sample.rows) if pairs else float(targets.max())
        if weights.setdefault("upper", most) <= 0:
            raise InputError("costs need an upper bound above 0: set --upper, or --structure")
        if beyond := np.count_nonzero((targets < weights["lower"]) | (targets > weights["upper"])):
            warn(
                f"{beyond:,} of the costs lie outside the bounds {weights['lower']:g} and "
                f"{weights['upper']:g}, and will be predicted within them"
            )
    elif paper:
        slopes = [3 * scale / feature.get("scale", 1.0) for feature in features]
        reach = rounded(max([abs(location) + 3 * scale, *slopes]))
        weights.setdefault("lower", -abs(weights.setdefault("upper", reach)))
    inside = min(max(location, weights.get("lower", -math.inf)), weights.get("upper", math.inf))
    weights.setdefault("init", inside)
