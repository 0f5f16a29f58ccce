"""Making a problem from a table and a few flags, by reading ahead.

Of the targets, nothing is kept but their overall location and scale, and for a hemimetric the top
of their range. docs/problem.md lists all that is inferred.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from coolnet._tables.files import Table
from coolnet._tables.infer.columns import Columns, Remarks, listed, row_spec
from coolnet._tables.infer.features import FeatureChooser, Features
from coolnet._tables.infer.sample import Sample, read_ahead
from coolnet._tables.infer.scales import greatest_cost, location_and_scale, rounded
from coolnet._tables.keys import KEYS, Tables, given_tables
from coolnet._tables.spelling.values import cell_text
from coolnet_common import limits
from coolnet_common.errors import InputError, suggest
from coolnet_common.logs import warn
from coolnet_common.problem.checks import SCHEDULE_KEYS, constrains_intercept
from coolnet_common.problem.defaults import SPARE_LEVELS
from coolnet_common.problem.file import TABLES, build_problem, problem_tables
from coolnet_common.problem.formats import NEWEST
from coolnet_common.problem.layout import Layout
from coolnet_common.problem.schema import Problem

Names = str | Sequence[str]

OPEN_TASK_LIMIT = 1_000_000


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


def infer(
    table: Table,
    *,
    task: Names | None = None,
    pair: Sequence[str] | None = None,
    target: str,
    features: Names | None = None,
    categorical: Names = (),
    strict: bool = False,
    **keys: Any,
) -> Problem:
    """Return the problem with `keys`, which are named as flags are, and the rest as they seem."""
    for name in keys.keys() - {*KEYS, "shared"}:
        raise InputError(f"there is no setting {name!r}; {suggest(name, [*KEYS, 'shared'])}")
    tasks = _names(task if pair is None else pair)
    if (task is None) == (pair is None) or not tasks or (pair is not None and len(tasks) != 2):
        raise InputError("name either the task's column or columns, or the two columns of a pair")
    named = None if features is None else _names(features)
    columns = Columns(tasks, pair is not None, cell_text(target), named, _names(categorical))
    tables: Tables = {name: {} for name in TABLES if name != "features"} | given_tables(keys)

    remarks = Remarks()
    spec = row_spec(table, columns, tables["loss"].get("name"), remarks)
    sample = read_ahead(table, spec, strict)
    targets = sample.rows.targets
    if not np.isfinite(targets).any():
        raise InputError(f"{table.name}: no row has a number in column {spec.target!r}")
    binary = spec.target_kind == "binary" or set(np.unique(targets)) == {0, 1}
    default_loss = "absolute" if spec.pairs else "logistic" if binary else "squared"
    tables["loss"].setdefault("name", default_loss)
    tables["target"]["column"] = spec.target

    names = sorted({name for labels in sample.rows.keys for name in labels.names})
    count = len(names)
    if len(spec.keys) > 1:
        count = len(np.unique(np.column_stack([key.codes for key in sample.rows.keys]), axis=0))
    chosen = FeatureChooser(table, sample, columns, count, remarks).features()
    tables["tasks"] |= {"crossed": True} if spec.crossed else {"names": names}
    tables["tasks"]["columns"] = spec.keys
    least = count if spec.crossed else len(names)
    tables["tasks"].setdefault("limit", max(_room_for_tasks(chosen, spec.pairs), least))
    remarks.say()
    _check_case(names if not spec.crossed else sample.rows.keys[0].names)
    return _settle(tables, chosen, sample)


def _names(given: Any) -> tuple[str, ...]:
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return () if given is None else tuple(map(cell_text, given if several else [given]))


def _room_for_tasks(features: Features, pairs: bool) -> int:
    """As many tasks or items as leave every category its spare levels."""
    width = 1
    for feature in features:
        levels = len(feature.get("levels", ()))
        width += feature.get("limit") or (levels + max(levels, SPARE_LEVELS) if levels else 1)
    room = min(limits.MAX_TOTAL_WEIGHTS // width, limits.MAX_TASKS)
    return math.isqrt(room) if pairs else min(room, OPEN_TASK_LIMIT)


def _check_case(names: list[str]) -> None:
    alike = defaultdict(list)
    for name in names:
        alike[name.casefold()].append(name)
    if twins := [name for group in alike.values() if len(group) > 1 for name in group]:
        warn(f"some names differ only in case, and are learned apart: {listed(twins)}")


def _settle(tables: Tables, features: Features, sample: Sample) -> Problem:
    """Choose how to learn, now that the tasks, the loss and the features are known."""
    _choose_structure(tables, sample.spec.pairs, features)
    loss, costs = tables["loss"], sample.rows.targets[np.isfinite(sample.rows.targets)]
    location, scale = location_and_scale(costs, loss["name"], loss.get("quantile", 0.5))
    tables["target"]["scale"] = scale
    _choose_weights(tables, sample, location, scale, features)

    uncentered = [{key: f[key] for key in f if key != "center"} for f in features]
    problem = build_problem({**tables, "format": NEWEST, "features": uncentered})
    if problem.rule.name == "paper" or constrains_intercept(problem, Layout(problem)):
        return problem
    return build_problem({**tables, "format": NEWEST, "features": features})


def _choose_structure(tables: Tables, pairs: bool, features: Features) -> None:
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


def _choose_weights(
    tables: Tables,
    sample: Sample,
    location: float,
    scale: float,
    features: Features,
) -> None:
    weights, paper = tables["weights"], tables["rule"].get("name") == "paper"
    pairs, targets = sample.spec.pairs, sample.rows.targets[np.isfinite(sample.rows.targets)]
    if "radius" in weights:
        location = min(max(location, -weights["radius"]), weights["radius"])
    elif "metric" in tables["structure"].get("name", "") or (paper and pairs and not features):
        weights.setdefault("lower", 0.0)
        if (
            weights.setdefault(
                "upper", greatest_cost(sample.rows) if pairs else float(targets.max())
            )
            <= 0
        ):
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
