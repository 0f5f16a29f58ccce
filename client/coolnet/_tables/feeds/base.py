"""What every feed gives: events as they arrive, and a bookmark for any place among them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

from coolnet_common.arrays import Ints
from coolnet_common.model.events import Batch

POLL_SECONDS = 0.1
EMPTY = "the message is empty"  # as are tombstones and deletions, which are no sign of a mistake

Recall = Callable[[str], bytes]
"""Gives the bookmark that the cluster holds of a stream, or no bytes."""


class Unusable(NamedTuple):
    """Rows that share a reason. `found` is what the first of them holds."""

    reason: str
    places: Ints
    found: str | None = None


class Events(NamedTuple):
    """What became of some rows. A place is a line's number, or a message's offset."""

    batch: Batch
    places: Ints
    unusable: list[Unusable]


class Arrival(NamedTuple):
    """The next rows of a stream, from the place `start` to just before `end`.

    `bookmark` gives the bytes from which the feed could go on at one of their places, or at `end`.
    """

    stream: str
    name: str
    events: Events
    start: int
    end: int
    bookmark: Callable[[int], bytes]


class Feed(ABC):
    unit = "line"
    ended = False
    guarded = False  # whether its bookmark must not pass rows of which nearly none is usable

    @abstractmethod
    def poll(self) -> list[Arrival]:
        """Wait about `POLL_SECONDS` at most. The caller delivers all of it, or calls `rewind`."""

    @abstractmethod
    def rewind(self, stream: str) -> None:
        """Go on from the cluster's bookmark, which someone else has moved."""

    @abstractmethod
    def close(self) -> None: ...

    def facts(self, stream: str, bookmark: bytes) -> dict[str, Any]:
        """What a summary says of a stream that is one of several."""
        return {}
