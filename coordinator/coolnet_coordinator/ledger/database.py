"""A state in SQLite. Each write is one transaction, on disk when it returns."""

import io
import re
import secrets
import sqlite3
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from coolnet_common.errors import CoolnetError, UnavailableError
from coolnet_common.problem.file import encode_problem
from coolnet_common.problem.schema import Problem
from coolnet_coordinator.ledger.faults import cause_of
from coolnet_coordinator.ledger.memory import MemoryStore
from coolnet_coordinator.ledger.records import Checkpoint, DamageError, Entry, Offer, seal, unseal
from coolnet_coordinator.ledger.store import (
    SECRET_BYTES,
    Issued,
    Recode,
    Store,
    id_parts,
    unknown_id,
)
from coolnet_coordinator.ledger.wal import PAGE_BYTES

APPLICATION = int.from_bytes(b"CoOL")

_SCHEMA = f"""
    PRAGMA page_size = {PAGE_BYTES};
    PRAGMA application_id = {APPLICATION};
    BEGIN;
    CREATE TABLE problem (record BLOB NOT NULL);
    CREATE TABLE checkpoint (part INTEGER PRIMARY KEY, data BLOB NOT NULL);
    CREATE TABLE journal (number INTEGER PRIMARY KEY, record BLOB NOT NULL);
    CREATE TABLE offers (
        number INTEGER PRIMARY KEY, secret TEXT NOT NULL, expires REAL NOT NULL,
        record BLOB  -- NULL once its outcome is counted
    );
    CREATE INDEX offers_by_expiry ON offers (expires);
"""
_PART_BYTES = 16 << 20  # SQLite holds at most 1 GB in one value
# So many at a time that other writers do not wait long, yet more than a second ever brings.
_EXPIRED = """FROM offers WHERE number IN
    (SELECT number FROM offers WHERE expires <= ? ORDER BY expires, number LIMIT 50000)"""
_SECRET = re.compile(f"[0-9a-f]{{{2 * SECRET_BYTES}}}")

_Execute = Callable[..., sqlite3.Cursor]


def write_whole(store: MemoryStore, connection: sqlite3.Connection) -> None:
    """Fill an empty database. Its format is its problem's, so a release reads both or neither."""
    connection.executescript(_SCHEMA)
    connection.execute(f"PRAGMA user_version = {store.problem.format}")
    connection.execute("INSERT INTO problem VALUES (?)", [seal(encode_problem(store.problem))])
    _insert_checkpoint(connection.execute, memoryview(store.sealed_checkpoint))
    entries = ([seal(entry)] for entry in store.journal())
    connection.executemany("INSERT INTO journal (record) VALUES (?)", entries)
    offers = ((*head, offer and seal(offer)) for *head, offer in store.issued())
    connection.executemany("INSERT INTO offers VALUES (?, ?, ?, ?)", offers)
    connection.execute("COMMIT")


class DatabaseStore(Store):
    durable = True

    def __init__(self, connection: sqlite3.Connection) -> None:
        (self.open_offers,) = connection.execute("SELECT count(record) FROM offers").fetchone()
        (self.last_number,) = connection.execute(
            "SELECT ifnull(max(number), 0) FROM offers"
        ).fetchone()
        self._oldest = 0  # no lower number is open
        self._connection = connection
        self._lock = threading.Lock()
        self._wiped = False

    def sealed_checkpoint(self) -> bytes:
        whole = io.BytesIO()  # unlike a join, it never holds the parts and the whole at once
        for (part,) in self._connection.execute("SELECT data FROM checkpoint"):
            if not isinstance(part, bytes) or not part:
                raise DamageError("the checkpoint is malformed")
            whole.write(part)
        self.checkpoint_bytes = whole.tell()
        return whole.getvalue()

    def checkpoint(self) -> Checkpoint | None:
        sealed = self.sealed_checkpoint()
        return unseal(sealed, Checkpoint) if sealed else None

    def journal(self) -> Iterator[Entry]:
        for (record,) in self._connection.execute("SELECT record FROM journal ORDER BY number"):
            yield unseal(record, Entry)
            self.journal_bytes += len(record)

    def issued(self) -> Iterator[Issued]:
        query = "SELECT number, secret, expires, record FROM offers ORDER BY number"
        for number, secret, expires, record in self._connection.execute(query):
            named = isinstance(secret, str) and _SECRET.fullmatch(secret)
            if not named or not isinstance(expires, float):
                raise DamageError("a prediction's id is malformed")
            yield number, secret, expires, None if record is None else unseal(record, Offer)

    def verify(self) -> bytes:
        """Raise `DamageError` unless every record is whole and the journal has no hole.

        Returns the sealed checkpoint, which may be too large to be worth reading twice.
        """
        sealed = self.sealed_checkpoint()
        time = unseal(sealed, Checkpoint).rounds.time if sealed else 0
        for entry in self.journal():
            if entry.after != time:
                raise DamageError(f"the journal has a hole after event {time}")
            time += entry.events
        for (record,) in self._connection.execute("SELECT record FROM offers WHERE record NOTNULL"):
            unseal(record, Offer)
        return sealed

    def append(self, entry: Entry, settles: str | None) -> None:
        record = seal(entry)
        with self._transaction() as execute:
            execute("INSERT INTO journal (record) VALUES (?)", [record])
            if settles:
                self._settle(execute, *id_parts(settles))
        self.journal_bytes += len(record)

    def _settle(self, execute: _Execute, number: int, secret: str) -> None:
        """SQLite merges pages that a DELETE leaves mostly empty, but not those an UPDATE does."""
        query = "SELECT expires FROM offers WHERE number = ? AND secret = ? AND record NOTNULL"
        if found := execute(query, [number, secret]).fetchone():
            execute("DELETE FROM offers WHERE number = ?", [number])
            execute("INSERT INTO offers VALUES (?, ?, ?, NULL)", [number, secret, *found])
            self.open_offers -= 1

    def compact(
        self, checkpoint: Checkpoint, problem: Problem | None = None, recode: Recode | None = None
    ) -> None:
        data = memoryview(seal(checkpoint))
        with self._transaction() as execute:
            if problem:
                execute("UPDATE problem SET record = ?", [seal(encode_problem(problem))])
                execute(f"PRAGMA user_version = {problem.format}")
            if recode:
                query = "SELECT number, record FROM offers WHERE record NOTNULL"
                for number, record in execute(query).fetchall():
                    record = seal(recode(unseal(record, Offer)))
                    execute("UPDATE offers SET record = ? WHERE number = ?", [record, number])
            execute("DELETE FROM checkpoint")
            execute("DELETE FROM journal")
            _insert_checkpoint(execute, data)
        self.journal_bytes, self.checkpoint_bytes = 0, len(data)
        if problem:
            self.problem = problem
        with suppress(CoolnetError, sqlite3.Error):  # a full disk; the next checkpoint tries again
            self._erase_deleted()

    def erase(self) -> None:
        try:
            cause = None if self._erase_deleted() else "a backup is reading it"
        except sqlite3.Error as error:
            cause = cause_of(error)
        if cause:
            raise UnavailableError(f"its log still holds what was forgotten, as {cause}")

    def _erase_deleted(self) -> bool:
        """Leave no trace of the journal's events in the files, and return whether that is done.

        `secure_delete` zeroes a page as it is freed, but only in the log, which also still holds
        the page as it was. And pages that an earlier release freed were never zeroed.
        """
        if not self._wiped:
            with self._transaction() as execute:
                (free,) = execute("PRAGMA freelist_count").fetchone()
                for start in range(0, free * PAGE_BYTES, _PART_BYTES):
                    size = min(free * PAGE_BYTES - start, _PART_BYTES)
                    execute("INSERT INTO journal (record) VALUES (zeroblob(?))", [size])
                execute("DELETE FROM journal")
            self._wiped = True
        with self._lock:
            execute = self._connection.execute
            (patience,) = execute("PRAGMA busy_timeout").fetchone()
            execute("PRAGMA busy_timeout = 0")  # a backup that is reading must not hold up events
            try:
                return not execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0]
            finally:
                execute(f"PRAGMA busy_timeout = {patience}")

    def add_offer(self, offer: Offer, expires: float) -> str:
        self._require_room()
        secret = secrets.token_hex(SECRET_BYTES)
        with self._transaction() as execute:
            query = "INSERT INTO offers (secret, expires, record) VALUES (?, ?, ?)"
            number = execute(query, [secret, expires, seal(offer)]).lastrowid or 0
            self.open_offers += 1
            self.last_number, self._oldest = number, min(self._oldest, number)
        return f"{number}-{secret}"

    def offer(self, offer_id: str, now: float) -> Offer | None:
        with self._lock:
            query = "SELECT record FROM offers WHERE number = ? AND secret = ? AND expires > ?"
            found = self._connection.execute(query, [*id_parts(offer_id), now]).fetchone()
        if not found:
            raise unknown_id(offer_id)
        return None if found[0] is None else unseal(found[0], Offer)

    def oldest_offer(self) -> tuple[str, Offer] | None:
        with self._lock:
            query = "SELECT number, secret, record FROM offers WHERE number >= ? AND record NOTNULL"
            found = self._connection.execute(
                f"{query} ORDER BY number LIMIT 1", [self._oldest]
            ).fetchone()
            self._oldest = found[0] if found else self.last_number
        return (f"{found[0]}-{found[1]}", unseal(found[2], Offer)) if found else None

    def replace_offer(self, offer_id: str, offer: Offer | None) -> None:
        with self._transaction() as execute:
            if offer is None:
                self._settle(execute, *id_parts(offer_id))
            else:
                where = "number = ? AND secret = ? AND record NOTNULL"
                execute(
                    f"UPDATE offers SET record = ? WHERE {where}",
                    [seal(offer), *id_parts(offer_id)],
                )

    def expire_offers(self, now: float) -> None:
        with self._transaction() as execute:
            self.open_offers -= execute(f"SELECT count(record) {_EXPIRED}", [now]).fetchone()[0]
            execute(f"DELETE {_EXPIRED}", [now])

    def close_offers(self, chosen: Callable[[list[str]], bool]) -> None:
        """The table is written anew, as its pages may hold old copies of rows that have moved."""
        with self._transaction() as execute:
            offers = execute("SELECT number, secret, record FROM offers WHERE record NOTNULL")
            for number, secret, _ in [row for row in offers if chosen(unseal(row[2], Offer).task)]:
                self._settle(execute, number, secret)
            execute("CREATE TABLE kept AS SELECT * FROM offers")
            execute("DELETE FROM offers")
            execute("INSERT INTO offers SELECT * FROM kept")
            execute("DROP TABLE kept")

    def close(self) -> None:
        with self._lock:
            self._connection.close()

    @contextmanager
    def _transaction(self) -> Iterator[_Execute]:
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
                    f"cannot write the state, so nothing was changed: {cause_of(error)}"
                ) from None


def _insert_checkpoint(execute: _Execute, data: memoryview) -> None:
    for part, start in enumerate(range(0, len(data), _PART_BYTES)):
        execute("INSERT INTO checkpoint VALUES (?, ?)", [part, data[start : start + _PART_BYTES]])
