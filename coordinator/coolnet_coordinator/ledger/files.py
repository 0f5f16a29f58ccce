"""State on disk: creating, checking, locking and copying the SQLite file.

A file is checked through a read-only connection, so one that is refused is left as it was.
"""

import fcntl
import os
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import msgspec

from coolnet_common.errors import CoolnetError, InputError
from coolnet_common.problem.file import decode_problem, encode_problem
from coolnet_common.problem.schema import Problem
from coolnet_coordinator.ledger.records import DamageError, seal, unseal
from coolnet_coordinator.ledger.store import Store
from coolnet_coordinator.ledger.wal import PAGE_BYTES, check_log

FORMAT = 1
FILE_NAME = "state.db"

_APPLICATION = int.from_bytes(b"CoOL")
_SCHEMA = f"""
    PRAGMA page_size = {PAGE_BYTES};
    PRAGMA application_id = {_APPLICATION};
    PRAGMA user_version = {FORMAT};
    CREATE TABLE problem (record BLOB NOT NULL);
    CREATE TABLE checkpoint (part INTEGER PRIMARY KEY, data BLOB NOT NULL);
    CREATE TABLE journal (number INTEGER PRIMARY KEY, record BLOB NOT NULL);
    CREATE TABLE offers (
        number INTEGER PRIMARY KEY, secret TEXT NOT NULL, expires REAL NOT NULL,
        record BLOB  -- NULL once its outcome is counted
    );
    CREATE INDEX offers_by_expiry ON offers (expires);
"""
_DURABLE = """
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = FULL;
    PRAGMA fullfsync = ON;
    PRAGMA secure_delete = OFF;
    PRAGMA journal_size_limit = 67108864;
"""


def new_store(problem: Problem) -> Store:
    """An empty state in memory."""
    connection = _connect(":memory:")
    connection.executescript(_SCHEMA)
    connection.execute("INSERT INTO problem VALUES (?)", [seal(encode_problem(problem))])
    return Store(connection, durable=False)


def load_store(path: Path, problem: Problem | None) -> tuple[Store, Problem]:
    """Read a state into memory. Return it with its problem, which must be `problem` if given."""
    connection = _connect(":memory:")
    with _reading(path) as source:
        stored = _check(source, path, problem)
        source.backup(connection)
    if Path(f"{path}-wal").exists():  # a running coordinator has checked its own
        with _descriptor(path.parent) as folder, _refusing_damage(path):
            if _try_lock(folder):
                check_log(path)
    if problem and problem != stored:
        _replace_problem(connection, problem)
    return Store(connection, durable=False), problem or stored


@contextmanager
def open_store(folder: Path, problem: Problem) -> Iterator[Store]:
    """Open or create the state in `folder`, which no other coordinator may use meanwhile."""
    path = folder / FILE_NAME
    with _locked(folder):
        if not path.exists():
            if Path(f"{path}-wal").exists():
                raise InputError(f"{path} is missing, though {path}-wal is there")
            save_store(new_store(problem), path)
        with _reading(path) as source:
            stored = _check(source, path, problem)
        with _refusing_damage(path):
            check_log(path)
        try:
            connection = _connect(path)
            connection.executescript(_DURABLE)
            if problem != stored:
                _replace_problem(connection, problem)
        except sqlite3.Error as error:
            raise CoolnetError(f"cannot write to {path}: {error}") from None
        with closing(Store(connection, durable=True)) as store:
            yield store


def save_store(store: Store, path: Path) -> None:
    """Write a state to a new file, which takes the place of `path` only once it is whole."""
    if Path(f"{path}-wal").exists():
        raise InputError(f"{path} belongs to a coordinator; choose another file")
    try:
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".saving-") as scratch:
            with closing(_connect(Path(scratch, FILE_NAME))) as copy:
                store.copy_to(copy)
                copy.execute("PRAGMA journal_mode = DELETE")
            Path(scratch, FILE_NAME).replace(path)
        with _descriptor(path.parent) as folder:
            os.fsync(folder)
    except (OSError, sqlite3.Error) as error:
        cause = getattr(error, "strerror", None) or error
        raise CoolnetError(f"cannot write {path}: {cause}") from None


def _connect(target: Path | str) -> sqlite3.Connection:
    return sqlite3.connect(target, isolation_level=None, check_same_thread=False)


def _replace_problem(connection: sqlite3.Connection, problem: Problem) -> None:
    connection.execute("UPDATE problem SET record = ?", [seal(encode_problem(problem))])


@contextmanager
def _descriptor(folder: Path) -> Iterator[int]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot use {folder} as the state folder: {error.strerror}") from None
    with _descriptor(folder) as descriptor:
        if not _try_lock(descriptor):
            raise CoolnetError(f"{folder} is locked: another coordinator is using it")
        yield


def _try_lock(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


@contextmanager
def _reading(path: Path) -> Iterator[sqlite3.Connection]:
    """One consistent view of a state file, which may be in use."""
    if not os.access(path, os.R_OK) or not path.is_file():
        raise InputError(f"cannot read {path}: there is no such file, or no permission")
    # Without a write-ahead log nobody is writing, and `immutable` keeps SQLite from making one.
    mode = "mode=ro" if Path(f"{path}-wal").exists() else "immutable=1"
    uri = f"{path.absolute().as_uri()}?{mode}"
    with _refusing_damage(path), closing(sqlite3.connect(uri, uri=True)) as connection:
        connection.execute("BEGIN")
        yield connection


@contextmanager
def _refusing_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, DamageError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is damaged ({error}); restore it from a backup") from None


def _check(connection: sqlite3.Connection, path: Path, problem: Problem | None) -> Problem:
    def ask(query: str) -> object:
        return (connection.execute(query).fetchone() or [None])[0]

    if ask("PRAGMA application_id") != _APPLICATION:
        raise InputError(f"{path} is damaged, or is not a coolnet state file")
    if (version := ask("PRAGMA user_version")) != FORMAT:
        raise InputError(
            f"{path} has state format {version}, but this coolnet reads format {FORMAT}: "
            "use a newer coolnet"
        )
    if (verdict := ask("PRAGMA integrity_check(1)")) != "ok":
        raise DamageError(" ".join(str(verdict).split()))
    stored = decode_problem(unseal(ask("SELECT record FROM problem"), bytes))
    if problem and (differences := _differences(stored, problem)):
        raise InputError(
            f"{path} was made for another problem ({', '.join(differences)} differ); "
            "use that problem, or a new place for the state"
        )
    Store(connection, durable=False).verify()
    return stored


def _differences(stored: Problem, problem: Problem) -> list[str]:
    """The tables that differ. A higher tasks.limit is no difference: it changes no past result."""
    if problem.tasks.limit and problem.tasks.capacity >= stored.tasks.capacity:
        tasks = msgspec.structs.replace(stored.tasks, limit=problem.tasks.limit)
        stored = msgspec.structs.replace(stored, tasks=tasks)
    tables = problem.__struct_fields__
    return [
        name if name == "format" else f"[{name}]"
        for name in tables
        if getattr(stored, name) != getattr(problem, name)
    ]
