"""Reading and writing an open state. Each write is one transaction, on disk when it returns."""

import secrets
import sqlite3
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from coolnet_common.errors import CoolnetError, InputError, UnavailableError
from coolnet_common.limits import MAX_OPEN_OFFERS
from coolnet_coordinator.state.records import Checkpoint, DamageError, Entry, Offer, seal, unseal

_PART_BYTES = 16 << 20  # SQLite holds at most 1 GB in one value


class Store:
    """A store that is not `durable` keeps no journal, as nothing could ever replay it."""

    def __init__(self, connection: sqlite3.Connection, durable: bool) -> None:
        self.journal_bytes = 0  # written since the last checkpoint
        self.checkpoint_bytes = 0
        (self.open_offers,) = connection.execute(
            "SELECT count(*) FROM offers WHERE open"
        ).fetchone()
        self._connection, self._durable = connection, durable
        self._lock = threading.Lock()

    def checkpoint(self) -> Checkpoint | None:
        parts = [data for (data,) in self._connection.execute("SELECT data FROM checkpoint")]
        if not all(isinstance(part, bytes) for part in parts):
            raise DamageError("the checkpoint is malformed")
        self.checkpoint_bytes = sum(map(len, parts))
        return unseal(b"".join(parts), Checkpoint) if parts else None

    def journal(self) -> Iterator[Entry]:
        for (record,) in self._connection.execute("SELECT record FROM journal ORDER BY number"):
            yield unseal(record, Entry)
            self.journal_bytes += len(record)

    def verify(self) -> None:
        """Raise `DamageError` unless every record is whole and the journal has no hole."""
        checkpoint = self.checkpoint()
        time = checkpoint.rounds.time if checkpoint else 0
        for entry in self.journal():
            if entry.after != time:
                raise DamageError(f"the journal has a hole after event {time}")
            time += len(entry.targets) // 8
        for (record,) in self._connection.execute("SELECT record FROM offers"):
            unseal(record, Offer)

    def append(self, entry: Entry, settles: str | None) -> None:
        """Journal a batch and, in the same transaction, close the offer that it answers."""
        if not self._durable and not settles:
            return
        record = seal(entry) if self._durable else b""
        with self._transaction() as execute:
            if record:
                execute("INSERT INTO journal (record) VALUES (?)", [record])
            if settles:
                query = "UPDATE offers SET open = 0 WHERE number = ?"
                self.open_offers -= execute(query, [_number(settles)]).rowcount
        self.journal_bytes += len(record)

    def compact(self, checkpoint: Checkpoint) -> None:
        """Replace the checkpoint and the whole journal with a checkpoint that covers both."""
        data = memoryview(seal(checkpoint))
        with self._transaction() as execute:
            execute("DELETE FROM checkpoint")
            execute("DELETE FROM journal")
            for part, start in enumerate(range(0, len(data), _PART_BYTES)):
                piece = data[start : start + _PART_BYTES]
                execute("INSERT INTO checkpoint VALUES (?, ?)", [part, piece])
        self.journal_bytes, self.checkpoint_bytes = 0, len(data)

    def add_offer(self, task: list[str], features: bytes, served: float, expires: float) -> str:
        """Remember a prediction, and return its id."""
        if self.open_offers >= MAX_OPEN_OFFERS:
            raise UnavailableError(f"{MAX_OPEN_OFFERS:,} predictions await feedback, the limit")
        offer = Offer(secrets.token_hex(8), task, features, served)
        with self._transaction() as execute:
            query = "INSERT INTO offers (expires, open, record) VALUES (?, 1, ?)"
            number = execute(query, [expires, seal(offer)]).lastrowid
            self.open_offers += 1
        return f"{number}-{offer.secret}"

    def offer(self, offer_id: str, now: float) -> tuple[Offer, bool]:
        """Return an offer, and whether it still awaits its outcome."""
        with self._lock:
            query = "SELECT record, open FROM offers WHERE number = ? AND expires > ?"
            found = self._connection.execute(query, [_number(offer_id), now]).fetchone()
        if found and offer_id.partition("-")[2] == (offer := unseal(found[0], Offer)).secret:
            return offer, bool(found[1])
        raise InputError(f"the prediction id {offer_id[:60]!r} is unknown or has expired")

    def expire_offers(self, now: float) -> None:
        with self._transaction() as execute:
            query = "SELECT count(*) FROM offers WHERE expires <= ? AND open"
            self.open_offers -= execute(query, [now]).fetchone()[0]
            execute("DELETE FROM offers WHERE expires <= ?", [now])

    def copy_to(self, other: sqlite3.Connection) -> None:
        with self._lock:
            self._connection.backup(other)

    def close(self) -> None:
        with self._lock:
            self._connection.close()

    @contextmanager
    def _transaction(self) -> Iterator[Callable[..., sqlite3.Cursor]]:
        with self._lock:
            open_offers = self.open_offers
            try:
                with self._connection:  # commits, or rolls back
                    self._connection.execute("BEGIN IMMEDIATE")
                    yield self._connection.execute
            except sqlite3.Error as error:
                self.open_offers = open_offers
                passing = isinstance(error, sqlite3.OperationalError)
                raise (UnavailableError if passing else CoolnetError)(
                    f"cannot write the state ({error}; is its disk full?), so nothing was changed"
                ) from None


def _number(offer_id: str) -> int:
    digits = offer_id.partition("-")[0]
    return int(digits) if digits.isdecimal() and len(digits) < 19 else -1
