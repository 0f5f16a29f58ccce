"""A site's ledger: a model's, whose journal also holds each share that was cut and each update."""

import math
import secrets
from typing import Self

import numpy as np

from coolnet_common.arrays import Floats, Ints, pack_ints
from coolnet_common.errors import InputError
from coolnet_common.model.events import Batch, Levels, Position, Totals
from coolnet_common.model.levels import LevelSpace, Resolved
from coolnet_common.model.partitions import GROUP
from coolnet_common.problem.schema import Problem
from coolnet_coordinator.ledger.forgetting import forget
from coolnet_coordinator.ledger.ledger import Ledger
from coolnet_coordinator.ledger.memory import MemoryStore
from coolnet_coordinator.ledger.records import Checkpoint, seal
from coolnet_coordinator.ledger.state import Pending
from coolnet_coordinator.ledger.store import id_parts
from coolnet_coordinator.rounds import Learners
from coolnet_coordinator.sharing.records import (
    TOKEN_BYTES,
    CopyError,
    Cut,
    Forget,
    Head,
    Moves,
    Place,
    Placed,
    Receipt,
    Roll,
    Share,
    SiteState,
    StaleError,
    Update,
)
from coolnet_coordinator.sharing.serials import unpack_serials
from coolnet_coordinator.sharing.site import SiteRounds
from coolnet_coordinator.sharing.unshared import Origin


class _ListedLevels(LevelSpace):
    """Others would have to be named to the coordinator, and a level is a feature's value."""

    def resolve(self, features: Floats, levels: Levels, *, learning: bool) -> Resolved:
        resolved, warnings = super().resolve(features, levels, learning=False).features, []
        for k, feature in enumerate(self._problem.features):
            if feature.levels and (late := resolved[:, k] >= len(feature.levels)).any():
                resolved[late, k] = -1
                warnings.append(
                    f"some values of {feature.name!r} are not among the problem's levels, so at a "
                    "site they get no weight"
                )
        return Resolved(resolved, {}, warnings)


class SiteLedger(Ledger):
    """Events that come without a stream are put in one that is made for this process.

    Its position at the coordinator tells a copy of the folder which of them the original shared.
    """

    rounds: SiteRounds
    rounds_type, levels_type = SiteRounds, _ListedLevels
    superseded: str | None = None  # why the coordinator takes this folder for a stale copy
    set_aside = False  # as its last share was
    declined = np.empty(0, np.int64)  # tasks that are not offered again until this is emptied
    last_inherited = 0  # the number of the last id that was issued before this process
    _own_stream = ""
    _origin: Origin | None = None  # of the events that are being learned anew

    def begin(self, name: str | None, hold_back: int | None) -> None:
        """Found the site or replay its journal. What is None stays as it was."""
        rounds = self.rounds
        if new := not self.store.checkpoint_bytes:
            if self.behind:
                rounds.restore_sharing(None)
            folder = secrets.token_bytes(TOKEN_BYTES)
            rounds.found(Head(name or f"site-{folder[:4].hex()}", folder))
        self.catch_up()
        self._own_stream = f"calls:{secrets.token_hex(12)}"
        self.last_inherited = self.store.last_number
        if (hold_back or 1) > 1 and any(stream.startswith(GROUP) for stream in self._moves()):
            raise InputError(
                "this folder has events of a topic to share, so it cannot hold back yet"
            )
        if name not in (None, rounds.head.name):
            raise InputError(f"this folder belongs to the site {rounds.head.name!r}, not {name!r}")
        if new or hold_back not in (None, rounds.hold_back):
            rounds.hold_back = hold_back or 1
            self.checkpoint()  # so that each event is replayed under the setting that it had

    def commit(
        self,
        batch: Batch,
        stream: str = "",
        finish: bool = False,
        settles: tuple[str, float] | None = None,
        bookmark: bytes = b"",
        may_wait: bool = False,
    ) -> Floats:
        if self.superseded:
            raise CopyError(f"nothing was learned, as it could never be counted: {self.superseded}")
        # A copy of the folder may answer an inherited id too, so its outcome is in no stream.
        if not (settles and id_parts(settles[0])[0] <= self.last_inherited):
            stream = stream or self._own_stream
        return super().commit(batch, stream, finish, settles, bookmark, may_wait)

    def ripe(self) -> Ints:
        return self.rounds.ripe(pack_ints(self.declined))

    @property
    def tells_places(self) -> bool:
        """A place would give away how many events are held back, and checksums of them."""
        return self.rounds.placing and self.rounds.hold_back == 1

    def has_news(self) -> bool:
        return bool(len(self.ripe()) or (self.tells_places and self._moves()))

    def cut(self) -> Share | None:
        """Take the next share, if there is any news. The last must have been acknowledged."""
        with self.order_lock:
            if not self.has_news():
                return None
            token, declined = secrets.token_bytes(TOKEN_BYTES), pack_ints(self.declined)
            moves = self._moves() if self.tells_places else None
            self.record(Cut(token, declined, self.rounds.placing, moves, self.waiting.events))
            return self.rounds.outbox

    def acknowledge(self, receipt: Receipt) -> None:
        """Take the answer to the last share, before anything else is cut or received."""
        with self.order_lock:
            declined = self.rounds.declined(receipt)
            self.record(receipt)
            self.declined, self.set_aside = np.union1d(self.declined, declined), receipt.set_aside

    def receive(self, update: Update | None, places: dict[str, Place] | None) -> None:
        """Take the coordinator's rows and places, or raise if unshared events conflict."""
        with self.order_lock:
            if update and update.roll and update.roll.whole:
                forgotten, expired = self.departed(update.roll)
                if expired:
                    self.record(Forget(expired, expired=True))
                if forgotten or len(unpack_serials(update.roll.erased)) != self.rounds.erasures:
                    forget(self, forgotten)  # which also erases what is left of the expired
            rounds, moves = self.rounds, self._moves()
            news = {
                stream: place
                for stream, place in (places or {}).items()
                if stream not in self.tally.streams or place != self.agreed(stream)
            }
            for stream in news.keys() & moves.keys():
                raise StaleError(f"another site has read on in {stream.removeprefix(GROUP)!r}")
            if update:
                if rounds.space.past_limit(update.names, rounds.codes_in(update.tasks)).any():
                    raise StaleError("other sites have taken the last room under tasks.limit")
                self.record(update)
            if news or (places is not None and not rounds.placing):
                self.record(Placed(news))
            self.compact_if_due()

    def departed(self, roll: Roll) -> list[list[list[str]]]:
        """`SiteRounds.departed`, as the patterns of two selections."""
        space = self.rounds.space
        return [
            [[space.names[code] for code in codes] for codes in space.unit_codes(units).tolist()]
            for units in self.rounds.departed(roll)
        ]

    def agreed(self, stream: str) -> Place:
        """Where the coordinator is known to have a stream."""
        with self.order_lock:
            if (outbox := self.rounds.outbox) and stream in (moves := outbox.moves or {}):
                return moves[stream][0]
            return self.rounds.unshared.starts.get(stream) or self.place(stream)

    def place(self, stream: str) -> Place:
        return Place.of(self.tally.streams.get(stream, Position()))

    def successor(
        self, problem: Problem, learners: Learners, checkpoint: Checkpoint | None
    ) -> Self:
        """A ledger in memory, to be prepared for `become`."""
        store = MemoryStore(problem, seal(checkpoint) if checkpoint else b"")
        return type(self)(problem, store, learners, self.rows_lock)

    def relearn(self, origin: Origin, batch: Batch, served: float) -> None:
        """Learn events that had a place in a stream before. That stream does not move."""
        self._origin = origin
        self.commit(batch, settles=None if math.isnan(served) else ("", served), may_wait=True)
        self._origin = None

    def _moves(self) -> Moves:
        starts, streams = self.rounds.unshared.starts.copy(), self.tally.streams
        moves = {
            name: (start, self.place(name)) for name, start in starts.items() if name in streams
        }
        return {name: move for name, move in moves.items() if move[0] != move[1]}

    def _restore(self, checkpoint: Checkpoint) -> None:
        super()._restore(checkpoint)
        if isinstance(state := checkpoint.sharing, SiteState) and not state.unshared_events:
            self.rounds.unshared.starts = dict.fromkeys(self.tally.streams, Place())

    def _apply(self, pending: Pending) -> Totals:
        entry, unshared = pending.entry, self.rounds.unshared
        if pending.before is None and not entry.exchange:
            origin = self._origin or Origin(entry.stream, self.place(entry.stream).events)
            origin = self.waiting.batches[0].origin if entry.resumes else origin
            if entry.stream:
                unshared.starts.setdefault(entry.stream, self.place(entry.stream))
            if entry.waiting:
                entry.waiting.origin = origin
            if not entry.stream.startswith(GROUP):  # those are read again
                served = math.nan if entry.served is None else entry.served
                unshared.add(origin, pending.events._replace(served=served))
        if isinstance(entry.exchange, Forget):  # which renumbers them, and may have made room
            self.declined = self.declined[:0]
        if isinstance(entry.exchange, Placed):
            for stream, place in entry.exchange.places.items():
                self.tally.streams[stream] = place.position()
                unshared.starts.pop(stream, None)
        return super()._apply(pending)

    def held_events(self) -> int:
        _, events = self.rounds.waiting()
        return int(np.sum(events[events < self.rounds.hold_back]))
