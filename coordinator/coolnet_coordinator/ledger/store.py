"""Reading and writing an open state. Each write is one transaction, on disk when it returns."""

import secrets
import sqlite3
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from coolnet_common.errors import CoolnetError, InputError, UnavailableError
from coolnet_common.limits import MAX_OPEN_OFFERS
from coolnet_coordinator.ledger.records import Checkpoint, DamageError, Entry, Offer, seal, unseal

_PART_BYTES = 16 << 20  # SQLite holds at most 1 GB in one value
# So many at a time that other writers do not wait long, yet more than a second ever brings.
_EXPIRED = """FROM offers WHERE number IN
    (SELECT number FROM offers WHERE expires <= ? ORDER BY expires, number LIMIT 50000)"""


class Store:
    """A store that is not `durable` keeps no journal, as nothing could ever replay it."""

    def __init__(self, connection: sqlite3.Connection, durable: bool) -> None:
        self.journal_bytes = 0  # written since the last checkpoint
        self.checkpoint_bytes = 0
        (self.open_offers,) = connection.execute("SELECT count(record) FROM offers").fetchone()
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
        for (record,) in self._connection.execute("SELECT record FROM offers WHERE record NOTNULL"):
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
                query = "UPDATE offers SET record = NULL WHERE number = ? AND secret = ?"
                self.open_offers -= execute(query, _parts(settles)).rowcount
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

    def add_offer(self, offer: Offer, expires: float) -> str:
        """Remember a prediction, and return its id: a row's number and a secret."""
        if self.open_offers >= MAX_OPEN_OFFERS:
            raise UnavailableError(f"{MAX_OPEN_OFFERS:,} predictions await feedback, the limit")
        secret = secrets.token_hex(8)
        with self._transaction() as execute:
            query = "INSERT INTO offers (secret, expires, record) VALUES (?, ?, ?)"
            number = execute(query, [secret, expires, seal(offer)]).lastrowid
            self.open_offers += 1
        return f"{number}-{secret}"

    def offer(self, offer_id: str, now: float) -> Offer | None:
        """Return an offer, or None if its outcome has been counted."""
        with self._lock:
            query = "SELECT record FROM offers WHERE number = ? AND secret = ? AND expires > ?"
            found = self._connection.execute(query, [*_parts(offer_id), now]).fetchone()
        if not found:
            raise InputError(f"the prediction id {offer_id[:60]!r} is unknown or has expired")
        return None if found[0] is None else unseal(found[0], Offer)

    def expire_offers(self, now: float) -> None:
        with self._transaction() as execute:
            self.open_offers -= execute(f"SELECT count(record) {_EXPIRED}", [now]).fetchone()[0]
            execute(f"DELETE {_EXPIRED}", [now])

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


def _parts(offer_id: str) -> tuple[int, str]:
    """SQLite reuses the number of an expired offer, so only both together name one."""
    digits, _, secret = offer_id.partition("-")
    return int(digits) if digits.isdecimal() and len(digits) < 19 else -1, secret
