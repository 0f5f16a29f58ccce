"""The command that forecasts."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

import click

from coolnet._cli.models import open_model
from coolnet._cli.options import Amount, command, connect, connection_options, option, report_skips
from coolnet._cli.outputs import check_output, writing
from coolnet._cli.problem_options import Column, Flags, names_in, reading_from, table_options
from coolnet_common.errors import InputError
from coolnet_common.problem.schema import Step
from coolnet_common.waits import announcing_compilation

if TYPE_CHECKING:
    from coolnet._tables.files import Table


@command
@click.argument("table", required=False)
@option(
    "--task",
    metavar="COLUMN",
    type=Column(),
    multiple=True,
    help="The column that names each series; if repeated, each combination.",
)
@option(
    "--target",
    metavar="COLUMN",
    type=Column(),
    multiple=True,
    help="The column to forecast. Without --task, each one given is a series.",
)
@option("--horizon", type=click.IntRange(1), help="How many dates ahead to forecast.")
@option("--time", metavar="COLUMN", help="The column of dates; found by default.")
@option(
    "--every",
    type=click.Choice(get_args(Step)),
    help="Sum the rows of each such period. One with no row is zero.",
)
@option("--future", metavar="PLAN", help="The rows to forecast, with what is known of them ahead.")
@option(
    "--interval",
    type=Amount(0, 1, min_open=True, max_open=True),
    default=0.9,
    metavar="LEVEL",
    help="The fraction of the targets that the intervals should hold.",
)
@option("--save", metavar="MODEL.db", help="Keep what was learned, to go on from.")
@option("--report", metavar="PAGE.html", help="Write a page of charts.")
@option(
    "--model", metavar="MODEL.db", help="Go on from this saved model, which --save may replace."
)
@connection_options(wait=10.0)
@table_options
def forecast(
    table: str | None,
    horizon: int | None,
    interval: float,
    save: str | None,
    report: str | None,
    **flags: Any,
) -> None:
    """Print the coming dates of each series as CSV, with a backtest on standard error.

    TABLE has a row for each series and date, or a column for each date, or a column for each
    series. A saved model learns only its new rows. A saved model or a cluster needs no table.
    """
    from coolnet._api.forecasts import as_arrow, check_size, clock_of, make_forecast
    from coolnet._api.status import require_finite, status_json
    from coolnet._report.backtest import Result, describe_forecast
    from coolnet._runs.forecast import learn_table
    from coolnet._runs.forecast.panel import Request
    from coolnet._tables.files import FileOptions, Skips, open_table
    from coolnet._tables.files.export import write_table

    _check_flags(table, horizon, save, report, flags)
    check_size(0, horizon or 1)
    skips, plan_skips = Skips(flags["strict"]), Skips(flags["strict"])
    with announcing_compilation(), ExitStack() as stack:
        future = None
        if flags["future"]:
            reading = FileOptions(encoding=flags["encoding"], dates=flags["dates"])
            future = stack.enter_context(open_table(flags["future"], reading))
        rows = stack.enter_context(open_table(table, reading_from(flags))) if table else None
        if rows:
            flags |= {name: _columns(rows, flags[name]) for name in ("task", "target")}
        model = open_model(flags["model"], _as_for_run(flags)) if flags["model"] else None
        if model:
            clock_of(model.problem)
        learned = None
        if rows:
            known = tuple(future.columns) if future else ()
            request = Request(flags["task"], flags["target"], flags["time"], known)
            model, learned = learn_table(
                rows, request, flags["every"], model, horizon or future, interval, skips
            )
        backend = model or stack.enter_context(
            connect(flags["coordinator"], flags["credentials"], flags["wait"])
        )
        if learned:
            require_finite(status_json(backend.problem, backend.status()))
        made = make_forecast(backend, horizon or 1, future, interval, plan_skips)
    if model and save:
        model.save(Path(save))
    result = Result(backend.problem, made, interval, learned)
    if report:
        from coolnet._report.series import render_forecast

        with writing(report) as file:
            file.write(
                render_forecast(Path(table or flags["model"] or "the cluster").name, result, skips)
            )
    report_skips(skips)
    for line in plan_skips.describe():
        click.echo(f"{flags['future']}: {line}", err=True)
    click.echo(describe_forecast(result), err=True)
    with writing(None) as file:
        write_table(file, as_arrow(backend.problem, made))


def _check_flags(
    table: str | None, horizon: int | None, save: str | None, report: str | None, flags: Flags
) -> None:
    source_of = click.get_current_context().get_parameter_source
    remote = source_of("coordinator") != click.core.ParameterSource.DEFAULT
    if source_of("coordinator") == click.core.ParameterSource.COMMANDLINE and (
        table or save or flags["model"]
    ):
        raise InputError(
            "--coordinator goes with no table, --model or --save: `cool replay` sends it rows, and "
            "`cool backup` saves it"
        )
    if not (table or flags["model"] or remote):
        raise InputError("give a table, or --model MODEL.db, or --coordinator HOST:PORT")
    if not (horizon or flags["future"]):
        raise InputError(
            "say how many dates ahead with --horizon, or give their rows with --future"
        )
    if "-" in (save, report):
        raise InputError("--save and --report need files: the forecast goes to standard output")
    check_output(report, table, flags["future"], flags["model"], save)
    check_output(save, table, flags["future"])


def _as_for_run(flags: Flags) -> Flags:
    """With --model, these may repeat what its problem says. A wide table's targets are its
    series."""
    target = flags["target"][0] if flags["task"] and flags["target"] else None
    return {"problem": None, "task": flags["task"], "target": target}


def _columns(table: "Table", given: tuple[str, ...]) -> tuple[str, ...]:
    """Several may be repeated, or listed with commas."""
    return tuple(name for each in given for name in ([each] if table.has(each) else names_in(each)))


COMMANDS = [forecast]
