"""Saved models on the command line: opening one, and the command that scores a table."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from coolnet._cli.options import Amount, command, connect, connection_options, option, report_skips
from coolnet._cli.outputs import check_output, writing
from coolnet._cli.problem_options import Flags, file_options, keys_from, names_in, reading_from
from coolnet_common.errors import InputError
from coolnet_common.problem.schema import Problem

if TYPE_CHECKING:
    from coolnet._api.backends.base import Backend
    from coolnet._api.backends.embedded import Embedded


def open_model(path: str, flags: Flags) -> "Embedded":
    """Flags may repeat what the model's problem says, and may raise its limit of tasks."""
    from coolnet._api.backends.embedded import Embedded
    from coolnet._tables.infer import override
    from coolnet._tables.keys import given_tables
    from coolnet_common.problem.file import load_problem

    stated = load_problem(flags["problem"]) if flags["problem"] else None
    model = Embedded.load(Path(path), stated, "as --problem FILE")
    _check_columns(path, model.problem, flags)
    given = given_tables(keys_from(flags))
    if given and (wanted := override(model.problem, given)) != model.problem:
        return Embedded.load(Path(path), wanted, "")
    return model


def _check_columns(path: str, problem: Problem, flags: Flags) -> None:
    from coolnet_common.text import column_key

    tasks, target, features = problem.tasks, flags.get("target"), problem.features
    named = {
        "task": (flags.get("task"), () if tasks.pairs else tasks.columns),
        "pair": (flags.get("pair"), tasks.columns if tasks.pairs else ()),
        "target": (target and [target], [problem.target.column]),
    }
    for flag, (given, held) in named.items():
        if given and list(map(column_key, given)) != list(map(column_key, held)):
            raise InputError(
                f"--{flag} differs from {path}, which predicts {problem.target.column!r} by "
                f"{' and '.join(map(repr, tasks.columns))}; with --model, leave it out"
            )
    for flag, kept in (("features", features), ("categorical", [f for f in features if f.levels])):
        listed = set(map(column_key, names_in(flags.get(flag) or "")))
        sources = {column_key(feature.source) for feature in kept}
        if listed - sources or (flag == "features" and listed and listed != sources):
            raise InputError(f"--{flag} differs from those of {path}; with --model, leave it out")


@command
@click.argument("table")
@option("--model", metavar="MODEL.db", help="Predict with this saved model.")
@connection_options(wait=10.0)
@option(
    "--interval",
    type=Amount(0, 1, min_open=True, max_open=True),
    metavar="LEVEL",
    help="Add the ends of an interval that holds this share of the targets, such as 0.9.",
)
@option("--output", metavar="OUT.csv", help="Write here, not to standard output.")
@option("--problem", metavar="FILE", help="The model's problem, to allow its custom projection.")
@file_options
def score(
    table: str, model: str | None, interval: float | None, output: str | None, **flags: Any
) -> None:
    """Print a table's rows as CSV, each with a prediction. Nothing is learned.

    It takes --model, or else --coordinator. A row that cannot be scored keeps its place, with an
    empty prediction.
    """
    from coolnet._runs.score import score_table
    from coolnet._tables.files import Skips, open_table

    source_of = click.get_current_context().get_parameter_source
    if source_of("model") == source_of("coordinator"):
        raise InputError("give one of --model MODEL.db and --coordinator HOST:PORT")
    if flags["sort_by"]:
        raise InputError("--sort-by does not go with score, which keeps the rows in their order")
    check_output(output, table, model, flags["problem"])
    skips = Skips(flags["strict"])
    with ExitStack() as stack:
        rows = stack.enter_context(open_table(table, reading_from(flags)))
        backend: Backend
        if model:
            backend = open_model(model, flags)
        else:
            where = flags["coordinator"], flags["credentials"], flags["wait"]
            backend = stack.enter_context(connect(*where))
        score_table(rows, skips, backend, interval, stack.enter_context(writing(output)))
    report_skips(skips)


COMMANDS = [score]
