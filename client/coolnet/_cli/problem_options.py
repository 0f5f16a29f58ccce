"""The flags that say how to read a file, and the flags that describe a problem."""

from typing import TYPE_CHECKING, Any, get_args

import click

from coolnet._cli.options import Decorator, option, options
from coolnet._tables.keys import KEYS, Key, given_tables
from coolnet_common.errors import InputError
from coolnet_common.problem.schema import Problem

if TYPE_CHECKING:
    from coolnet._tables.files import FileOptions, Table

Flags = dict[str, Any]

layout_options = options(
    option("--encoding", help="The file's text encoding, if it cannot be detected."),
    option("--delimiter", help="The character between cells, if it cannot be detected."),
    option("--decimal", metavar=".|,", help="The decimal mark, if it is ambiguous."),
    option("--header-line", type=click.IntRange(1), help="The line with the columns' names."),
    option("--sheet", metavar="NAME", help="A workbook's sheet; by default its first table."),
)
file_options = options(
    option("--format", type=click.Choice(["csv", "tsv", "jsonl", "parquet"]), help="The format."),
    layout_options,
    option("--dates", metavar="dmy|mdy|ymd", help="The order in dates such as 01/02/03."),
    option("--sort-by", metavar="COLUMN", help="Learn in the order of these dates or numbers."),
    option("--strict", is_flag=True, help="Stop at the first row that cannot be used."),
)


class _Column(click.types.StringParamType):
    """A column's name, which is one name though a variable holds it and it has spaces."""

    def split_envvar_value(self, rv: str) -> list[str]:
        return [rv]


def _key_option(name: str, key: Key) -> Decorator:
    kind = click.Choice(choices) if (choices := get_args(key.kind)) else key.kind
    return option(f"--{name.replace('_', '-')}", type=kind, help=key.meaning)


problem_options = options(
    option(
        "--problem", metavar="FILE", help="A problem file. Flags below that set a key override it."
    ),
    option("--pair", nargs=2, metavar="FROM TO", help="Learn a cost for each ordered pair."),
    option(
        "--task",
        metavar="COLUMN",
        type=_Column(),
        multiple=True,
        help="Learn a linear model for each value of this column; if repeated, each combination.",
    ),
    option("--target", metavar="COLUMN", help="The column to predict."),
    option("--features", metavar="A,B", help="The features; with --task, by default all others."),
    option("--categorical", metavar="A,B", help="Features that are categories, though numbers."),
    option("--shared", metavar="A,B|N", help="The weights tasks have in common, or the first N."),
    *(_key_option(name, key) for name, key in KEYS.items()),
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
    from coolnet._tables.infer import infer, override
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
    return infer(
        table,
        task=flags["task"] or None,
        pair=flags["pair"] or None,
        target=flags["target"],
        features=None if flags["features"] is None else names_in(flags["features"]),
        categorical=names_in(flags["categorical"] or ""),
        strict=flags["strict"],
        **keys,
    )


def names_in(text: str) -> tuple[str, ...]:
    return tuple(name.strip() for name in text.split(",") if name.strip())
