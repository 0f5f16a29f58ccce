"""Making a problem from a stream and a few flags, by reading ahead.

Of the targets, nothing is kept but their overall location and scale, and for a hemimetric the top
of their range. docs/problem.md lists all that is inferred.
"""

import math
import re
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import structlog

from coolnet._files import Labels, RowSpec, Skips, Table
from coolnet._stream import target_kind
from coolnet_common import limits
from coolnet_common.arrays import Floats
from coolnet_common.errors import InputError
from coolnet_common.layout import Layout
from coolnet_common.problem import Problem
from coolnet_common.problem_checks import SCHEDULE_KEYS, constrains_intercept
from coolnet_common.problem_file import build_problem, problem_tables

Tables = dict[str, dict[str, Any]]

READ_AHEAD_CELLS = 2_000_000
MOST_LEVELS = 1_000
MEASURE_LEVELS = 20  # more levels than this that look like numbers get a warning
OPEN_TASK_LIMIT = 1_000_000
NEARLY_EXACT = 0.999  # as β: it learns as well as 1, and with hundreds of items much faster

_log = structlog.get_logger()


@dataclass(frozen=True)
class Columns:
    """What the user named. No `features` means every other column, unless the tasks are pairs."""

    keys: tuple[str, ...]
    target: str
    features: tuple[str, ...] | None
    categorical: tuple[str, ...]


@dataclass
class _Sample:
    """The head of a stream."""

    names: set[str] = field(default_factory=set)
    targets: list[Floats] = field(default_factory=list)
    numbers: dict[str, list[Floats]] = field(default_factory=dict)
    levels: dict[str, Counter[str]] = field(default_factory=dict)
    rows: int = 0
    whole: bool = True


def override(problem: Problem, given: Tables) -> Problem:
    """Lay flags over a problem file. A new choice takes none of the old one's keys with it."""
    tables = problem_tables(problem)
    for name, keys in given.items():
        old = tables.get(name, {})
        if "shared" in keys:
            keys = {"name": "shared"} | keys
        if "name" in keys and keys["name"] != getattr(problem, name).name:
            old = {}
        if keys.keys() & set(SCHEDULE_KEYS):
            old = {key: old[key] for key in old if key not in (*SCHEDULE_KEYS, "horizon")}
        tables[name] = old | keys
    return build_problem(tables)


def infer_problem(table: Table, columns: Columns, given: Tables, strict: bool) -> Problem:
    """Return the problem with the keys in `given`, and all others as the stream suggests."""
    tables: Tables = {name: dict(given.get(name, {})) for name in Problem.__struct_fields__}
    pairs = len(columns.keys) == 2
    spec = _row_spec(table, columns, tables["loss"].get("name"))
    sample = _read_ahead(table, spec, strict)
    targets = np.concatenate(sample.targets)
    binary = spec.target_kind == "binary" or set(np.unique(targets)) == {0, 1}
    default_loss = "absolute" if pairs else "logistic" if binary else "squared"
    loss = tables["loss"].setdefault("name", default_loss)

    features = _features(spec, sample, columns)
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
    location, scale = _location_and_scale(costs, loss, tables["loss"].get("quantile", 0.5))
    tables["target"] = {"column": spec.target, "scale": scale}
    _choose_weights(tables, pairs, costs, location, scale, features)

    uncentered = [{key: f[key] for key in f if key != "center"} for f in features]
    problem = build_problem({**tables, "features": uncentered})
    if problem.rule.name == "paper" or constrains_intercept(problem, Layout(problem)):
        return problem
    return build_problem({**tables, "features": features})


def _row_spec(table: Table, columns: Columns, loss: str | None) -> RowSpec:
    keys, target = tuple(map(table.column, columns.keys)), table.column(columns.target)
    if len({*keys, target}) <= len(keys):
        raise InputError("the columns for the task and the target must all be different")
    others = [] if len(keys) == 2 else [c for c in table.columns if c and c not in (*keys, target)]
    if columns.features is None:
        for name in [c for c in others if table.is_sparse(c) and table.is_numeric(c)]:
            _log.warning("column left out: most of its cells are empty", column=name)
            others.remove(name)
    features = tuple(map(table.column, others if columns.features is None else columns.features))
    if (count := len(features)) >= limits.MAX_TASK_WEIGHTS:
        raise InputError(f"{count:,} features are past the limit of {limits.MAX_TASK_WEIGHTS:,}")
    categorical = {name for name in features if not table.is_numeric(name)}
    for name in map(table.column, columns.categorical):
        if name not in features:
            raise InputError(f"--categorical names {name!r}, which is not one of the features")
        categorical.add(name)
    if loss is None and len(keys) == 1 and table.is_yes_or_no(target):
        loss = "logistic"
    return RowSpec(keys, target, features, frozenset(categorical), target_kind(loss or ""))


def _read_ahead(table: Table, spec: RowSpec, strict: bool) -> _Sample:
    """Read the same number of events whatever the file's format and its chunks."""
    sample = _Sample()
    wanted = max(READ_AHEAD_CELLS // (len(spec.keys) + 1 + len(spec.features)), 1_000)
    for rows in table.rows(spec, Skips(strict)):
        take = wanted - sample.rows
        for labels in rows.keys:
            sample.names.update(_counted(labels, take))
        sample.targets.append(rows.targets[:take])
        for name, values in zip(spec.features, rows.features, strict=True):
            if isinstance(values, Labels):
                sample.levels.setdefault(name, Counter()).update(_counted(values, take))
            else:
                sample.numbers.setdefault(name, []).append(values[:take])
        sample.rows += len(sample.targets[-1])
        if len(rows.targets) > take:
            sample.whole = False
            break
    return sample


def _counted(labels: Labels, rows: int) -> dict[str, int]:
    counts = np.bincount(labels.codes[:rows]).tolist()
    return {name: count for name, count in zip(labels.names, counts, strict=False) if count}


def _features(spec: RowSpec, sample: _Sample, columns: Columns) -> list[dict[str, Any]]:
    room = min(limits.MAX_TASK_WEIGHTS, limits.MAX_TOTAL_WEIGHTS // 10 // len(sample.names))
    most = min(MOST_LEVELS, max(2, (room - 1 - len(sample.numbers)) // max(len(sample.levels), 1)))
    features: list[dict[str, Any]] = []
    for name in spec.features:
        if name in sample.numbers:
            center, scale = _center_and_scale(np.concatenate(sample.numbers[name]))
            features.append({"name": name, "center": center, "scale": scale})
            continue
        counts = sample.levels[name]
        if columns.features is None and len(counts) > max(sample.rows / 2, 20):
            _log.warning("column left out: it is text that rarely repeats", column=name)
            continue
        if name not in columns.categorical and sum(map(_is_measure, counts)) > MEASURE_LEVELS:
            _log.warning(
                "column read as categories, though it looks like numbers or dates; write them as "
                "plain numbers, or leave it out with --features",
                column=name,
                example=next(filter(_is_measure, counts)),
            )
        fitting = [level for level in counts if len(level) <= limits.MAX_NAME_LENGTH] or [""]
        kept = sorted(fitting, key=lambda level: (-counts[level], level))[:most]
        if len(kept) < len(counts):
            _log.warning("only the commonest levels get a weight", column=name, kept=len(kept))
        features.append({"name": name, "levels": sorted(kept)})
    return features


def _is_measure(text: str) -> bool:
    """Digits with at most a sign, a currency or a unit, or the marks of a date."""
    return bool(re.fullmatch(r"\W{0,2}\d[\d\W]*\w{0,3}", text))


def _choose_structure(tables: Tables, pairs: bool, features: list[dict[str, Any]]) -> None:
    structure, paper = tables["structure"], tables["rule"].get("name") == "paper"
    if paper and not tables["coordination"].keys() & set(SCHEDULE_KEYS):
        tables["coordination"]["alpha"] = 1.0
    if "shared" in structure:
        structure.setdefault("name", "shared")
    elif pairs and not features:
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
        if weights.setdefault("upper", float(_winsorised(targets).max())) <= 0:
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
        reach = _rounded(max([abs(location) + 3 * scale, *slopes]))
        weights.setdefault("lower", -abs(weights.setdefault("upper", reach)))
    inside = min(max(location, weights.get("lower", -math.inf)), weights.get("upper", math.inf))
    weights.setdefault("init", inside)


def _location_and_scale(targets: Floats, loss: str, quantile: float) -> tuple[float, float]:
    if loss == "gradient":  # these targets are not in the prediction's units
        return 0.0, 1.0
    if loss == "logistic":
        share = (targets.sum() + 1) / (len(targets) + 2)
        return round(math.log(share / (1 - share)), 3), 1.0
    tame = _winsorised(targets)
    if loss == "squared":
        return _tidy(float(tame.mean()), float(tame.std()))
    spread = float(np.abs(tame - np.median(tame)).mean())
    return _tidy(float(np.quantile(tame, min(max(quantile, 0), 1))), spread)


def _center_and_scale(values: Floats) -> tuple[float, float]:
    least, most = float(values.min()), float(values.max())
    if ((values == least) | (values == most)).all():  # a flag: a rare one is not a large one
        return _tidy(float(values.mean()) if least < most else least, (most - least) / 2)
    tame = _winsorised(values)
    return _tidy(float(tame.mean()), float(tame.std()))


def _winsorised(values: Floats) -> Floats:
    """Pull in what lies far beyond the bulk of the values, such as a trip of 200 days."""
    ordered = np.sort(values)
    for tail in (len(values) // 20, len(values) // 1000):  # the second, if most values are equal
        low, high = ordered[tail], ordered[-1 - tail]
        if high > low:
            return np.clip(values, low - 3 * (high - low), high + 3 * (high - low))
    return values


def _tidy(center: float, scale: float) -> tuple[float, float]:
    """Round both to what matters at that scale, so that the problem file is easy to read."""
    scale = _rounded(min(max(scale or abs(center) or 1.0, limits.MIN_SCALE), limits.MAX_SCALE))
    return round(center, 3 - math.floor(math.log10(scale))), scale


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")
