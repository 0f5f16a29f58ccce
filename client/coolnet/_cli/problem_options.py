"""The flags that say how to read a file, and the flags that describe a problem."""

from typing import TYPE_CHECKING, Any, get_args

import click

from coolnet._cli.options import option, options
from coolnet_common.errors import InputError
from coolnet_common.problem.schema import LossName, Problem, RuleName, StructureName

if TYPE_CHECKING:
    from coolnet._tables.files import FileOptions, Table

Flags = dict[str, Any]

layout_options = options(
    option("--encoding", help="The file's text encoding, if it cannot be detected."),
    option("--delimiter", help="The character between cells, if it cannot be detected."),
    option("--decimal", metavar=".|,", help="The decimal mark, if it is ambiguous."),
    option("--header-line", type=click.IntRange(1), help="The line with the columns' names."),
)
file_options = options(
    option("--format", type=click.Choice(["csv", "tsv", "jsonl", "parquet"]), help="The format."),
    layout_options,
    option("--strict", is_flag=True, help="Stop at the first row that cannot be used."),
)

# Each of these flags sets one key of the problem file: flag, table, key, type, meaning.
_KEYS: list[tuple[str, str, str, Any, str]] = [
    ("loss", "loss", "name", click.Choice(get_args(LossName)), "What a wrong prediction costs."),
    ("quantile", "loss", "quantile", float, "The quantile that the quantile loss predicts."),
    ("epsilon", "loss", "epsilon", float, "The error that the ε-insensitive loss ignores."),
    ("utility", "loss", "utility", float, "What an accepted offer is worth; reports the reward."),
    ("delta", "loss", "delta", float, "A refusal counts utility / delta times an acceptance."),
    ("structure", "structure", "name", click.Choice(get_args(StructureName)), "How tasks relate."),
    ("rule", "rule", "name", click.Choice(get_args(RuleName)), "How far a learner steps."),
    ("eta", "rule", "eta", float, "The step constant of the paper's rule."),
    ("alpha", "coordination", "alpha", float, "The chance of a round after each event."),
    ("period", "coordination", "period", int, "Coordinate after every this many events."),
    ("beta", "coordination", "beta", float, "The accuracy of projections, from 0 to 1 (exact)."),
    ("seed", "coordination", "seed", int, "Decides which events a round follows."),
    ("init", "weights", "init", float, "What every task predicts before it learns."),
    ("lower", "weights", "lower", float, "The least any weight may be, slopes too."),
    ("upper", "weights", "upper", float, "The most any weight may be, slopes too."),
    ("radius", "weights", "radius", float, "The greatest length of a task's weights."),
    ("task-limit", "tasks", "limit", int, "Admit new tasks, or items, up to this many."),
]

problem_options = options(
    option(
        "--problem", metavar="FILE", help="A problem file. Flags below that set a key override it."
    ),
    option("--pair", nargs=2, metavar="FROM TO", help="Learn a cost for each ordered pair."),
    option("--task", metavar="COLUMN", help="Learn a linear model for each value of this column."),
    option("--target", metavar="COLUMN", help="The column to predict."),
    option("--features", metavar="A,B", help="The features; with --task, by default all others."),
    option("--categorical", metavar="A,B", help="Features that are categories, though numbers."),
    option("--shared", metavar="A,B|N", help="The weights tasks have in common, or the first N."),
    *(option(f"--{flag}", type=kind, help=meaning) for flag, _, _, kind, meaning in _KEYS),
)


def reading_from(flags: Flags) -> "FileOptions":
    from coolnet._tables.files import FileOptions

    return FileOptions(**{key: flags[key] for key in FileOptions.__annotations__ if key in flags})


def problem_from(flags: Flags, table: "Table") -> Problem:
    """The problem that the flags describe, inferred from the table unless they name a file."""
    from coolnet._tables.infer import Columns, Tables, infer_problem, override
    from coolnet_common.problem.file import load_problem

    given: Tables = {}
    for flag, section, key, _, _ in _KEYS:
        if (value := flags[flag.replace("-", "_")]) is not None:
            given.setdefault(section, {})[key] = value
    if shared := flags["shared"]:
        structure = given.setdefault("structure", {})
        structure.setdefault("name", "shared")
        structure["shared"] = int(shared) if shared.isdecimal() else _names(shared)
    if flags["problem"]:
        for flag in ("pair", "task", "target", "features", "categorical"):
            if flags[flag]:
                raise InputError(f"--{flag} does not go with --problem, which names the columns")
        return override(load_problem(flags["problem"]), given)
    if bool(flags["pair"]) == bool(flags["task"]) or not flags["target"]:
        raise InputError(
            "say what to learn: --pair FROM TO --target COLUMN, or --task COLUMN --target COLUMN, "
            f"or --problem FILE; the columns are {', '.join(map(repr, table.columns[:30]))}"
        )
    features = None if flags["features"] is None else _names(flags["features"])
    keys = flags["pair"] or (flags["task"],)
    columns = Columns(keys, flags["target"], features, _names(flags["categorical"] or ""))
    return infer_problem(table, columns, given, flags["strict"])


def _names(text: str) -> tuple[str, ...]:
    return tuple(name.strip() for name in text.split(",") if name.strip())
