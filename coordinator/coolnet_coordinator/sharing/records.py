"""What journals and checkpoints hold for sites. A field may be added, but never changed.

Parts of rows are packed doubles, as `coolnet_common.model.rules.sharing` describes them.
"""

from typing import Self

from msgspec import Struct

from coolnet_common.errors import CoolnetError
from coolnet_common.model.events import Position, Totals

TOKEN_BYTES = 16


class StaleError(CoolnetError):
    """What a site has learned does not follow from where its coordinator stands."""


class CopyError(StaleError):
    """Another copy of a site's folder is ahead of this one."""


class Head(Struct, frozen=True):
    """A site's folder, and its latest share. A token is random, so two copies never draw alike."""

    name: str
    folder: bytes
    number: int = 0
    token: bytes = b""


class Place(Struct, frozen=True):
    """A stream's `Position` without its losses, which never leave a site."""

    events: int = 0
    finished: bool = False
    checksum: int = 0
    bookmark: bytes = b""

    @classmethod
    def of(cls, position: Position) -> Self:
        return cls(position.totals.events, position.finished, position.checksum, position.bookmark)

    def position(self) -> Position:
        totals = Totals(events=self.events, of_sites=self.events)
        return Position(totals, self.finished, self.checksum, self.bookmark)


Moves = dict[str, tuple[Place, Place]]
"""For each stream that has moved, from where and to where."""


class Share(Struct, tag="share"):
    """What some tasks, `names[tasks]`, gained at a site. `previous` is the last share's token."""

    head: Head
    previous: bytes
    names: list[str]
    tasks: bytes
    before: bytes
    after: bytes
    common_before: bytes
    common_after: bytes
    effects_before: bytes  # of each name, if it is a part of crossed tasks that has one
    effects_after: bytes
    error_size: float = 0.0  # see screening.py, also for `influence`
    moves: Moves | None = None  # None if the site does not tell them
    unshared: int = 0  # events before the ends of the moves that the coordinator still lacks
    topic: str = ""  # that the site reads in a group
    serials: bytes = b""  # see serials.py
    # The coordinator fills these in.
    events: int = 0
    arrived: float = 0.0
    round: bool = False  # one follows, whatever ξ is
    declined: bytes = b""  # the places of the tasks that it took out, as forgotten or without room
    influence: float = 0.0
    set_aside: bool = False


class Receipt(Struct, tag="receipt", frozen=True):
    """The coordinator's answer to a share: what it filled in of that."""

    declined: bytes = b""
    set_aside: bool = False
    serials: bytes = b""  # of the units of the tasks that were counted


class Round(Struct, tag="round"):
    """One that a site asked for."""


class ShutOut(Struct, tag="shut-out"):
    name: str
    shut: bool


class Join(Struct, tag="join"):
    """A new folder, which will receive the tasks that others of its name have shared."""

    head: Head
    topic: str
    arrived: float


class Cut(Struct, tag="cut"):
    """A site takes its next share, which implies that the last has been counted."""

    token: bytes
    without: bytes = b""  # tasks for which the coordinator is known to have no room
    whole: bool = False  # it may be larger than one message
    moves: Moves | None = None
    waiting: int = 0  # events in the site's waiting room


class Roll(Struct):
    """Units that a site uses, with their names end to end, and their serial numbers.

    If it is `whole`, the coordinator has no others for that site, and `erased` has the serial
    numbers of all that were ever forgotten on request.
    """

    names: list[str] = []
    serials: bytes = b""
    whole: bool = False
    erased: bytes = b""


class Update(Struct, tag="update"):
    """What a site received: the common part, and the own parts of the tasks `names[tasks]`."""

    common: bytes
    names: list[str]
    tasks: bytes
    own: bytes
    effects: bytes
    roll: Roll | None = None


class Placed(Struct, tag="placed"):
    """A site has learned that its coordinator keeps places, and takes these for its own."""

    places: dict[str, Place]


class Forget(Struct, tag="forget"):
    """Remove the tasks of a `Selection`. If they `expired`, their traces are left to fade."""

    patterns: list[list[str]]
    id: str = ""  # a digest of the call
    known: bytes = b""  # for each pattern, whether it selected anything
    expired: bool = False


Exchange = Share | Receipt | Round | ShutOut | Join | Cut | Update | Placed | Forget


class Member(Struct):
    """A site's folder, as the coordinator knows it."""

    head: Head
    events: int = 0
    arrived: float = 0.0  # when its last share did
    uses: list[int] = []  # the unlisted tasks that it has shared, or the items of such pairs
    receipt: Receipt = Receipt()  # of its last share
    recent: list[tuple[float, float]] = []  # the influence and error size of its last few
    set_aside_events: int = 0
    topic: str = ""  # this and the next two are as of its last share
    placed: bool = False
    unshared: int = 0

    @property
    def source(self) -> str:
        return source_of(self.head, self.topic)


def source_of(head: Head, topic: str) -> str:
    """The sites that share a topic are one source of events, and any other site is its own."""
    return f"topic {topic}" if topic else head.name


class Standing(Struct):
    """What a coordinator tells a folder that joins. See JoinChunk in site.proto."""

    former: Head
    former_events: int
    events: int
    unshared_events: int
    placed: bool
    places: dict[str, Place]


class Owned(Struct, frozen=True):
    """See site.proto, also for `Reading`."""

    partition: int
    end: int | None = None
    skipped_rows: int = 0
    trouble: str | None = None


class Reading(Struct, frozen=True):
    topic: str
    seconds: float
    partitions: int = 0
    owned: tuple[Owned, ...] = ()


class Roster(Struct, tag="coordinator"):
    members: list[Member]
    shut_out: list[str]
    owners: bytes = b""  # see `CoordinatorRounds._contested`
    places: dict[str, dict[str, Place]] = {}  # by the name of a site, and then of its stream
    serials: bytes = b""  # see `Serials`
    offset: int = 0
    erased: bytes = b""
    given: bytes = b""


class UnsharedState(Struct):
    """See `Unshared`."""

    streams: list[str] = []
    rows: bytes = b""
    in_outbox: int = 0
    starts: dict[str, Place] = {}


class SiteState(Struct, tag="site"):
    head: Head
    hold_back: int
    counted: int  # its events that the coordinator is known to have
    outbox: Share | None
    common_before: bytes
    effects_before: bytes
    unshared: bytes  # the tasks with new events, the longest waiting first
    before: bytes  # their own parts before those
    unconfined: bytes  # the task of the last event, and its w̃
    errors: tuple[float, int] = (0.0, 0)  # the sum of their sizes since the last share, and count
    unshared_events: UnsharedState | None = None  # an earlier release kept none
    placing: bool = False  # the coordinator is known to keep places
    joined: bool = True
    serials: bytes | None = None  # of its units, or -1 if not told; an earlier release has none
    erasures: int = 0  # how many serial numbers its coordinator was last known to have erased
    dropped: int = 0  # unshared events that went with their tasks
