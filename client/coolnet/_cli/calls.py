"""Commands that make one call to a cluster: status, predict and feedback."""

from typing import Any

import click

from coolnet._cli.options import command, connect, connection_options, json_option, option, show
from coolnet_common.errors import CoolnetError, InputError, suggest

_connection = connection_options(wait=10.0)


@command
@_connection
@json_option
def status(as_json: bool, **connection: Any) -> None:
    """Show whether a cluster is well and learning."""
    from coolnet._api.status import status_json
    from coolnet._report.summary import describe_status

    with connect(**connection) as cluster:
        found = cluster.status()
    show(status_json(cluster.problem, found), as_json, describe_status)
    if found.diverged:
        raise CoolnetError(
            "learning diverged: what was not finite has started afresh, and no batch has been "
            "learned cleanly since; see the coordinator's log"
        )


@command
@click.argument("task", nargs=-1, required=True)
@option("--feature", "features", multiple=True, metavar="NAME=VALUE", help="One for each feature.")
@_connection
@json_option
def predict(
    task: tuple[str, ...], features: tuple[str, ...], as_json: bool, **connection: Any
) -> None:
    """Print a prediction, and the id for its feedback. TASK is a name for each task column."""
    from coolnet._api.names import task_names
    from coolnet_common.text import clean_name  # as a file's names are

    with connect(**connection) as cluster:
        problem, given = cluster.problem, {}
        known = cluster.encoder.columns
        for text in features:
            name = max((n for n in known if text.startswith(f"{n}=")), key=len, default=None)
            if name is None:
                hint = suggest(text.partition("=")[0], known)
                raise InputError(f"--feature {text!r} is not NAME=VALUE for a feature; {hint}")
            given[name] = clean_name(text[len(name) + 1 :])
        if missing := [name for name in known if name not in given]:
            raise InputError(
                f"the feature {missing[0]!r} is missing; give --feature NAME=VALUE for each of "
                f"{', '.join(map(repr, missing))}"
            )
        names = task_names(problem, [clean_name(name) for name in task])
        served = cluster.predict(names, *cluster.encoder.one(given))
    result = {"id": served.id, "prediction": served.value}
    show(result, as_json, lambda _: f"prediction  {served.value!r}\nid          {served.id}")


@command
@click.argument("prediction_id", metavar="ID")
@option("--target", type=float, help="The target that was observed.")
@option("--accepted/--refused", default=None, help="The answer to a posted price.")
@option("--gradient", metavar="G[,G...]", help="By the prediction, or by each weight.")
@_connection
@json_option
def feedback(
    prediction_id: str,
    target: float | None,
    accepted: bool | None,
    gradient: str | None,
    as_json: bool,
    **connection: Any,
) -> None:
    """Bring back the outcome of a prediction. It is counted once, however often it is sent."""
    from coolnet._api.inputs import numbers

    if sum(given is not None for given in (target, accepted, gradient)) != 1:
        raise InputError("give exactly one of --target, --accepted, --refused and --gradient")
    slopes = None if gradient is None else numbers(gradient.split(","), "--gradient")
    with connect(**connection) as cluster:
        counted = cluster.feedback(prediction_id, target, accepted, slopes)
    show({"counted": counted}, as_json, lambda _: "counted" if counted else "already counted")


COMMANDS = [status, predict, feedback]
