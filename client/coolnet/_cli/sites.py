"""Commands for sites: site, sync and shut-out."""

import math
from contextlib import closing, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from coolnet._cli.feeds import topic_options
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
from coolnet._cli.problem_options import cell_options, reading_from
from coolnet._cli.servers import serving_options
from coolnet_common.errors import InputError
from coolnet_common.limits import MAX_NAME_LENGTH, SYNC_EVERY
from coolnet_common.rpc.address import Address
from coolnet_common.rpc.credentials import Credentials

if TYPE_CHECKING:
    from coolnet._runs.group import Subscription

_READING = (
    *("read", "group", "read_as", "kafka_config", "skip_unusable", "skip_new_tasks"),
    *("encoding", "decimal", "dates"),
)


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
@option("--read", metavar="kafka://HOST:PORT/TOPIC", help="Learn from this topic, in a group.")
@option("--group", metavar="NAME", help="The consumer group; by default coolnet-TOPIC.")
@option(
    "--read-as", metavar="NAME", help="What the coordinator knows the topic by, if not its name."
)
@topic_options
@cell_options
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

    flags = {name: settings.pop(name) for name in _READING}
    subscription = _subscription(flags)
    topic = subscription.label if subscription else ""
    chosen = SiteSettings(credentials=credentials, wait=math.inf, topic=topic, **settings)
    read = subscription.feed if subscription else nullcontext
    serve_site(chosen, LocalLearners, listener, scraped, RowsService, read)


def _subscription(flags: dict[str, Any]) -> "Subscription | None":
    if not flags["read"]:
        for name in [name for name, value in flags.items() if value]:
            raise InputError(f"--{name.replace('_', '-')} is for a site that has --read")
        return None

    from coolnet._runs.follow import Policy
    from coolnet._runs.group import Subscription
    from coolnet._tables.feeds.broker import Broker, check_installed, parse_url
    from coolnet._tables.feeds.group import DEFAULTS

    servers, topic = parse_url(flags["read"])
    check_installed()
    if len(label := flags["read_as"] or topic) > MAX_NAME_LENGTH // 2:
        raise InputError(f"--read-as has at most {MAX_NAME_LENGTH // 2} characters")
    group = {"group.id": flags["group"] or f"coolnet-{label}"}
    broker = Broker(servers, flags["kafka_config"], DEFAULTS | group)
    policy = Policy(False, flags["skip_unusable"], flags["skip_new_tasks"], may_wait=False)
    return Subscription(broker, topic, label, flags["group"], reading_from(flags), policy)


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
