"""The flags that say how to read a file, and the flags that describe a problem."""

import shlex
from functools import partial
from typing import TYPE_CHECKING, Any, get_args

import click

from coolnet._cli.options import Decorator, option, options
from coolnet._tables.keys import KEYS, Key, given_tables
from coolnet_common.errors import InputError
from coolnet_common.problem.schema import Problem

if TYPE_CHECKING:
    from coolnet._tables.files import FileOptions, Table

Flags = dict[str, Any]

_reading = partial(option, section="Reading the file (detected by default)")
_naming = partial(option, section="What to learn")
_tuning = partial(option, section="How to learn (inferred by default)")

_encoding = _reading("--encoding", help="The text encoding, such as cp1251.")
_decimal = _reading("--decimal", metavar=".|,", help="The decimal mark.")
_dates = _reading("--dates", metavar="dmy|mdy|ymd", help="The order in dates such as 01/02/03.")
cell_options = options(_encoding, _decimal, _dates)
layout_options = options(
    _encoding,
    _reading("--delimiter", help="The character between cells."),
    _decimal,
    _reading("--header-line", type=click.IntRange(1), help="The line with the columns' names."),
    _reading("--sheet", metavar="NAME", help="A workbook's sheet; by default its first table."),
)
table_options = options(
    _reading("--format", type=click.Choice(["csv", "tsv", "jsonl", "parquet"]), help="The format."),
    layout_options,
    _dates,
    option("--strict", is_flag=True, help="Stop at the first row that cannot be used."),
)
file_options = options(
    table_options,
    option("--sort-by", metavar="COLUMN", help="Learn in the order of these dates or numbers."),
)


class Column(click.types.StringParamType):
    """A column's name, which is one name though a variable holds it and it has spaces."""

    def split_envvar_value(self, rv: str) -> list[str]:
        return [rv]


def _key_option(name: str, key: Key) -> Decorator:
    kind = click.Choice(choices) if (choices := get_args(key.kind)) else key.kind
    return _tuning(f"--{name.replace('_', '-')}", type=kind, help=key.meaning)


problem_options = options(
    _naming(
        "--task",
        metavar="COLUMN",
        type=Column(),
        multiple=True,
        help="Learn a linear model for each value of this column; if repeated, each combination.",
    ),
    _naming("--pair", nargs=2, metavar="FROM TO", help="Or learn a cost for each ordered pair."),
    _naming("--target", metavar="COLUMN", help="The column to predict."),
    _naming("--features", metavar="A,B", help="The features; with --task, by default all others."),
    _naming("--categorical", metavar="A,B", help="Features that are categories, though numbers."),
    _naming("--problem", metavar="FILE", help="Or a problem file, whose keys the flags override."),
    *(_key_option(name, key) for name, key in KEYS.items()),
    _tuning("--shared", metavar="A,B|N", help="The weights tasks have in common, or the first N."),
)


def reading_from(flags: Flags) -> "FileOptions":
    from coolnet._tables.files import FileOptions

    return FileOptions(**{key: flags[key] for key in FileOptions.__annotations__ if key in flags})


def keys_from(flags: Flags) -> dict[str, Any]:
    """The flags that set a key of the problem file."""
    keys = {name: flags.get(name) for name in KEYS}
    if shared := flags.get("shared"):
        keys["shared"] = int(shared) if shared.isdecimal() else names_in(shared)
    return keys


def problem_from(flags: Flags, table: "Table") -> Problem:
    """The problem that the flags describe, inferred from the table unless they name a file."""
    from coolnet._infer import infer, override
    from coolnet_common.problem.file import load_problem

    keys = keys_from(flags)
    if flags["problem"]:
        for flag in ("pair", "task", "target", "features", "categorical"):
            if flags[flag]:
                raise InputError(f"--{flag} does not go with --problem, which names the columns")
        return override(load_problem(flags["problem"]), given_tables(keys))
    if bool(flags["pair"]) == bool(flags["task"]) or not flags["target"]:
        raise InputError(
            "say what to learn: --pair FROM TO --target COLUMN, or --task COLUMN --target COLUMN, "
            f"or --problem FILE; the columns are {', '.join(map(repr, table.columns[:30]))}"
        )
    for name in flags["task"]:
        if name not in table.columns and len(set(names_in(name)) & set(table.columns)) > 1:
            repeated = " ".join(f"--task {shlex.quote(part)}" for part in names_in(name))
            raise InputError(f"--task takes one column; for their combinations, write {repeated}")
    return infer(
        table,
        task=flags["task"] or None,
        pair=flags["pair"] or None,
        target=flags["target"],
        features=None if flags["features"] is None else names_in(flags["features"]),
        categorical=names_in(flags["categorical"] or ""),
        strict=flags["strict"],
        clockless=flags.get("clockless", False),
        **keys,
    )


def names_in(text: str) -> tuple[str, ...]:
    return tuple(name.strip() for name in text.split(",") if name.strip())
