"""Opening a site's folder, which needs the coordinator only the first time."""

import math
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import structlog
from msgspec.structs import replace

from coolnet_common.errors import CoolnetError, InputError, UnavailableError
from coolnet_common.model.partitions import GROUP, partition_stream
from coolnet_common.model.results import Status
from coolnet_common.problem.schema import Problem
from coolnet_common.rpc.address import Address
from coolnet_common.rpc.channels import await_connection
from coolnet_common.rpc.credentials import Credentials, check_site_name, seconds_left
from coolnet_coordinator.ledger.files import open_store, stored_problem
from coolnet_coordinator.ledger.live import Live
from coolnet_coordinator.ledger.partitions import partition_status
from coolnet_coordinator.rounds import Learners
from coolnet_coordinator.sharing.records import Reading
from coolnet_coordinator.site.exchange import FETCH_SECONDS, Exchange, later_problem
from coolnet_coordinator.site.ledger import SiteLedger
from coolnet_coordinator.site.link import Link
from coolnet_coordinator.site.syncer import Syncer

_GLANCE_SECONDS = 1.0  # that a site which has a state spends asking whether tasks.limit has risen
HELD_BACK = "a site that reads a topic in a group must share all that it has read, with its offsets"


@dataclass(frozen=True)
class SiteSettings:
    """The arguments of `coolnet.Site`, which describes them."""

    coordinator: Address
    state: Path
    credentials: Credentials | None
    name: str | None
    hold_back: int | None
    sync_every: float | None
    wait: float
    expire_after: float
    topic: str = ""  # that it reads in a group, by the name that the coordinator knows it by

    def __post_init__(self) -> None:
        if self.name is not None:
            check_site_name(self.name)
        if self.hold_back is not None and not (
            isinstance(self.hold_back, int) and 1 <= self.hold_back < 2**53
        ):
            raise InputError(f"hold_back is a number of events from 1, not {self.hold_back!r}")
        if self.topic and (self.hold_back or 1) > 1:
            raise InputError(f"--hold-back above 1 does not go with --read: {HELD_BACK}")
        every, wait = self.sync_every, self.wait
        if every is not None and not (isinstance(every, int | float) and 0 < every <= 1e9):
            raise InputError(f"sync_every is a positive number of seconds or None, not {every!r}")
        if not (isinstance(wait, int | float) and 0 <= wait <= math.inf):
            raise InputError(f"wait is a number of seconds, not {wait!r}")


class OpenSite(NamedTuple):
    ledger: SiteLedger
    live: Live
    syncer: Syncer
    credentials: tuple[Credentials | None, ...]  # all that its process uses

    def status(self) -> Status:
        site, reading, partitions = self.syncer.status(), self.syncer.exchange.reading, []
        for owned in reading.owned if reading else ():
            assert reading
            place = self.ledger.place(GROUP + partition_stream(reading.topic, owned.partition))
            partitions.append(partition_status(reading.topic, site["name"], owned, place.bookmark))
        left = seconds_left(*self.credentials)
        return replace(
            self.ledger.status(), site=site, partitions=partitions, certificate_seconds_left=left
        )


@contextmanager
def open_site(
    settings: SiteSettings, learners: Callable[[Problem], Learners], logged: bool = False
) -> Iterator[OpenSite]:
    name = settings.name
    if settings.credentials:
        certified = settings.credentials.site_name()
        if name not in (None, certified):
            raise InputError(f"these credentials are of the site {certified!r}, not {name!r}")
        name = certified
    with ExitStack() as stack:
        link = stack.enter_context(closing(Link(settings.coordinator, settings.credentials)))
        stored = stored_problem(settings.state)
        problem = _latest(stored, link) if stored else _fetch(link, settings.wait, logged)
        store = stack.enter_context(open_store(settings.state, problem))
        ledger = SiteLedger(problem, store, learners(problem), threading.Lock())
        ledger.begin(name, settings.hold_back)
        if settings.topic and ledger.rounds.hold_back > 1:
            raise InputError(f"this folder holds tasks back; give --hold-back 1, as {HELD_BACK}")
        live = Live(ledger, settings.expire_after)
        stack.callback(ledger.leave_checkpoint)
        reading = Reading(settings.topic, settings.sync_every or 0.0) if settings.topic else None
        exchange = Exchange(ledger, link, learners, reading)
        if not ledger.rounds.joined:  # before any reader can ask where a stream stands
            with suppress(CoolnetError):  # each sync tries again, and tells why it cannot
                exchange.join()
        syncer = stack.enter_context(closing(Syncer(exchange, settings.sync_every, logged)))
        process = os.getpid()
        try:
            yield OpenSite(ledger, live, syncer, (settings.credentials,))
        finally:
            if os.getpid() != process:  # a fork's copy must not write to the folder as it ends
                stack.pop_all()


def _latest(stored: Problem, link: Link) -> Problem:
    with suppress(CoolnetError):
        return later_problem(stored, link.problem(_GLANCE_SECONDS))
    return stored


def _fetch(link: Link, wait: float, logged: bool) -> Problem:
    give_up = time.monotonic() + wait
    while True:
        try:
            return link.problem(FETCH_SECONDS)
        except UnavailableError as error:
            if logged:
                logged = False
                structlog.get_logger().info("waiting for the problem", cause=str(error))
            if time.monotonic() >= give_up:
                raise UnavailableError(
                    f"{error}; gave up after {wait:g} s. A new site needs it once, for the problem"
                ) from None
        time.sleep(0.05)
        await_connection(link.channel, 0.25)
