"""What a site says to its coordinator in one sync. One thread at a time may call it."""

import operator
import secrets
from collections.abc import Callable

from coolnet_common.errors import CoolnetError, UnavailableError
from coolnet_common.logs import warn
from coolnet_common.model.selection import Selection
from coolnet_common.problem.listing import listed_like, outline
from coolnet_common.problem.schema import Problem
from coolnet_common.rpc.guard import NoSuchCallError
from coolnet_coordinator.ledger.forgetting import forget
from coolnet_coordinator.ledger.lineage import former, problem_digest
from coolnet_coordinator.rounds import Learners
from coolnet_coordinator.sharing.changes import Cursor
from coolnet_coordinator.sharing.records import TOKEN_BYTES, Head, Reading, StaleError
from coolnet_coordinator.site.ledger import SiteLedger
from coolnet_coordinator.site.link import Link, MigratedError
from coolnet_coordinator.site.rejoining import is_copy, last_counted, rejoin

FETCH_SECONDS = 120.0  # for the problem
_TOO_OLD = "the coordinator is too old for --read: upgrade it"


class Exchange:
    """`reading` is for a site in a group, whose reader keeps it up to date."""

    def __init__(
        self,
        ledger: SiteLedger,
        link: Link,
        learners: Callable[[Problem], Learners],
        reading: Reading | None = None,
    ) -> None:
        self.ledger, self.link, self.reading, self._learners = ledger, link, reading, learners
        self.rejoins = self.lost_events = 0
        self.last_rejoin: str | None = None
        self._digest, self._cursor = problem_digest(ledger.problem), Cursor()
        link.outline = problem_digest(outline(ledger.problem))
        self._topic = reading.topic if reading else ""
        self._next_folder = secrets.token_bytes(TOKEN_BYTES)  # the same for each attempt to join

    def run(self, round: bool) -> None:
        """Share, and receive an update that reflects every share there is."""
        if not self.ledger.rounds.joined:
            self.join()
        try:
            self._share_and_receive(round)
        except StaleError as error:
            self.join(error)
            self._share_and_receive(round)

    def join(self, cause: StaleError | None = None) -> None:
        """Start from the coordinator's rows, under its problem if that was migrated from ours."""
        try:
            self._join(cause, None)
        except MigratedError as error:
            if problem_digest(problem := self.link.problem(FETCH_SECONDS)) != error.digest:
                raise UnavailableError("the coordinator's problem changed meanwhile") from None
            if isinstance(cause, MigratedError) and not self._topic:
                self._require_events()
            self._join(cause or error, problem)

    def _require_events(self) -> None:
        """Raise unless the site has kept all its unshared events, to learn them again."""
        with self.ledger.order_lock:
            rounds = self.ledger.rounds
            if (lacking := int(rounds.waiting()[1].sum()) - rounds.unshared.kept) > 0:
                raise CoolnetError(
                    "`cool migrate` has changed the coordinator's problem. This site will follow "
                    f"once it has shared {lacking:,} events that it could not learn again; if it "
                    "holds them back, --hold-back 1 shares them now"
                )

    def _join(self, cause: StaleError | None, migrated: Problem | None) -> None:
        ledger, link = self.ledger, self.link
        digest = problem_digest(migrated) if migrated else self._digest
        # It has a token before its first share, so that a state which lacks this join refuses it.
        head = Head(ledger.rounds.head.name, self._next_folder, token=self._next_folder)
        try:
            standing = link.join(head, last_counted(ledger), digest, self._topic)
        except NoSuchCallError:
            if self.reading:
                raise CoolnetError(_TOO_OLD) from None
            if cause:
                raise cause from None
            ledger.rounds.joined = True
            return
        copy, problem = is_copy(ledger, standing), migrated or self._latest_problem()
        update, cursor, places = link.receive(head, digest, Cursor(), False, self.reading)
        fresh = ledger.successor(problem, self._learners(problem), None)
        fresh.rounds.found(head)
        fresh.rounds.hold_back, fresh.rounds.joined = ledger.rounds.hold_back, True
        fresh.receive(update, places)
        fresh.formers = ledger.formers + [former(ledger.problem)] * bool(migrated)
        with ledger.gate.alone():
            account = rejoin(ledger, fresh, standing, copy, update.roll if update else None)
        self._digest, link.outline = digest, problem_digest(outline(problem))
        self._cursor, self._next_folder = cursor, secrets.token_bytes(TOKEN_BYTES)
        if cause or (standing.events and not self._topic):
            why = "another copy of its folder has shared since" if copy else cause
            again = [f"this site started again from the coordinator's rows ({why})"] * bool(cause)
            self.rejoins, self.lost_events = self.rejoins + 1, self.lost_events + account.lost
            self.last_rejoin = "; ".join(filter(None, [*again, account.text]))
            warn(self.last_rejoin)

    def forget(self, patterns: list[list[str]], call_id: str) -> list[bool]:
        """At the coordinator and then here. No share is under way meanwhile."""
        Selection(self.ledger.problem.tasks, patterns)
        self.run(False)
        theirs = self.link.forget(self.ledger.rounds.head, self._digest, patterns, call_id)
        return list(map(operator.or_, theirs, forget(self.ledger, patterns, call_id)))

    def _share_and_receive(self, round: bool) -> None:
        ledger, link = self.ledger, self.link
        if outbox := ledger.rounds.outbox:
            ledger.acknowledge(link.share(outbox, self._digest, False, self._topic))
        left = max(len(ledger.ripe()), 1)  # those that ripen meanwhile do not keep this loop going
        while left > 0 and (share := ledger.cut()):
            left -= max(len(ledger.rounds.codes_in(share.tasks)), 1)
            ledger.acknowledge(link.share(share, self._digest, round and left <= 0, self._topic))
        head, placing = ledger.rounds.head, ledger.rounds.placing
        update, cursor, places = link.receive(head, self._digest, self._cursor, round, self.reading)
        if self.reading and not placing and places is None:
            raise CoolnetError(_TOO_OLD)
        restarted = cursor.epoch != self._cursor.epoch  # perhaps with more room under tasks.limit
        raised = restarted and self._follow_problem()
        retry = self._cursor.epoch and restarted and len(ledger.declined)
        ledger.receive(update, places)
        self._cursor = cursor
        if retry or raised or placing != ledger.rounds.placing:  # each leaves more to share
            ledger.declined = ledger.declined[:0]
            self._share_and_receive(round)

    def _latest_problem(self) -> Problem:
        return later_problem(self.ledger.problem, self.link.problem(FETCH_SECONDS))

    def _follow_problem(self) -> bool:
        ledger = self.ledger
        if (problem := self._latest_problem()) is ledger.problem:
            return False
        with ledger.order_lock:
            ledger.become(ledger.successor(problem, self._learners(problem), ledger.snapshot()))
        return True


def later_problem(ours: Problem, theirs: Problem) -> Problem:
    """The coordinator's, if that is the site's own with a higher tasks.limit."""
    theirs = listed_like(theirs, ours)  # a site drops forgotten names as it receives
    same = problem_digest(theirs) == problem_digest(ours)
    return theirs if same and theirs.tasks.capacity > ours.tasks.capacity else ours
