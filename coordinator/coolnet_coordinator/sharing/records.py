"""What journals and checkpoints hold for sites. A field may be added, but never changed.

Parts of rows are packed doubles, as `coolnet_common.model.rules.sharing` describes them.
"""

from msgspec import Struct

TOKEN_BYTES = 16


class Head(Struct, frozen=True):
    """A site's folder, and its latest share. A token is random, so two copies never draw alike."""

    name: str
    folder: bytes
    number: int = 0
    token: bytes = b""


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
    # The coordinator fills these in.
    events: int = 0
    arrived: float = 0.0
    round: bool = False  # one follows, whatever ξ is
    declined: bytes = b""  # the places of the tasks that it took out, as past tasks.limit
    influence: float = 0.0
    set_aside: bool = False


class Receipt(Struct, tag="receipt", frozen=True):
    """The coordinator's answer to a share: what it filled in of that."""

    declined: bytes = b""
    set_aside: bool = False


class Round(Struct, tag="round"):
    """One that a site asked for."""


class ShutOut(Struct, tag="shut-out"):
    name: str
    shut: bool


class Cut(Struct, tag="cut"):
    """A site takes its next share, which implies that the last has been counted."""

    token: bytes
    without: bytes = b""  # tasks for which the coordinator is known to have no room


class Update(Struct, tag="update"):
    """What a site received: the common part, and the own parts of the tasks `names[tasks]`."""

    common: bytes
    names: list[str]
    tasks: bytes
    own: bytes
    effects: bytes


Exchange = Share | Receipt | Round | ShutOut | Cut | Update


class Member(Struct):
    """A site's folder, as the coordinator knows it."""

    head: Head
    events: int = 0
    arrived: float = 0.0  # when its last share did
    uses: list[int] = []  # the unlisted tasks that it has shared, or the items of such pairs
    receipt: Receipt = Receipt()  # of its last share
    recent: list[tuple[float, float]] = []  # the influence and error size of its last few
    set_aside_events: int = 0


class Roster(Struct, tag="coordinator"):
    members: list[Member]
    shut_out: list[str]
    owners: bytes = b""  # see `CoordinatorRounds._contested`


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
