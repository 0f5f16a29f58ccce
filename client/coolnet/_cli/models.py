"""Saved models on the command line: opening one, and the commands that take one."""

from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from coolnet._cli.options import (
    Amount,
    command,
    connect,
    connection_options,
    json_option,
    option,
    options,
    report_skips,
    show,
)
from coolnet._cli.outputs import check_output, writing
from coolnet._cli.problem_options import Flags, keys_from, names_in, reading_from, table_options
from coolnet_common.errors import InputError
from coolnet_common.problem.schema import Problem

if TYPE_CHECKING:
    from coolnet._api.backends.base import Backend
    from coolnet._api.backends.embedded import Embedded


def open_model(path: str, flags: Flags) -> "Embedded":
    """Flags may repeat what the model's problem says, and may raise its limit of tasks."""
    from coolnet._api.backends.embedded import Embedded
    from coolnet._infer import override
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


_source_options = options(
    option("--model", metavar="MODEL.db", help="Use this saved model, not a cluster."),
    option(
        "--problem", metavar="FILE", help="The model's problem, to allow its custom projection."
    ),
    connection_options(wait=10.0),
)


def _source(flags: Flags, required: bool) -> "AbstractContextManager[Backend]":
    """Unless one is `required`, naming neither means the coordinator at the default address."""
    source_of = click.get_current_context().get_parameter_source
    if (required or flags["model"]) and source_of("model") == source_of("coordinator"):
        raise InputError("give one of --model MODEL.db and --coordinator HOST:PORT")
    if flags["model"]:
        return nullcontext(open_model(flags["model"], flags))
    return connect(flags["coordinator"], flags["credentials"], flags["wait"])


@command
@click.argument("table")
@_source_options
@option(
    "--interval",
    type=Amount(0, 1, min_open=True, max_open=True),
    metavar="LEVEL",
    help="Add the ends of an interval that holds this share of the targets, such as 0.9.",
)
@option("--output", metavar="OUT.csv", help="Write here, not to standard output.")
@table_options
def score(table: str, interval: float | None, output: str | None, **flags: Any) -> None:
    """Print a table's rows as CSV, each with a prediction. Nothing is learned.

    It takes --model, or else --coordinator. A row that cannot be scored keeps its place, with an
    empty prediction.
    """
    from coolnet._runs.score import score_table
    from coolnet._tables.files import Skips, open_table

    check_output(output, table, flags["model"], flags["problem"])
    skips = Skips(flags["strict"])
    with (
        open_table(table, reading_from(flags)) as rows,
        _source(flags, required=True) as backend,
        writing(output) as file,
    ):
        score_table(rows, skips, backend, interval, file)
    report_skips(skips)


@command
@_source_options
def weights(**flags: Any) -> None:
    """Print the weights of a saved model or a cluster as CSV."""
    from coolnet._api.weights import write_weights

    with _source(flags, required=False) as backend, writing(None) as file:
        write_weights(file, backend.problem, backend.weights())


@command
@click.argument("tasks", metavar="TASK...", nargs=-1, required=True)
@_source_options
@json_option
def forget(tasks: tuple[str, ...], as_json: bool, **flags: Any) -> None:
    """Remove tasks for good from a saved model, or from a cluster and its sites.

    It takes --model, or else --coordinator. Of pairs, a TASK is an item, and all its pairs go. A
    crossed TASK is a name for each column in turn, where "" stands for any.
    """
    from coolnet._api.backends.embedded import Embedded
    from coolnet._api.names import pattern_of

    with _source(flags, required=True) as backend:
        problem = backend.problem
        size = len(problem.tasks.columns) if problem.tasks.crossed else 1
        patterns = [pattern_of(problem, tasks[k : k + size]) for k in range(0, len(tasks), size)]
        known = backend.forget(patterns)
        if isinstance(backend, Embedded):
            mode = (path := Path(flags["model"]).resolve()).stat().st_mode
            backend.save(path)
            path.chmod(mode)
    unknown = [
        each if size > 1 else each[0] for each, was in zip(patterns, known, strict=True) if not was
    ]
    lines = [f"forgot {sum(known):,} of {len(known):,}", *(f"not known: {u!r}" for u in unknown)]
    show({"forgotten": sum(known), "unknown": unknown}, as_json, lambda _: "\n".join(lines))


COMMANDS = [score, weights, forget]
