"""The `cool` command. Each command imports what it needs when it runs, so `--help` is instant."""

import atexit
import gc
import os
import signal
import sys
from typing import NoReturn

import click

from coolnet._cli import calls, forecast, matrices, migrate, models, paper, servers, sites, streams
from coolnet_common.errors import CoolnetError, InputError

_SECTIONS = {
    "Tables": ("forecast", "run", "score", "weights", "init", "migrate", "project"),
    "Servers": ("coordinator", "learner", "site", "credentials", "health", "backup", "shut-out"),
    "Clients of a server": ("replay", "predict", "feedback", "forget", "status", "sync"),
    "Synthetic data and the paper": ("generate", "demo", "reproduce"),
}


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> None:
        """Exit with 2 for bad input and 1 for any other failure, and say why in one line."""
        try:
            super().invoke(ctx)
        except CoolnetError as error:
            _fail(str(error), 2 if isinstance(error, InputError) else 1)
        except BrokenPipeError:
            raise  # click ends quietly when a reader such as `head` has had enough
        except OSError as error:
            _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), 1)
        except MemoryError:
            _fail("out of memory", 1)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, names in _SECTIONS.items():
            with formatter.section(title):
                formatter.write_dl([(n, self.commands[n].get_short_help_str(200)) for n in names])


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="coolnet")
def cool() -> None:
    """Learn many related tasks online.

    \b
    cool forecast sales.csv --task store --target units --horizon 8
    cool run sales.csv --task store --target units --save model.db
    cool score plans.csv --model model.db

    Any flag can also be set in the environment: --some-flag is COOLNET_SOME_FLAG.
    """


for _module in (forecast, streams, models, migrate, servers, sites, calls, matrices, paper):
    for _command in _module.COMMANDS:
        cool.add_command(_command)


def main() -> NoReturn:
    # Read once by the libraries as they load. gRPC's own logs are not meant for users, and
    # coolnet multiplies no matrices large enough to pay for starting a pool of threads.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The libraries make many objects as they load, and none is garbage: looking for it then and at
    # exit would take a fifth of a small run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _interrupt)
    cool(prog_name="cool")
    sys.exit(0)


def _interrupt(number: int, _: object) -> NoReturn:
    sys.exit(128 + number)


def _fail(message: str, status: int) -> NoReturn:
    click.echo(f"error: {message}", err=True)
    sys.exit(status)
