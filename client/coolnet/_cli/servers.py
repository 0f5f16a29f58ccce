"""Commands for operators: coordinator, learner, health, credentials and backup."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from coolnet._cli.options import (
    Amount,
    address_option,
    command,
    coordinator_option,
    credentials_option,
    option,
    options,
    server_command,
)
from coolnet._cli.outputs import check_output
from coolnet_common.limits import EXPIRE_AFTER, MAX_LEARNERS
from coolnet_common.rpc.address import DEFAULT_ADDRESS, Address
from coolnet_common.rpc.credentials import Credentials, Role, check_site_name

if TYPE_CHECKING:
    from coolnet_common.problem.schema import Problem

_security_options = options(
    credentials_option,
    option("--insecure", is_flag=True, help="Listen beyond loopback without TLS."),
)
# Of a coordinator and a site alike, as both serve clients.
serving_options = options(
    option(
        "--expire-after",
        type=Amount(0, 1e9, min_open=True),
        default=EXPIRE_AFTER,
        metavar="SECONDS",
        help="How long the id of a prediction is good for.",
    ),
    address_option("--metrics", None, "Serve Prometheus metrics here."),
    _security_options,
)
_state_option = option(
    "--state",
    type=click.Path(path_type=Path),
    metavar="DIR",
    default="state",
    help="The folder with the journal and the checkpoint.",
)


@server_command
@click.argument("problem", envvar="COOLNET_PROBLEM")
@address_option("--listen", DEFAULT_ADDRESS, "Where to listen; port 0 takes a free one.")
@_state_option
@option(
    "--learners",
    type=click.IntRange(0, MAX_LEARNERS),
    help="How many learners to expect: by default 1, or none once there are sites. With fewer it "
    "works on, but reports itself degraded.",
)
@option(
    "--learner-timeout",
    type=Amount(1, 3600),
    default=3.0,
    metavar="SECONDS",
    help="How long a learner may be silent before its tasks go to the others.",
)
@option(
    "--trust-sites", is_flag=True, help="Set no share aside, however far it is from the others."
)
@serving_options
def coordinator(
    problem: str,
    listen: Address,
    state: Path,
    learners: int | None,
    learner_timeout: float,
    trust_sites: bool,
    expire_after: float,
    metrics: Address | None,
    credentials: Credentials | None,
    insecure: bool,
) -> None:
    """Run a cluster's coordinator.

    PROBLEM is a problem file, such as `cool init` prints, or a saved model to start a new state
    from.
    """
    from coolnet_common.rpc.serving import Listener

    listener = Listener(listen, credentials, insecure)
    if credentials:
        credentials.require("coordinator")
    scraped = metrics and Listener(metrics, credentials, insecure)
    loaded = _problem_to_serve(problem, state)

    from coolnet._api.rows.service import RowsService
    from coolnet_coordinator.cluster.server import Settings, serve_coordinator

    settings = Settings(
        listener, state, learners, learner_timeout, expire_after, scraped, trust_sites
    )
    serve_coordinator(loaded, settings, RowsService)


def _problem_to_serve(source: str, state: Path) -> "Problem":
    from coolnet_common.problem.file import load_problem
    from coolnet_coordinator.ledger.files import is_state, start_from

    return start_from(Path(source), state) if is_state(Path(source)) else load_problem(source)


@server_command
@coordinator_option
@address_option("--listen", "127.0.0.1:0", "Where to listen; port 0 takes a free one.")
@address_option("--advertise", None, "Where the coordinator reaches this learner, if not there.")
@_security_options
def learner(
    coordinator: Address,
    listen: Address,
    advertise: Address | None,
    credentials: Credentials | None,
    insecure: bool,
) -> None:
    """Run a learner process. It needs no disk, and may come and go at any time."""
    from coolnet_common.rpc.serving import Listener

    listener = Listener(listen, credentials, insecure)
    if credentials:
        credentials.require("learner")

    from coolnet_learner.server import serve_learner

    serve_learner(coordinator, listener, advertise)


@command
@click.argument("role", type=click.Choice(["coordinator", "learner", "site"]))
@click.argument("address")
@option("--working", is_flag=True, help="Ask whether it can learn now, not only whether it is up.")
@credentials_option
def health(role: Role, address: str, working: bool, credentials: Credentials | None) -> None:
    """Exit with 0 if the process at ADDRESS is well: a probe for containers."""
    from coolnet_common.rpc.serving import check_health

    serves: Role = "coordinator" if role == "site" else role  # a site has the same API
    check_health(Address.parse(address), serves, credentials, working)
    click.echo("serving")


@command
@click.argument("folder", type=click.Path(path_type=Path), default="credentials")
@option("--days", type=click.IntRange(1, 36_500), default=825, help="How long they are good for.")
@option("--site", "sites", multiple=True, metavar="NAME", help="Add a site to those in FOLDER.")
def credentials(folder: Path, days: int, sites: tuple[str, ...]) -> None:
    """Make TLS credentials for one cluster, in a folder for each role under FOLDER."""
    from coolnet._cli.authority import add_site_authority, issue_credentials, issue_sites

    for name in sites:
        check_site_name(name)
    made = [] if sites and (folder / "coordinator").exists() else issue_credentials(folder, days)
    if add_site_authority(folder):
        click.echo(f"Restart the coordinator with {folder}/coordinator, which changed.", err=True)
    for home in made + issue_sites(folder, list(sites), days):
        click.echo(home)


@command
@click.argument("out", metavar="OUT.db")
@_state_option
def backup(out: str, state: Path) -> None:
    """Check a state and copy it to one file, even while its coordinator runs."""
    from coolnet_coordinator.ledger.files import FILE_NAME, copy_state

    check_output(out, str(state / FILE_NAME))
    copy_state(state / FILE_NAME, Path(out))
    click.echo(out)


COMMANDS = [coordinator, learner, health, credentials, backup]
