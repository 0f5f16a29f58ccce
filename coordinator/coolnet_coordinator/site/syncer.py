"""When a site talks to its coordinator: on a thread of its own, so that nothing else waits."""

import random
import threading
import time
from contextlib import suppress

import structlog

from coolnet_common.errors import CoolnetError, UnavailableError
from coolnet_common.model.results import SharingStatus
from coolnet_common.rpc.channels import await_connection
from coolnet_coordinator.sharing.records import CopyError, StaleError
from coolnet_coordinator.site.exchange import Exchange

_log = structlog.get_logger()
_PARTING_SECONDS = 3.0
_FIRST_PAUSE, _LONGEST_PAUSE = 0.02, 1.0  # between attempts that somebody waits for


class Syncer:
    """It syncs about `every` so many seconds, or with None only when asked."""

    def __init__(self, exchange: Exchange, every: float | None, logged: bool) -> None:
        self.exchange, self._every, self._logged = exchange, every, logged
        self._ledger, self._link = exchange.ledger, exchange.link
        self.reading_trouble: str | None = None  # for the reader of a topic to set
        self._turn = threading.Lock()  # held by the thread that uses the exchange
        self._changed = threading.Condition()  # guards the rest
        self._asked = self._tried = self._done = 0  # the tickets of callers of `sync`
        self._waiting, self._closed = 0, False
        self._trouble: CoolnetError | None = None
        self._synced: float | None = None
        self._thread = threading.Thread(target=self._run, name="coolnet-sync", daemon=True)
        self._thread.start()

    def sync(self, wait: float, at_most: float | None = None) -> None:
        """Return once an exchange that began after this call is complete.

        One that fails is repeated for `wait` seconds. One that is under way, as in a long round, is
        waited for unless `at_most` seconds have passed.
        """
        give_up = time.monotonic() + wait
        with self._changed:
            ticket = self._asked = self._asked + 1

            def over() -> bool:
                again = isinstance(self._trouble, UnavailableError) and time.monotonic() < give_up
                return self._closed or self._done >= ticket or (self._tried >= ticket and not again)

            self._waiting += 1
            self._changed.notify_all()
            try:
                self._changed.wait_for(over, at_most)
            finally:
                self._waiting -= 1
            if self._done >= ticket:
                return
            if self._closed:
                raise CoolnetError("this site is closed")
            if not isinstance(self._trouble, UnavailableError | None):
                raise CoolnetError(str(self._trouble))
            cause = self._trouble or "the coordinator did not answer in time"
            raise UnavailableError(f"{cause}; the site will share later")

    def forget(self, patterns: list[list[str]], call_id: str) -> list[bool]:
        """One attempt, which may be repeated with the same id."""
        try:
            with self._turn:
                await_connection(self._link.channel, _LONGEST_PAUSE)
                return self.exchange.forget(patterns, call_id)
        except UnavailableError as error:
            advice = "a site forgets through its coordinator, so try again"
            raise UnavailableError(f"{error}; {advice}") from None

    def part(self) -> None:
        """A last sync, if there is something to share and someone to take it."""
        if not self._trouble and (self._ledger.rounds.outbox or self._ledger.has_news()):
            with suppress(CoolnetError):  # the rest is on disk, for the next start
                self.sync(0, _PARTING_SECONDS)

    @property
    def turned_away(self) -> bool:
        """Whether the last sync failed for a cause that neither waiting nor rejoining mends."""
        return not isinstance(self._trouble, UnavailableError | StaleError | None)

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        self._link.close()
        self._thread.join()

    def status(self) -> SharingStatus:
        rounds, trouble, synced = self._ledger.rounds, self._trouble, self._synced
        return SharingStatus(
            name=rounds.head.name,
            shares=rounds.head.number,
            unshared_events=rounds.uncounted,
            held_events=self._ledger.held_events(),
            hold_back=rounds.hold_back,
            seconds_since_sync=None if synced is None else time.monotonic() - synced,
            trouble=None if trouble is None else str(trouble),
            refused=not isinstance(trouble, UnavailableError | None),
            set_aside=self._ledger.set_aside,
            declined_tasks=len(self._ledger.declined),
            rejoins=self.exchange.rejoins,
            lost_events=self.exchange.lost_events,
            last_rejoin=self.exchange.last_rejoin,
            reading_trouble=self.reading_trouble,
        )

    def _run(self) -> None:
        rest, pause = self._every and 0.0, _FIRST_PAUSE
        while True:
            with self._changed:
                if self._waiting and isinstance(self._trouble, UnavailableError):
                    rest, pause = pause, min(2 * pause, _LONGEST_PAUSE)
                self._changed.wait_for(lambda: self._closed or self._asked > self._tried, rest)
                if self._closed:
                    return
                ticket = self._asked
            trouble = self._attempt(self._waiting > 0, pause)
            with self._changed:
                if self._closed:
                    return
                self._report(trouble)
                self._tried, self._trouble = ticket, trouble
                if not trouble:
                    self._done, self._synced, pause = ticket, time.monotonic(), _FIRST_PAUSE
                self._changed.notify_all()
            rest = self._every and self._every * random.uniform(0.8, 1.2)  # or sites fall in step

    def _attempt(self, round: bool, pause: float) -> CoolnetError | None:
        try:
            if isinstance(self._trouble, UnavailableError):
                await_connection(self._link.channel, pause)
            with self._turn:
                self.exchange.run(round)
        except CoolnetError as error:
            if isinstance(error, CopyError):
                self._ledger.superseded = str(error)
            return error
        except Exception as error:  # this thread must outlive even a bug
            return CoolnetError(f"the sync failed: {error!r}")
        self._ledger.superseded = None
        return None

    def _report(self, trouble: CoolnetError | None) -> None:
        if self._logged and type(trouble) is not type(self._trouble):
            if trouble:
                _log.warning("cannot sync", cause=str(trouble))
            else:
                _log.info("in sync again")
