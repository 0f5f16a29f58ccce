"""Commands for sites: site, sync and shut-out."""

import math
from contextlib import closing
from pathlib import Path
from typing import Any

import click

from coolnet._cli.options import (
    Amount,
    address_option,
    command,
    connect,
    connection_options,
    coordinator_option,
    credentials_option,
    option,
    server_command,
)
from coolnet._cli.servers import serving_options
from coolnet_common.errors import InputError
from coolnet_common.limits import SYNC_EVERY
from coolnet_common.rpc.address import Address
from coolnet_common.rpc.credentials import Credentials


@server_command
@coordinator_option
@option(
    "--state",
    type=click.Path(path_type=Path),
    metavar="DIR",
    required=True,
    help="This site's own folder, for its journal and checkpoint.",
)
@address_option("--listen", "127.0.0.1:7071", "Where to serve clients; port 0 takes a free one.")
@option("--name", help="What the coordinator calls a site that has no credentials.")
@option(
    "--hold-back",
    type=click.IntRange(1),
    metavar="EVENTS",
    help="Share a task once it has this many new events. The default is 1, or the last given.",
)
@option(
    "--sync-every",
    type=Amount(0, 1e9, min_open=True),
    default=SYNC_EVERY,
    metavar="SECONDS",
    help="How often to share and receive.",
)
@serving_options
def site(
    listen: Address,
    metrics: Address | None,
    credentials: Credentials | None,
    insecure: bool,
    **settings: Any,
) -> None:
    """Run a site: it learns here, and shares only weights. Client commands work against it."""
    from coolnet_common.rpc.serving import Listener

    serving = credentials and credentials.of_site_server()
    listener = Listener(listen, serving, insecure)
    scraped = metrics and Listener(metrics, serving, insecure)

    from coolnet._api.rows.service import RowsService
    from coolnet_coordinator.site.opening import SiteSettings
    from coolnet_coordinator.site.server import serve_site
    from coolnet_learner.algorithm import LocalLearners

    chosen = SiteSettings(credentials=credentials, wait=math.inf, **settings)
    serve_site(chosen, LocalLearners, listener, scraped, RowsService)


@command
@connection_options(wait=30.0)
def sync(**connection: Any) -> None:
    """Make the site at --coordinator share and receive now, and wait until it has."""
    with connect(**connection) as served:
        if not served.status().site:
            raise InputError(
                f"{connection['coordinator']} is a coordinator, not a site; "
                "give the site's address as --coordinator"
            )
        served.sync()
    click.echo("in sync")


@command
@click.argument("name")
@option("--undo", is_flag=True, help="Let it in again.")
@coordinator_option
@credentials_option
def shut_out(name: str, undo: bool, coordinator: Address, credentials: Credentials | None) -> None:
    """Refuse the site NAME from now on. Under TLS this takes the coordinator's credentials."""
    from coolnet_coordinator.site.link import Link

    with closing(Link(coordinator, credentials)) as link:
        if not link.shut_out(name, undo):
            click.echo(f"No site named {name!r} has been heard so far.", err=True)
    click.echo(f"{name} is {'let in' if undo else 'shut out'}")


COMMANDS = [site, sync, shut_out]
