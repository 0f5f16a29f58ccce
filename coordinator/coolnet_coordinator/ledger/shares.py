"""Sites at the coordinator's ledger: who may share, what counts, and what goes back.

A folder's shares form a chain: each names the random token of the last. So of two copies of one
folder, only the first to share can go on, and what both hold is counted once. Streams form
chains too: a share says where it found each, and is refused unless that is where the stream stands.
A site whose share is refused for either cause joins again, with a new folder.
"""

import time

import structlog
from msgspec.structs import replace

from coolnet_common.errors import CoolnetError, InputError
from coolnet_common.limits import MAX_BOOKMARK_BYTES, MAX_NAME_LENGTH, MAX_SITES
from coolnet_common.model.partitions import GROUP, offset_of, partition_stream
from coolnet_common.model.results import SiteStatus
from coolnet_common.problem.checks import SCHEDULE_KEYS
from coolnet_common.rpc.credentials import check_site_name
from coolnet_coordinator.ledger.ledger import Ledger
from coolnet_coordinator.ledger.partitions import Owners
from coolnet_coordinator.sharing.changes import Changes, Cursor
from coolnet_coordinator.sharing.coordinator import CoordinatorRounds
from coolnet_coordinator.sharing.members import GONE_SECONDS
from coolnet_coordinator.sharing.records import (
    TOKEN_BYTES,
    CopyError,
    Head,
    Join,
    Place,
    Reading,
    Receipt,
    Round,
    Share,
    ShutOut,
    StaleError,
    Standing,
    Update,
    source_of,
)
from coolnet_coordinator.sharing.screening import is_outlier


class Shares:
    """Any thread may call it. A call that raises has changed no weight and no count.

    Unless sites are `trusted`, a share that is an outlier among them is set aside.
    """

    def __init__(self, ledger: Ledger, trusted: bool = False) -> None:
        assert isinstance(ledger.rounds, CoordinatorRounds)
        self._ledger, self._rounds = ledger, ledger.rounds
        self._changes, self._trusted = Changes(self._rounds), trusted
        self._members, self.owners = self._rounds.members, Owners()
        self._heard: dict[str, float] = {}  # by name
        problem = ledger.problem
        stated = any(getattr(problem.coordination, key) is not None for key in SCHEDULE_KEYS)
        self._grants_rounds = not stated and problem.structure.name != "independent"

    def join(self, head: Head, former: Head, topic: str) -> Standing:
        """Unless it reads a topic, a site that this state has never heard of is not let in: this
        may be the wrong state, and the site's rows the only ones that are left."""
        members, now = self._members, time.time()
        with self._ledger.order_lock:
            self._heard = {n: at for n, at in self._heard.items() if at > now - GONE_SECONDS}
            if (known := self._admit(head)).token or head.number:
                _require_same(head, known)
            named = members.named(head.name)
            if former.number and not (named or topic):
                raise CoolnetError(
                    f"it has never heard of the site {head.name!r}, which has had "
                    f"{former.number:,} shares counted; was the coordinator's state replaced by an "
                    "older one? If that is meant, start the site on an empty folder"
                )
            if head.folder not in members.folders:
                self._ledger.record(Join(head, topic[:MAX_NAME_LENGTH], now))
            old = members.folders.get(former.folder)
            last = [member for member in named if member.head.number][-1:]
            return Standing(
                old.head if old else Head(former.name, former.folder),
                old.events if old else 0,
                sum(member.events for member in named),
                sum(member.unshared for member in last),
                all(member.placed for member in last),
                dict(members.places.get(head.name, {})),
            )

    def share(self, share: Share, divisible: bool = False) -> Receipt:
        """The sender of a `divisible` share can take back the tasks that its receipt declines."""
        head, members = share.head, self._members
        with self._ledger.order_lock:
            last = self._admit(head)
            if head == last and head.number:
                return members.folders[head.folder].receipt
            try:
                if not head.number or len(head.token) != TOKEN_BYTES:
                    raise InputError(f"it needs a number from 1 and a token of {TOKEN_BYTES} bytes")
                _require_same(replace(head, number=head.number - 1, token=share.previous), last)
                self._check_moves(share)
                share = self._rounds.check(share, divisible)
            except InputError as error:
                raise InputError(f"share {head.number:,} is refused: {error}") from None
            granted = share.round and self._grants_rounds
            share = self._screened(replace(share, arrived=time.time(), round=granted))
            self._ledger.record(share)
            return members.folders[head.folder].receipt

    def admit(self, head: Head) -> None:
        """Raise unless this site may call."""
        with self._ledger.order_lock:
            self._admit(head)

    def _check_moves(self, share: Share) -> None:
        for stream, (start, end) in (share.moves or {}).items():
            if len(stream) > MAX_NAME_LENGTH or len(end.bookmark) > MAX_BOOKMARK_BYTES:
                raise InputError("a stream's name or bookmark is too long")
            if start != self._place(share.head.name, stream):
                shown = stream.removeprefix(GROUP)
                raise StaleError(f"the stream {shown!r} does not stand where this site found it")

    def _place(self, name: str, stream: str) -> Place:
        """A group begins a partition where `cool replay` left it, be that here or at a site."""
        places = self._members.places
        if not stream.startswith(GROUP):
            return places.get(name, {}).get(stream, Place())
        if position := self._ledger.tally.streams.get(stream := stream.removeprefix(GROUP)):
            return Place.of(position)
        replayed = (streams[stream] for streams in places.values() if stream in streams)
        return max(replayed, key=lambda place: offset_of(place.bookmark), default=Place())

    def _screened(self, share: Share) -> Share:
        """The verdict is journalled with the share, so a replay need not reach it again."""
        members, name, source = self._members, share.head.name, source_of(share.head, share.topic)
        if self._trusted or not share.events:
            return share
        with self._ledger.rows_lock:
            share = replace(share, influence=self._rounds.influence(share))
        others = (
            member
            for member in members.folders.values()
            if member.source != source and member.head.name not in members.shut_out
        )
        own = members.folders.get(share.head.folder)
        once_aside = bool(own and own.receipt.set_aside)
        if (set_aside := is_outlier(share, others, once_aside)) and not once_aside:
            measures = {"influence": share.influence, "error_size": share.error_size}
            structlog.get_logger().warning("share set aside", site=name, **measures)
        return replace(share, set_aside=set_aside)

    def receive(
        self, head: Head, cursor: Cursor, round: bool, reading: Reading | None = None
    ) -> tuple[Update | None, Cursor, dict[str, Place]]:
        """A site that is `reading` gets all tasks, and the places of its partitions."""
        ledger, rounds, places = self._ledger, self._rounds, {}
        with ledger.order_lock:
            _require_same(head, self._admit(head))
            if round and self._grants_rounds and rounds.unsettled:
                ledger.record(Round())
            if reading:
                self.owners.hear(head.name, reading)
                owned = (
                    GROUP + partition_stream(reading.topic, o.partition) for o in reading.owned
                )
                places = {stream: self._place(head.name, stream) for stream in owned}
            restarts, folder = ledger.tally.totals.restarted_tasks, None if reading else head.folder
            with ledger.rows_lock:
                return *self._changes.since(cursor, folder, restarts), places

    def shut_out(self, name: str, shut: bool) -> bool:
        """Returns whether a site of that name has been heard."""
        check_site_name(name)
        with self._ledger.order_lock:
            self._ledger.record(ShutOut(name, shut))
            return name in self._heard or bool(self._members.named(name))

    def status(self) -> list[SiteStatus]:
        """Takes no lock. The folders that a name has had are added up."""
        members, heard = list(self._members.folders.values()), self._heard.copy()
        shut_out, now = self._members.shut_out.copy(), time.time()
        for member in members:
            heard[member.head.name] = max(heard.get(member.head.name, 0.0), member.arrived)
        sites = {
            name: SiteStatus(
                name=name,
                events=0,
                shares=0,
                seconds_since_heard=max(now - heard[name], 0.0) if name in heard else None,
                shut_out=name in shut_out,
                set_aside=False,
                set_aside_events=0,
            )
            for name in sorted({*heard, *shut_out})
        }
        for member in sorted(members, key=lambda member: member.arrived):
            site = sites[member.head.name]
            site["events"] += member.events
            site["shares"] += member.head.number
            site["set_aside_events"] += member.set_aside_events
            site["set_aside"] = member.receipt.set_aside
        return list(sites.values())

    @property
    def any(self) -> bool:
        return bool(self._heard or self._members.folders or self._ledger.replays_sites)

    def _admit(self, head: Head) -> Head:
        """Return the last share that was counted from this folder."""
        check_site_name(head.name)
        if len(head.folder) != TOKEN_BYTES:
            raise InputError(f"a site's folder is named by {TOKEN_BYTES} bytes")
        self._ledger.catch_up()
        members = self._members.folders
        if head.name in self._members.shut_out:
            raise CoolnetError(f"the site {head.name!r} is shut out")
        if member := members.get(head.folder):
            if member.head.name != head.name:
                raise CopyError(f"this folder is a copy of that of the site {member.head.name!r}")
        elif max(len(members), len(self._heard) - (head.name in self._heard)) >= MAX_SITES:
            raise CoolnetError(f"it has {MAX_SITES:,} sites, the limit")
        self._heard[head.name] = time.time()
        return member.head if member else Head(head.name, head.folder)


def _require_same(theirs: Head, ours: Head) -> None:
    if theirs.number > ours.number:
        raise StaleError(
            f"it has {ours.number:,} shares of the site {ours.name!r}, which has had "
            f"{theirs.number:,} counted; was the coordinator's state replaced by an older one?"
        )
    if theirs.token and not ours.token:
        raise StaleError(
            f"it does not know that the site {ours.name!r} has joined; was the coordinator's "
            "state replaced by an older one?"
        )
    if theirs != ours:
        raise CopyError(
            f"share {ours.number:,} of the site {ours.name!r} came from another copy of its "
            "folder: this one is an old backup, or runs twice. Start it on an empty folder"
        )
