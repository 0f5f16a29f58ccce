"""Commands that read a stream: run, init and replay."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import click

from coolnet._cli.feeds import check_feed_flags, feed_options, follow_stream
from coolnet._cli.models import open_model
from coolnet._cli.options import (
    command,
    connect,
    connection_options,
    json_option,
    option,
    report_skips,
    show,
)
from coolnet._cli.outputs import check_output, writing
from coolnet._cli.problem_options import file_options, problem_from, problem_options, reading_from
from coolnet_common.errors import InputError
from coolnet_common.limits import MAX_BATCH_EVENTS, MAX_LEARNERS
from coolnet_common.waits import announcing_compilation

# Without --wait: a coordinator that has once answered is given time to restart.
_FIRST_WAIT_SECONDS, _RESTART_WAIT_SECONDS = 20.0, 300.0

_batch_size_option = option(
    "--batch-size",
    type=click.IntRange(1, MAX_BATCH_EVENTS),
    help="Events a batch; by default, half a second's worth. It never changes the result.",
)


@command
@click.argument("stream")
@problem_options
@option(
    "--learners",
    type=click.IntRange(0, MAX_LEARNERS),
    default=0,
    help="Start a coordinator and this many learner processes; 0 learns in this process.",
)
@json_option
@option("--weights", metavar="OUT.csv", help="Write the learned weights here.")
@option("--save", metavar="MODEL.db", help="Keep what was learned, to score with or go on from.")
@option(
    "--model", metavar="MODEL.db", help="Go on from this saved model, which --save may replace."
)
@option("--report", metavar="OUT.html", help="Write a page of charts about the run.")
@option(
    "--regret",
    metavar="TRUTH.csv|best",
    help="Measure regret against these weights, or the best fixed ones in hindsight.",
)
@_batch_size_option
@file_options
def run(
    stream: str,
    learners: int,
    as_json: bool,
    weights: str | None,
    save: str | None,
    model: str | None,
    report: str | None,
    regret: str | None,
    batch_size: int | None,
    **flags: Any,
) -> None:
    """Learn from a file, and compare with independent learning.

    STREAM is a table with the oldest rows first: CSV, TSV, JSON, Parquet or a workbook, perhaps
    gzipped or zipped, or - for standard input.
    """
    from coolnet._api.status import has_diverged, require_finite
    from coolnet._api.weights import write_weights
    from coolnet._report.summary import describe_stream
    from coolnet._tables.files import Skips, open_table
    from coolnet._tables.stream import reading

    if save == "-":
        raise InputError("--save needs a file, not standard output")
    if model and regret:
        raise InputError(
            "--regret is measured from the first event, so it does not go with --model"
        )
    inputs = stream, flags["problem"], regret
    check_output(weights, *inputs, model, save, report)
    check_output(report, *inputs, model, save)
    check_output(save, *inputs)
    skips = Skips(flags["strict"])
    flags["clockless"] = bool(regret)  # regret is against fixed weights, which a series has not
    with announcing_compilation(), open_table(stream, reading_from(flags)) as table:
        start = open_model(model, flags) if model else None
        problem = start.problem if start else problem_from(flags, table)
        with reading(table, problem, skips) as chunks:
            # These load numba, while the file is read.
            from coolnet._report.page import render_report
            from coolnet._runs.run import run_stream

            summary, learned, curve = run_stream(
                problem,
                chunks,
                skips,
                learners=learners,
                batch_size=batch_size,
                regret=regret,
                charted=bool(report),
                with_weights=bool(weights or report),
                start=start,
                save=Path(save) if save else None,
            )
    if weights and learned:
        with writing(weights) as file:
            write_weights(file, problem, learned)
    if report and learned:
        page = render_report(Path(table.name).name, problem, summary, skips, curve, learned)
        with writing(report) as file:
            file.write(page)
    report_skips(skips)
    with redirect_stdout(sys.stderr if "-" in (weights, report) else sys.stdout):
        show(summary, as_json, describe_stream)
    if save and has_diverged(summary):
        click.echo(f"{save} was not written.", err=True)
    require_finite(summary)


@command
@click.argument("stream")
@problem_options
@file_options
def init(stream: str, **flags: Any) -> None:
    """Print the problem that `cool run` would infer, as commented TOML.

    Given a saved model or a state's state.db, print the problem that it has.
    """
    from coolnet._tables.files import open_table
    from coolnet_common.problem.file import render_problem
    from coolnet_coordinator.ledger.files import is_state, problem_in

    if is_state(Path(stream)):
        for name in [name for name, value in flags.items() if value not in (None, False, ())]:
            flag = name.replace("_", "-")
            raise InputError(
                f"--{flag} is for a table; edit the problem of {stream} once it is printed"
            )
        with writing(None) as file:
            file.write(render_problem(problem_in(Path(stream))))
        return
    with (
        announcing_compilation(),
        open_table(stream, reading_from(flags)) as table,
        writing(None) as file,
    ):
        file.write(render_problem(problem_from(flags, table)))


@command
@click.argument("stream")
@connection_options(wait=None)
@option("--again", is_flag=True, help="Learn from a file once more, though it was replayed before.")
@option("--name", help="Know the stream by this name, not its content: for a file that grows.")
@feed_options
@json_option
@_batch_size_option
@file_options
def replay(
    stream: str,
    wait: float | None,
    again: bool,
    name: str | None,
    as_json: bool,
    batch_size: int | None,
    **flags: Any,
) -> None:
    """Send a stream's events to a cluster or a site, each exactly once.

    STREAM is a file, - for standard input, or a topic of JSON messages, kafka://HOST:PORT/TOPIC.

    It rides out restarts, and if it is interrupted, running it again continues where it stopped.
    Without --wait, it waits 20 seconds for a first answer and 300 for any later one.
    """
    from coolnet._api.status import require_finite
    from coolnet._report.summary import describe_stream
    from coolnet._runs import replay as replaying
    from coolnet._tables.files import Skips, open_table

    first, later = (_FIRST_WAIT_SECONDS, _RESTART_WAIT_SECONDS) if wait is None else (wait, wait)
    if check_feed_flags(stream, again, flags):
        with connect(flags["coordinator"], flags["credentials"], first) as cluster:
            cluster.wait = later
            follow_stream(stream, cluster, name, as_json, batch_size, first, flags)
        return
    skips = Skips(flags["strict"])
    with (
        open_table(stream, reading_from(flags | {"growing": bool(name)})) as table,
        connect(flags["coordinator"], flags["credentials"], first) as cluster,
    ):
        cluster.wait = later
        summary = replaying.replay(table, skips, cluster, name, again, batch_size)
    report_skips(skips)
    if (held := summary["resumed_after"]) == summary["events"]:
        click.echo("The cluster already holds this stream; --again learns it once more.", err=True)
    elif held:
        click.echo(f"Continued after the {held:,} events that the cluster held.", err=True)
    show(summary, as_json, describe_stream)
    require_finite(summary)


COMMANDS = [run, init, replay]
