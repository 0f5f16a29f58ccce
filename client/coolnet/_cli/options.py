"""What commands have in common: flags that are also variables, logging, and a connection."""

import functools
import json
import os
from collections.abc import Callable, Iterator, Mapping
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

# Ways to say one thing, of which a command takes only one. Each way is a set of flags.
_ALTERNATIVES: list[list[set[str]]] = [
    [{"--model"}, {"--problem"}, {"--pair", "--task", "--target", "--features", "--categorical"}],
    [{"--pair"}, {"--task"}],
    [{"--target"}, {"--accepted"}, {"--gradient"}],
    [{"--model"}, {"--coordinator"}],
]
_TYPED = "coolnet.typed"  # the key, in click's context, of the flags on the command line


class _Option(click.Option):
    """A flag on the command line overrides its own variable, and those of the flags it excludes."""

    def __init__(self, *flags: Any, section: str = "Options", **settings: Any) -> None:
        super().__init__(*flags, **settings)
        self.section = section

    def consume_value(self, ctx: click.Context, opts: Mapping[str, Any]) -> Any:
        ctx.meta[_TYPED] = {each.opts[0] for each in ctx.command.params if each.name in opts}
        return super().consume_value(ctx, opts)

    def resolve_envvar_value(self, ctx: click.Context) -> str | None:
        if _excluded_by(self.opts[0]) & ctx.meta.get(_TYPED, set()):
            return None
        value = super().resolve_envvar_value(ctx)
        for opposite in map(_variable, self.secondary_opts):  # of a flag such as --on/--off
            if click.BOOL.convert(os.environ.get(opposite) or False, self, ctx):
                if value and click.BOOL.convert(value, self, ctx):
                    raise click.UsageError(f"{self.envvar} and {opposite} are both set", ctx)
                return "false"
        return value


class _Command(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for param in self.get_params(ctx):
            if isinstance(param, click.Option) and (record := param.get_help_record(ctx)):
                sections.setdefault(getattr(param, "section", "Options"), []).append(record)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records, col_max=24)


def _excluded_by(flag: str) -> set[str]:
    choices = [ways for ways in _ALTERNATIVES if any(flag in way for way in ways)]
    return {other for ways in choices for way in ways if flag not in way for other in way}


def _variable(flag: str) -> str:
    return "COOLNET_" + flag.lstrip("-").upper().replace("-", "_")


def option(flag: str, *names: str, **settings: Any) -> Decorator:
    """`click.option`, where --some-flag is also the variable COOLNET_SOME_FLAG.

    --help lists it under its `section`.
    """
    variable = _variable(flag.split("/")[0])
    return click.option(flag, *names, cls=_Option, envvar=variable, show_default=True, **settings)


def options(*decorators: Decorator) -> Decorator:
    return lambda function: functools.reduce(lambda f, add: add(f), reversed(decorators), function)


def command(function: Function, serving: bool = False) -> click.Command:
    """Make a command that sets up logging before it runs."""

    @functools.wraps(function)
    def logged(log_level: str, log_format: str, **arguments: Any) -> None:
        from coolnet_common.logs import configure_logging

        configure_logging(log_level, log_format, serving)
        function(**arguments)

    levels, formats = ["debug", "info", "warning", "error"], ["auto", "text", "json"]
    made = click.command(cls=_Command)(logged)
    option("--log-level", type=click.Choice(levels), default="info", help="The least to log.")(made)
    explained = (
        "auto is text on a terminal, JSON elsewhere." if serving else "How to write warnings."
    )
    option("--log-format", type=click.Choice(formats), default="auto", help=explained)(made)
    return made


def server_command(function: Function) -> click.Command:
    """Make a command that runs until it is stopped, and whose log is for machines too."""
    return command(function, serving=True)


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
