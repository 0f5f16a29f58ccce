"""Which columns are features, and of what kind."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import structlog

from coolnet._tables.files import RowSpec, Table
from coolnet._tables.infer.sample import Sample
from coolnet._tables.infer.scales import center_and_scale
from coolnet._tables.stream import target_kind
from coolnet_common import limits
from coolnet_common.errors import InputError

MOST_LEVELS = 1_000
MEASURE_LEVELS = 20  # more levels than this that look like numbers get a warning

_log = structlog.get_logger()


@dataclass(frozen=True)
class Columns:
    """What the user named. No `features` means every other column, unless the tasks are pairs."""

    keys: tuple[str, ...]
    target: str
    features: tuple[str, ...] | None
    categorical: tuple[str, ...]


def row_spec(table: Table, columns: Columns, loss: str | None) -> RowSpec:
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


def infer_features(spec: RowSpec, sample: Sample, columns: Columns) -> list[dict[str, Any]]:
    room = min(limits.MAX_TASK_WEIGHTS, limits.MAX_TOTAL_WEIGHTS // 10 // len(sample.names))
    most = min(MOST_LEVELS, max(2, (room - 1 - len(sample.numbers)) // max(len(sample.levels), 1)))
    features: list[dict[str, Any]] = []
    for name in spec.features:
        if name in sample.numbers:
            center, scale = center_and_scale(np.concatenate(sample.numbers[name]))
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
