"""The records of a state. Each is MessagePack followed by its CRC-32; none is executable.

Released states hold these, so a field may be added, with a default, but never changed.
"""

import math
import zlib
from typing import TypeVar

import msgspec
from msgspec import Struct

from coolnet_common.model.events import Dates, Levels, Position, Totals
from coolnet_common.problem.schema import Problem
from coolnet_coordinator.holdings import Packed, RoundsState
from coolnet_coordinator.sharing.records import Exchange, Roster, Share, SiteState
from coolnet_coordinator.sharing.unshared import Origin

Record = TypeVar("Record")


class DamageError(Exception):
    """A record is not what was written."""


class Waiting(Struct):
    """Events that were accepted though their tasks were past `limit`, as a packed `Batch`."""

    limit: int
    names: list[str]
    codes: bytes
    features: bytes
    targets: bytes
    levels: Levels
    origin: Origin = Origin()  # at a site


class Entry(Struct, omit_defaults=True):
    """An accepted batch. `after` is the number of events before it."""

    after: int
    new_names: list[str]
    tasks: bytes
    features: Packed
    targets: Packed
    stream: str = ""
    finish: bool = False
    served: float | None = None  # for feedback: the prediction it answers
    new_levels: dict[int, list[str]] = {}  # by feature
    exchange: Exchange | None = None  # between a site and its coordinator, in place of a batch
    bookmark: bytes = b""
    waiting: Waiting | None = None  # the rest of the batch
    all_targets: bytes = b""  # with `waiting`: those of the whole batch, for its stream's checksum
    resumes: bool = False  # the batch is the one that has waited longest
    dates: Dates | None = None
    names: list[str] | None = None  # under expiry, which renumbers: `tasks` are codes into these
    leap: int = 0  # where new serial numbers go on from; see sharing/serials.py

    @property
    def events(self) -> int:
        return self.exchange.events if isinstance(self.exchange, Share) else len(self.targets) // 8


class Former(Struct):
    """A problem that the state was migrated from. `sources` leads to the next; see `Change`."""

    digest: bytes
    problem: Problem
    sources: list[int]


class Checkpoint(Struct):
    """The result of all events before the journal's first."""

    new_names: list[str]
    totals: Totals
    streams: dict[str, Position]
    rounds: RoundsState
    new_levels: dict[int, list[str]] = {}
    diverged: bool = False
    sharing: Roster | SiteState | None = None
    waiting: list[Waiting] = []
    formers: list[Former] = []
    dates: Dates | None = None
    forgets: dict[str, bytes] = {}  # the answers to the last few calls to forget, by `Forget.id`
    unlisted: int = 0  # how many of the names that the problem once listed were forgotten


class Offer(Struct, omit_defaults=True):
    """A served prediction that awaits its outcome."""

    task: list[str]
    features: bytes
    served: float
    levels: Levels = ()
    # Where outcomes are learned in order: when the wait ends, and an outcome that awaits its turn.
    due: float = math.inf
    target: float | None = None


def seal(record: object) -> bytearray:
    data = bytearray()
    msgspec.msgpack.Encoder().encode_into(record, data)
    data += zlib.crc32(data).to_bytes(4, "little")
    return data


def unseal(data: object, kind: type[Record]) -> Record:
    if not isinstance(data, bytes | bytearray):
        raise DamageError("a record is missing")
    body = memoryview(data)[:-4]
    if zlib.crc32(body).to_bytes(4, "little") != data[-4:]:
        raise DamageError("a record fails its checksum")
    try:
        return msgspec.msgpack.decode(body, type=kind)
    except msgspec.DecodeError as error:
        raise DamageError(f"a record is malformed ({error})") from None
