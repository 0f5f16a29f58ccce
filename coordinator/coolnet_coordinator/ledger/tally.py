"""The ledger's counts: of all events, of each stream, and of the last few."""

import math
import time
import zlib

from msgspec.structs import replace

from coolnet_common.errors import CoolnetError, InputError
from coolnet_common.limits import MAX_BOOKMARK_BYTES, MAX_BOOKMARKS, MAX_STREAMS
from coolnet_common.model.events import Dates, Position, Totals, spanning
from coolnet_common.model.partitions import GROUP
from coolnet_common.problem.schema import Loss
from coolnet_coordinator.ledger.records import Checkpoint, Entry
from coolnet_coordinator.sharing.records import Forget, Share

_RECENT_EVENTS = 1000
_RECENT_FORGETS = 1000


class Tally:
    def __init__(self) -> None:
        self.totals = Totals()
        self.streams: dict[str, Position] = {}  # the longest idle first
        self.diverged = False  # something was not finite, and no batch has been clean since
        self.dates: Dates | None = None  # of all events, unless some came without
        self.forgets: dict[str, bytes] = {}  # see `Checkpoint`, also for the next
        self.unlisted = 0
        self.recent_loss: float | None = None
        self.last_event: float | None = None

    def restore(self, checkpoint: Checkpoint, loss: Loss, restarted_tasks: int) -> None:
        self.totals = _with_dropped(checkpoint.totals, loss)
        self.totals += Totals(restarted_tasks=restarted_tasks)
        self.streams = {
            name: replace(position, totals=_with_dropped(position.totals, loss))
            for name, position in checkpoint.streams.items()
        }
        self.diverged, self.dates = checkpoint.diverged or restarted_tasks > 0, checkpoint.dates
        self.forgets, self.unlisted = checkpoint.forgets, checkpoint.unlisted

    def count(self, entry: Entry, totals: Totals) -> None:
        if totals.events and (self.dates or not self.totals.events):
            self.dates = spanning(self.dates or entry.dates, entry.dates)
        self.totals += totals
        if entry.stream:
            before = self.streams.get(entry.stream, Position())
            checksum = zlib.crc32(entry.all_targets or entry.targets, before.checksum)
            sums = before.totals + totals
            if entry.waiting:  # as with a site's events, the stream has their count and no more
                waiting = len(entry.waiting.targets) // 8
                sums += Totals(events=waiting, of_sites=waiting)
            after = Position(sums, entry.finish, checksum, entry.bookmark)
            self.streams.pop(entry.stream, None)  # to put it last; a status may be looking
            self.streams[entry.stream] = after
            if len(self.streams) > MAX_STREAMS:  # without its bookmark, a topic would count twice
                del self.streams[next(n for n, p in self.streams.items() if not p.bookmark)]
        if isinstance(entry.exchange, Share):
            for stream, (_, end) in (entry.exchange.moves or {}).items():
                if stream.startswith(GROUP):
                    self.streams[stream.removeprefix(GROUP)] = end.position()
        elif isinstance(entry.exchange, Forget) and entry.exchange.id:
            recent_forgets = list(self.forgets.items())[1 - _RECENT_FORGETS :]
            self.forgets = dict(recent_forgets) | {entry.exchange.id: entry.exchange.known}
        if totals.events or not entry.exchange:
            self.last_event = time.monotonic()
        if (diverged := totals.diverged) or totals.events:
            self.diverged = diverged
        if totals.not_finite:
            self.recent_loss = None
        elif scored := totals.scored:
            loss, span = totals.loss / scored, min(self.totals.scored, _RECENT_EVENTS)
            recent = loss if self.recent_loss is None else self.recent_loss
            self.recent_loss = recent + (scored / span if scored < span else 1.0) * (loss - recent)

    def check_bookmark(self, stream: str, bookmark: bytes) -> None:
        if not stream or len(bookmark) > MAX_BOOKMARK_BYTES:
            raise InputError(
                f"a bookmark needs a stream's name, and has at most {MAX_BOOKMARK_BYTES:,} bytes"
            )
        first = not self.streams.get(stream, Position()).bookmark
        if first and sum(bool(each.bookmark) for each in self.streams.values()) >= MAX_BOOKMARKS:
            raise InputError(f"at most {MAX_BOOKMARKS:,} streams may have a bookmark")

    def held(self, stream: str, position: int) -> int:
        """How many of the events after `position` a stream holds already."""
        events = self.streams.get(stream, Position()).totals.events
        if events >= position:
            return events - position
        if not events and len(self.streams) >= MAX_STREAMS:
            raise CoolnetError(
                f"the stream was forgotten, as {MAX_STREAMS:,} others have been used since; this "
                "batch was not learned, so send it as the start of a new stream"
            )
        raise CoolnetError(
            f"the stream holds {events:,} events, so a batch after event {position:,} would leave "
            "a hole; was the state replaced by an older one?"
        )


def _with_dropped(totals: Totals, loss: Loss) -> Totals:
    """The first release left predictions that were NaN out of `scored`, and summed infinities."""
    always_scored = loss.name not in ("posted-price", "gradient")
    dropped = totals.events - totals.of_sites - totals.scored if always_scored else 0
    summed = not math.isfinite(totals.loss + totals.reward)
    return replace(totals, not_finite=max(totals.not_finite, dropped, int(summed)))
