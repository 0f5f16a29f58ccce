"""What commands have in common: flags that are also variables, logging, and a connection."""

import functools
import json
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, Any

import click

from coolnet_common.rpc.address import DEFAULT_ADDRESS, Address
from coolnet_common.rpc.credentials import Credentials

if TYPE_CHECKING:
    from coolnet._api.backends.remote import Remote
    from coolnet._tables.files import Skips

Function = Callable[..., Any]
Decorator = Callable[[Function], Function]


def option(flag: str, *names: str, **settings: Any) -> Decorator:
    """`click.option`, where --some-flag is also the variable COOLNET_SOME_FLAG."""
    variable = "COOLNET_" + flag.split("/")[0].lstrip("-").upper().replace("-", "_")
    return click.option(flag, *names, envvar=variable, show_default=True, **settings)


def options(*decorators: Decorator) -> Decorator:
    return lambda function: functools.reduce(lambda f, add: add(f), reversed(decorators), function)


def command(function: Function) -> click.Command:
    """Make a command that sets up logging before it runs."""

    @functools.wraps(function)
    def logged(log_level: str, log_format: str, **arguments: Any) -> None:
        from coolnet_common.logs import configure_logging

        configure_logging(log_level, log_format)
        function(**arguments)

    levels, formats = ["debug", "info", "warning", "error"], ["auto", "text", "json"]
    made = click.command(logged)
    option("--log-level", type=click.Choice(levels), default="info", help="The least to log.")(made)
    explained = "auto is text on a terminal, JSON elsewhere."
    option("--log-format", type=click.Choice(formats), default="auto", help=explained)(made)
    return made


class Amount(click.FloatRange):
    """A range of numbers that, unlike click's own, refuses NaN."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if number != number:
            self.fail(f"{value} is not a number.", param, ctx)
        return number


def address_option(flag: str, default: str | None, meaning: str) -> Decorator:
    def parse(_: click.Context, __: click.Parameter, text: str | None) -> Address | None:
        return None if text is None else Address.parse(text)

    return option(flag, metavar="HOST:PORT", default=default, callback=parse, help=meaning)


json_option = option("--json", "as_json", is_flag=True, help="Print one JSON object.")
coordinator_option = address_option("--coordinator", DEFAULT_ADDRESS, "The coordinator's address.")
credentials_option = option(
    "--credentials",
    metavar="DIR",
    callback=lambda _, __, folder: Credentials.load(folder),
    help="This role's folder from `cool credentials`. Turns TLS on.",
)


def connection_options(wait: float | None) -> Decorator:
    """The flags that `connect` takes."""
    meaning = "How long to keep trying while the cluster is unavailable."
    waiting = option("--wait", type=Amount(0), default=wait, metavar="SECONDS", help=meaning)
    return options(coordinator_option, credentials_option, waiting)


@contextmanager
def connect(
    coordinator: Address, credentials: Credentials | None, wait: float
) -> Iterator["Remote"]:
    import structlog

    from coolnet._api.backends.remote import Remote

    def note(cause: Exception) -> None:
        structlog.get_logger().info("waiting", cause=str(cause))

    with closing(Remote(coordinator, credentials, wait, note)) as cluster:
        yield cluster


def show(result: dict[str, Any], as_json: bool, describe: Callable[[dict[str, Any]], str]) -> None:
    click.echo(json.dumps(result) if as_json else describe(result))


def report_skips(skips: "Skips") -> None:
    for line in skips.describe():
        click.echo(line, err=True)
