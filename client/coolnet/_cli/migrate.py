"""The command that carries a state to a changed problem."""

from pathlib import Path

import click

from coolnet._cli.options import command, option
from coolnet._cli.outputs import check_output
from coolnet_common.errors import InputError


@command
@click.argument("model", metavar="MODEL.db", type=click.Path(path_type=Path))
@option("--problem", metavar="NEW.toml", required=True, help="The changed problem.")
@option(
    "--output",
    type=click.Path(path_type=Path),
    metavar="NEW.db",
    required=True,
    help="The new model, or the new state folder.",
)
def migrate(model: Path, problem: str, output: Path) -> None:
    """Carry a saved model, or a stopped coordinator's state folder, to a changed problem.

    The original stays as it is. A folder gives a folder, unless the output's name ends in .db.
    """
    from coolnet_common.problem.file import load_problem
    from coolnet_coordinator.ledger import files, migration
    from coolnet_learner.algorithm import LocalLearners

    source = model / files.FILE_NAME if model.is_dir() else model
    as_folder = output.is_dir() or (model.is_dir() and output.suffix != ".db")
    if model.is_dir() and output.resolve().is_relative_to(model.resolve()):
        raise InputError(f"{model} is left as it is, so give an --output outside it")
    if as_folder and (output.is_file() or any(output.glob(f"{files.FILE_NAME}*"))):
        raise InputError(f"{output} is a file or already holds a state; give a new folder")
    if not output.is_dir():
        check_output(str(output), str(source), problem)
    new = load_problem(problem)
    with files.stopped(source):
        ledger, changes = migration.migrate(source, new, LocalLearners)
    (files.save_folder if as_folder else files.save_store)(ledger.store, output)

    status, roster = ledger.status(), ledger.rounds.save_sharing()
    counts = {
        "events": status.totals.events,
        "tasks": status.tasks,
        "open ids": status.open_predictions,
        "waiting events": status.waiting_events,
        "streams": len(ledger.tally.streams),
        "sites": len({member.head.name for member in getattr(roster, "members", ())}),
    }
    click.echo("Carried over:" + "".join(f"\n  {what}: {n:,}" for what, n in counts.items() if n))
    click.echo("Changed:" + "".join(f"\n  {line}" for line in changes or ["nothing"]))
    click.echo(f"Wrote {output}")


COMMANDS = [migrate]
