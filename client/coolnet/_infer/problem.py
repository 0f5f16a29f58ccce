"""Making a problem from a table and a few flags, by reading ahead.

docs/problem.md lists all that is inferred.
"""

import copy
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from coolnet._infer.columns import Columns, Remarks, row_spec
from coolnet._infer.features import FeatureChooser
from coolnet._infer.sample import Sample, read_ahead
from coolnet._infer.series import (
    best_clock,
    fits,
    keeps_time,
    may_be_series,
    series_features,
    series_problem,
)
from coolnet._infer.settings import settle
from coolnet._infer.shapes import check_shape
from coolnet._tables.files import Table
from coolnet._tables.keys import KEYS, Tables, given_tables
from coolnet._tables.spelling.values import cell_text
from coolnet_common.errors import InputError, listed, suggest
from coolnet_common.logs import warn
from coolnet_common.problem.checks import SCHEDULE_KEYS
from coolnet_common.problem.file import TABLES, build_problem, problem_tables
from coolnet_common.problem.formats import NEWEST, USUAL
from coolnet_common.problem.schema import Problem

Names = str | Sequence[str]

_LOSS_OF_KEY = {"quantile": "quantile", "epsilon": "epsilon-insensitive", "utility": "posted-price"}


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
    if given.keys() & {"feedback", "expiry"} and problem.format == USUAL:
        tables["format"] = NEWEST
    if problem.time and tables["rule"]["name"] != "series":
        raise InputError(
            "this problem has a clock, so its rule is series; infer another from the table"
        )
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
    clockless: bool = False,
    **keys: Any,
) -> Problem:
    """Return the problem with `keys`, which are named as flags are, and the rest as they seem.

    If `clockless`, the series rule is chosen only if it is named.
    """
    tables = tables_from(keys)
    later: Tables = {name: tables.pop(name) for name in ("feedback", "expiry") if name in tables}
    if "expiry" in later:  # a listed task would never expire, and the sample may pass the limit
        later["tasks"], tables["tasks"] = tables["tasks"] | {"names": ()}, {}
    tasks = _names(task if pair is None else pair)
    if (task is None) == (pair is None) or not tasks or (pair is not None and len(tasks) != 2):
        raise InputError("name either the task's column or columns, or the two columns of a pair")
    named = None if features is None else _names(features)
    columns = Columns(tasks, pair is not None, cell_text(target), named, _names(categorical))

    remarks = Remarks(table)
    spec = row_spec(table, columns, tables["loss"].get("name"), remarks)
    sample = read_ahead(table, spec, strict)
    targets = sample.rows.targets
    if not np.isfinite(targets).any():
        raise InputError(f"{table.name}: no row has a number in column {spec.target!r}")
    binary = spec.target_kind == "binary" or set(np.unique(targets)) == {0, 1}
    default_loss = "absolute" if spec.pairs else "logistic" if binary else "squared"
    tables["loss"].setdefault("name", default_loss)
    count = name_columns(tables, sample)
    check_shape(table, sample)

    asked = tables["rule"].get("name") == "series"
    is_open = not clockless and may_be_series(tables, spec.pairs)
    found = best_clock(table, sample) if asked or is_open else None
    if asked and not found:
        raise InputError(
            f"the series rule needs a column of dates or years, an hour or more apart, and "
            f"{table.name} has none among its features"
        )
    if found and (asked or keeps_time(found[0])):
        time, theirs = found[0].time, copy.deepcopy(remarks)
        chooser = FeatureChooser(table, sample, columns, count, theirs)
        chosen = series_features(chooser.features(time.column), sample, time, found[1])
        if asked or fits(chosen):
            theirs.say()
            problem = series_problem(tables, chosen, time, targets, count)
            return override(problem, later) if later else problem
    tasks_seen = int(sample.rows.tasks.max()) + 1
    chosen = FeatureChooser(table, sample, columns, tasks_seen, remarks).features()
    remarks.say()
    problem = settle(tables, chosen, sample, count)
    return override(problem, later) if later else problem


def tables_from(keys: Mapping[str, Any]) -> Tables:
    """The tables of a problem, with just these keys, which are named as flags are."""
    for name in keys.keys() - {*KEYS, "shared"}:
        raise InputError(f"there is no setting {name!r}; {suggest(name, [*KEYS, 'shared'])}")
    optional = ("features", "time", "feedback", "expiry")
    tables: Tables = {name: {} for name in TABLES if name not in optional}
    tables |= given_tables(keys)
    for key, loss in _LOSS_OF_KEY.items():
        if key in tables["loss"]:
            tables["loss"].setdefault("name", loss)
    return tables


def name_columns(tables: Tables, sample: Sample) -> int:
    """Enter the tasks and the target. Return how many tasks there are, or items of pairs."""
    spec, keys = sample.spec, sample.rows.keys
    tables["target"] |= {"column": spec.target, "classes": spec.classes}
    names = sorted({name for labels in keys for name in labels.names})
    tables["tasks"] |= {"crossed": True} if spec.crossed else {"names": names}
    tables["tasks"]["columns"] = spec.keys
    _check_twins([key.names for key in keys] if spec.crossed else [names])
    return int(sample.rows.tasks.max()) + 1 if spec.crossed else len(names)


def _names(given: Any) -> tuple[str, ...]:
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return () if given is None else tuple(map(cell_text, given if several else [given]))


def _check_twins(columns: list[list[str]]) -> None:
    alike = defaultdict(list)
    for column, names in enumerate(columns):
        for name in names:
            alike[column, unicodedata.normalize("NFKC", name).casefold().rstrip(".,;")].append(name)
    if twins := [name for group in alike.values() if len(group) > 1 for name in group]:
        warn(f"some names differ only in case or form, and are learned apart: {listed(twins)}")
