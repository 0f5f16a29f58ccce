"""Which columns are read, and as what."""

import re
from collections import defaultdict
from dataclasses import dataclass
from itertools import filterfalse

from coolnet._tables.files import RowSpec, Table
from coolnet._tables.spelling.numbers import ANSWERS, is_absent
from coolnet._tables.stream import target_kind
from coolnet_common import limits
from coolnet_common.errors import InputError, listed
from coolnet_common.logs import warn
from coolnet_common.problem.formats import FORMATS, NEWEST
from coolnet_common.text import clean_name, name_words

_CODE_NAME = re.compile(
    r"(?:.* )?(?:id|\w*code|zip|postal|sku|fips|key)|id .*|.+ (?:no|nr|nbr|number)"
    r"|(?:user|store|item|product|customer|order|movie|shop)id"
)


@dataclass(frozen=True)
class Columns:
    """What the user named. No `features` means every other column, unless the tasks are pairs."""

    keys: tuple[str, ...]
    pairs: bool
    target: str
    features: tuple[str, ...] | None
    categorical: tuple[str, ...]


class Remarks:
    """What inference did to columns, to be said in one sentence for each kind of thing done."""

    def __init__(self, table: Table) -> None:
        self._features = "--features" if table.is_file else "features="
        self._columns: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))

    def add(self, sentence: str, column: str, why: str = "") -> None:
        """`sentence` has {} where the columns go."""
        self._columns[sentence][why].append(column)

    def leave_out(self, column: str, why: str) -> None:
        self.add(f"left out {{}}; {self._features} names the columns to use", column, why)

    def say(self) -> None:
        for sentence, by_reason in self._columns.items():
            groups = [listed(names) + f" ({why})" * bool(why) for why, names in by_reason.items()]
            warn(sentence.format(", ".join(groups)))


def row_spec(table: Table, columns: Columns, loss: str | None, remarks: Remarks) -> RowSpec:
    keys, target = tuple(map(table.column, columns.keys)), table.column(columns.target)
    if len({*keys, target}) <= len(keys):
        raise InputError("the columns for the task and the target must all be different")
    if columns.features is not None:
        features = list(map(table.column, columns.features))
    else:
        others = [] if columns.pairs else [c for c in table.columns if c not in (*keys, target)]
        features = [name for name in dict.fromkeys(others) if _is_usable(table, name, remarks)]
    if (count := len(features)) >= limits.MAX_TASK_WEIGHTS:
        raise InputError(f"{count:,} features are past the limit of {limits.MAX_TASK_WEIGHTS:,}")
    for name in (name for name in (*keys, target) if name in features):
        raise InputError(f"{name!r} is the task or the target, so it cannot be a feature too")
    categorical = set(map(table.column, columns.categorical))
    for name in sorted(categorical - set(features)):
        raise InputError(f"--categorical names {name!r}, which is not one of the features")
    dates = {}
    for name in (name for name in features if name not in categorical):
        if spelling := table.date_spelling(name):
            dates[name] = spelling
        elif not table.is_numeric(name) or (columns.features is None and _holds_codes(table, name)):
            categorical.add(name)
    classes = None
    if loss == "logistic" or (loss is None and not columns.pairs):
        answers = [clean_name(cell).lower() in ANSWERS for cell in table.first_values(target)]
        if 2 * sum(answers) > len(answers) or (classes := _two_words(table, target)):
            loss = "logistic"
    if classes:
        warn(f"the prediction is the chance that {target!r} is {classes[1]!r}, not {classes[0]!r}")
    return RowSpec(
        keys,
        target,
        tuple(features),
        frozenset(categorical),
        target_kind(loss or ""),
        classes,
        dates,
        crossed=len(keys) > 1 and not columns.pairs,
        missing_features=FORMATS[NEWEST].missing_features,
        worldly_cells=FORMATS[NEWEST].worldly_cells,
    )


def _two_words(table: Table, target: str) -> tuple[str, str] | None:
    """A target's two values in alphabetical order, if it has just two and they are words."""
    if table.is_numeric(target):
        return None
    words: dict[str, str] = {}
    for cells in table.distinct(target):
        for cell in filterfalse(is_absent, map(clean_name, cells)):
            words.setdefault(cell.casefold(), cell)
        if len(words) >= 2:
            break
    return (words[min(words)], words[max(words)]) if len(words) == 2 else None


def _is_usable(table: Table, name: str, remarks: Remarks) -> bool:
    if table.columns.count(name) > 1:
        remarks.leave_out(name, "the name of several columns")
    elif not table.is_flat(name):
        remarks.leave_out(name, "neither text nor numbers")
    elif not table.first_values(name):
        remarks.leave_out(name, "empty")
    else:
        return True
    return False


def _holds_codes(table: Table, name: str) -> bool:
    """Say whether numbers are named as codes are, or padded with zeros as they are."""
    cells = [cell.strip().removesuffix(".0") for cell in table.first_values(name)]
    if not all(map(str.isdigit, cells)):
        return False
    words = " ".join(name_words(name))
    padded = any(len(cell) > 4 and cell[0] == "0" for cell in cells)
    return padded or _CODE_NAME.fullmatch(words) is not None
