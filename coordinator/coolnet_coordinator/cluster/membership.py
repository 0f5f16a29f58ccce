"""Which learner processes are alive. One that dies, hangs or falls silent is dropped."""

import threading
import time

import structlog

from coolnet_common.errors import UnavailableError
from coolnet_common.limits import MAX_LEARNERS
from coolnet_common.rpc.address import Address
from coolnet_common.rpc.credentials import Credentials
from coolnet_coordinator.cluster.link import Link, LinkError

_log = structlog.get_logger()
_GRACE_SECONDS = 1.0  # how long a call waits for a learner before it is told to try again


class Membership:
    def __init__(self, credentials: Credentials | None, timeout: float) -> None:
        self.members: tuple[Link, ...] = ()  # a new tuple whenever it changes
        self._credentials, self._timeout = credentials, timeout
        self._links: dict[str, Link] = {}  # the members, and those still joining
        self._changed = threading.Condition()

    def heartbeat(self, learner_id: str, address: Address) -> None:
        """Note that a learner is there. If it is not a member, begin a new session with it."""
        with self._changed:
            if link := self._links.get(learner_id):
                link.heard = time.monotonic()
                if link not in self.members:
                    raise UnavailableError(f"it is still calling this learner back at {address}")
                return
            for former in [each for each in self._links.values() if each.address == address]:
                self.drop(former, None)  # that process has taken a new problem, or was replaced
            if len(self._links) >= MAX_LEARNERS:
                raise UnavailableError(f"it has {MAX_LEARNERS} learners, the limit")
            link = Link(learner_id, address, self._credentials, self._timeout)
            self._links[learner_id] = link
        try:
            link.reply()
        except LinkError as error:
            self.drop(link, str(error))
            raise UnavailableError(
                f"it cannot call this learner back at {address} ({error}); "
                "check --listen and --advertise"
            ) from None
        with self._changed:
            if self._links.get(learner_id) is link:
                self.members += (link,)
                self._changed.notify_all()
                _log.info("learner joined", address=str(address), learners=len(self.members))

    def require(self) -> tuple[Link, ...]:
        """Return the members, of whom there is at least one."""
        with self._changed:
            if not self._changed.wait_for(lambda: self.members, _GRACE_SECONDS):
                raise UnavailableError("no learner is alive; start one with `cool learner`")
            return self.members

    def drop(self, link: Link, cause: str | None) -> None:
        """End a session. Nothing more is read from it, so a stale learner can do no harm."""
        with self._changed:
            if self._links.get(link.id) is not link:
                return
            del self._links[link.id]
            if was_member := link in self.members:
                self.members = tuple(member for member in self.members if member is not link)
        link.close()
        if was_member and cause:
            left = len(self.members)
            _log.warning("learner lost", address=str(link.address), cause=cause, learners=left)

    def watch(self) -> None:
        """Enforce the deadlines. Call this several times a second."""
        now = time.monotonic()
        for link in list(self._links.values()):
            if link in self.members and link.broken:
                self.drop(link, "its connection closed")
            elif now > min(link.deadline, link.heard + self._timeout):
                self.drop(link, f"no answer for {self._timeout:g} s")

    def close(self) -> None:
        for link in list(self._links.values()):
            self.drop(link, None)
