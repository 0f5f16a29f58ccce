"""Commands that need no data: demo, generate and reproduce."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from coolnet._cli.options import command, json_option, option, report_skips, show
from coolnet._cli.outputs import check_output, writing
from coolnet._cli.problem_options import file_options, reading_from
from coolnet_common.errors import InputError
from coolnet_common.limits import MAX_ITEMS, MAX_LEARNERS

if TYPE_CHECKING:
    from coolnet._paper.synthetic import Order

_GOES_WITH = {"items": "paper", "order": "paper", "tasks": "linear", "dimensions": "linear"}


@command
@option("--learners", type=click.IntRange(1, MAX_LEARNERS), default=2, help="How many to start.")
def demo(learners: int) -> None:
    """Run the paper's stream on a real cluster, beside independent learning."""
    from coolnet._paper.demo import run_demo

    for text in run_demo(learners):
        click.echo(text)


@command
@click.argument(
    "kind", type=click.Choice(["paper", "marketplace", "linear", "sales"]), default="paper"
)
@option("--events", type=click.IntRange(1), help="How many; by default 500, 323, 10,000 or 4,680.")
@option("--seed", type=click.IntRange(0), default=0, help="Another seed gives another stream.")
@option("--items", type=click.IntRange(2, MAX_ITEMS), default=10, help="For paper.")
@option(
    "--order",
    type=click.Choice(["random", "batches", "single"]),
    default="random",
    help="Likewise.",
)
@option("--tasks", type=click.IntRange(1, 100_000), default=100, help="For linear.")
@option("--dimensions", type=click.IntRange(0, 1000), default=10, help="For linear: its features.")
def generate(
    kind: str,
    events: int | None,
    seed: int,
    items: int,
    order: "Order",
    tasks: int,
    dimensions: int,
) -> None:
    """Print a synthetic stream as CSV.

    \b
    paper        from,to,cost      two clusters of items, as in the paper's section 5
    marketplace  from,to,cost      discounts between 20 flats, a stand-in for section 6
    linear       task,x1,...,y     related linear models
    sales        store,date,sales  weekly sales of 30 stores
    """
    from coolnet._paper import settings, synthetic

    for flag, owner in _GOES_WITH.items():
        source = click.get_current_context().get_parameter_source(flag)
        if source == click.core.ParameterSource.COMMANDLINE and kind != owner:
            raise InputError(f"--{flag} goes with `cool generate {owner}`, not {kind}")
    columns = ["from", "to", "cost"]
    if kind == "sales":
        with writing(None) as file:
            return synthetic.write_sales(file, events or synthetic.STORES * synthetic.WEEKS, seed)
    if kind == "paper":
        stream = synthetic.clustered(items, events or settings.HORIZON, order, seed)
    elif kind == "marketplace":
        stream = synthetic.marketplace(events or synthetic.ANSWERS, seed)
    else:
        columns = ["task", *(f"x{k + 1}" for k in range(dimensions)), "y"]
        stream = synthetic.linear(tasks, dimensions, events or 10_000, seed)
    with writing(None) as file:
        return synthetic.write_stream(file, columns, stream)


@command
@option("--folder", metavar="DIR", default="figures", help="Where to write the figures.")
@option("--answers", metavar="FILE", help="Real marketplace answers: from, to, and cost or NA.")
@json_option
@file_options
def reproduce(folder: str, answers: str | None, as_json: bool, **flags: Any) -> None:
    """Redraw the paper's figures, and check each of its claims."""
    from coolnet._paper import claims, experiments, figures
    from coolnet._paper.answers import read_answers
    from coolnet._runs.progress import Progress
    from coolnet._tables.files import Skips, open_table

    given, skips = None, Skips(flags["strict"])
    if answers:
        with open_table(answers, reading_from(flags)) as table:
            given = read_answers(table, skips)
        report_skips(skips)
    paths = [Path(folder, f"{name}.png") for name in ("simulations", "random-order", "marketplace")]
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
    for path in paths:
        check_output(str(path), answers)

    source = f"{sum(map(len, given)):,} given answers" if given else "a synthetic stand-in"
    with Progress("simulating", "runs") as progress:
        rewards = experiments.study_market(given)
        results = experiments.simulate(lambda share: progress.advance(1, share))
    figures.draw_simulations(results, paths[0])
    figures.draw_random_order(results, paths[1])
    figures.draw_market(rewards, source, paths[2])
    checked = [*claims.simulation_claims(results), claims.market_claim(rewards, source)]
    result = {"claims": [claim._asdict() for claim in checked], "figures": list(map(str, paths))}
    text = f"{claims.describe_claims(checked)}\n\nThe figures are in {folder}."
    show(result, as_json, lambda _: text)


COMMANDS = [demo, generate, reproduce]
