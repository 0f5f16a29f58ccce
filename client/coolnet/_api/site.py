"""A site inside an application."""

import os
import secrets
import time
import weakref
from contextlib import ExitStack
from pathlib import Path
from typing import NoReturn, Self

from coolnet._api.backends.interrupts import uninterrupted
from coolnet._api.backends.local import Local
from coolnet._api.following import Following
from coolnet_common.arrays import Floats
from coolnet_common.errors import CoolnetError, UnavailableError
from coolnet_common.limits import EXPIRE_AFTER, SYNC_EVERY
from coolnet_common.model.events import Batch, Position
from coolnet_common.model.results import Status
from coolnet_common.rpc.address import Address
from coolnet_common.rpc.credentials import Credentials
from coolnet_coordinator.site.opening import OpenSite, SiteSettings, open_site
from coolnet_learner.algorithm import LocalLearners


class _SiteBackend(Local):
    def __init__(self, site: OpenSite, wait: float) -> None:
        super().__init__(site.ledger, site.live)
        self._site, self._wait = site, wait

    def send(self, batch: Batch, stream: str, after: int, finish: bool) -> tuple[Position, Floats]:
        self.ledger.compact_if_due()
        return super().send(batch, stream, after, finish)

    def feedback(
        self, offer_id: str, target: float | None, accepted: bool | None, gradient: Floats | None
    ) -> bool:
        self.ledger.compact_if_due()
        return super().feedback(offer_id, target, accepted, gradient)

    def forget(self, patterns: list[list[str]]) -> list[bool]:
        call_id, give_up = secrets.token_hex(12), time.monotonic() + self._wait
        while True:
            try:
                return uninterrupted(self._site.syncer.forget, patterns, call_id)
            except UnavailableError:
                if time.monotonic() >= give_up:
                    raise
            time.sleep(0.05)

    def status(self) -> Status:
        self._live.sweep()
        return self._site.status()


class Site(Following):
    """A model that learns here, on this disk, and shares only weights with a coordinator.

    It needs the coordinator once, to make the folder `state`. After that only `sync` and `forget`
    wait for the network. Threads may share one.
    """

    def __init__(
        self,
        coordinator: str,
        state: str | os.PathLike[str],
        *,
        credentials: str | os.PathLike[str] | None = None,
        name: str | None = None,
        hold_back: int | None = None,
        sync_every: float | None = SYNC_EVERY,
        wait: float = 30.0,
        expire_after: float = EXPIRE_AFTER,
    ) -> None:
        """It syncs in the background about every `sync_every` seconds; with None, only if asked.

        A task is shared once it has `hold_back` new events: at first 1, and then what the folder
        last had. `name` is for a site without `credentials`, which hold one. `wait` is for how many
        seconds `sync`, `forget` or a first start tries to reach the coordinator.
        """
        settings = SiteSettings(
            Address.parse(str(coordinator)),
            Path(state),
            Credentials.load(credentials),
            name,
            hold_back,
            sync_every,
            wait,
            expire_after,
        )
        self._settings, self._process = settings, os.getpid()
        stack = ExitStack()
        self._site = stack.enter_context(open_site(settings, LocalLearners))
        if sync_every:
            stack.callback(self._site.syncer.part)
        self._opened = _SiteBackend(self._site, wait)
        self._gate, self._columns = self._site.ledger.gate, self._opened.encoder.columns
        self._close = weakref.finalize(self, _close, stack, self._process)  # at the latest, at exit

    def sync(self) -> None:
        """Return once all that is not held back is shared, a round has run, and its rows are here.

        If the problem states a schedule, a round runs only when that says so.
        """
        self._require_open()
        self._site.syncer.sync(self._settings.wait)

    def close(self) -> None:
        """Let go of the folder. A site that syncs by itself first tries to, for a few seconds."""
        self._close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __reduce__(self) -> NoReturn:
        raise TypeError("a Site cannot be copied or pickled: its folder has one owner")

    @property
    def _backend(self) -> Local:  # type: ignore[override]
        self._require_open()
        return self._opened

    def _require_open(self) -> None:
        if os.getpid() != self._process:
            raise CoolnetError(
                "a Site does not survive a fork: give each process a folder of its own, or run "
                "`cool site` and use a Client in each"
            )
        if not self._close.alive:
            raise CoolnetError("this site is closed")

    def _feed(self, batch: Batch) -> list[Floats]:
        backend = self._backend
        with backend.ledger.order_lock:
            backend.check(batch)
            return list(backend.feed(batch, "", 0))


def _close(stack: ExitStack, process: int) -> None:
    if os.getpid() == process:
        stack.close()
