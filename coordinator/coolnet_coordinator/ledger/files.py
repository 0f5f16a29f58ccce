"""State on disk: creating, checking, loading and copying the SQLite file.

A file is checked through a read-only connection, so one that is refused is left as it was.
"""

import os
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext, suppress
from pathlib import Path

import msgspec

from coolnet_common.errors import InputError
from coolnet_common.logs import warn
from coolnet_common.problem.file import decode_problem, encode_problem
from coolnet_common.problem.formats import FORMATS, NEWEST
from coolnet_common.problem.listing import abridged, listed_like
from coolnet_common.problem.schema import Problem
from coolnet_coordinator.ledger.database import APPLICATION, DatabaseStore, write_whole
from coolnet_coordinator.ledger.faults import explaining, not_a_state
from coolnet_coordinator.ledger.locks import keeping_still, opened, owning
from coolnet_coordinator.ledger.memory import MemoryStore
from coolnet_coordinator.ledger.records import Checkpoint, DamageError, seal, unseal
from coolnet_coordinator.ledger.store import Store
from coolnet_coordinator.ledger.wal import check_log

FILE_NAME = "state.db"
_SQLITE = b"SQLite format 3\0"

_DURABLE = """
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = FULL;
    PRAGMA fullfsync = ON;
    PRAGMA secure_delete = ON;
    PRAGMA journal_size_limit = 67108864;
    DELETE FROM journal WHERE 0;  -- a read-only state fails here, not at its first event
"""


def load_store(path: Path, problem: Problem | None) -> tuple[MemoryStore, Problem]:
    """Read a state into memory. Return it with its problem, which must be `problem` if given."""
    with _visiting(path) as connection:
        (stored, sealed), source = _check(connection, path, problem), DatabaseStore(connection)
        problem = listed_like(problem or stored, stored)
        store = MemoryStore(problem, sealed, source.journal(), source.issued())
    return store, problem


def stored_problem(folder: Path) -> Problem | None:
    """The problem of the state in `folder`, if there is one."""
    return problem_in(path) if (path := folder / FILE_NAME).exists() else None


def problem_in(path: Path) -> Problem:
    with _visiting(path) as connection:
        return _check(connection, path, None)[0]


def save_store(store: Store, path: Path) -> None:
    """Write a state in memory to a file."""
    assert isinstance(store, MemoryStore), "a state on disk is copied by `copy_state`"
    with _creating(path) as connection:
        write_whole(store, connection)


def save_folder(store: Store, folder: Path) -> None:
    """A new folder appears only with its state, or a coordinator could start afresh on it."""
    if folder.is_dir():
        with owning(folder):
            save_store(store, folder / FILE_NAME)
        return
    with explaining("write", folder):
        with tempfile.TemporaryDirectory(dir=folder.parent, prefix=".saving-") as scratch:
            (draft := Path(scratch, "state")).mkdir(mode=0o700)
            save_store(store, draft / FILE_NAME)
            draft.rename(folder)
        with opened(folder.parent) as parent:
            os.fsync(parent)


@contextmanager
def stopped(path: Path) -> Iterator[None]:
    """Refuse a state that a server is using, and keep one from starting on it meanwhile."""
    served = path.name == FILE_NAME and path.exists()
    with keeping_still(path.parent) if served else nullcontext(True) as still:
        if not still:
            raise InputError(
                f"a server is using {path}; stop it first, or its next events are lost"
            )
        yield


def copy_state(path: Path, copy: Path) -> None:
    """Check a state, which may be in use, and copy it to one file."""
    with _visiting(path) as source:
        _check(source, path, None)
        with _creating(copy) as connection:
            source.backup(connection)
            connection.execute("PRAGMA journal_mode = DELETE")
            connection.execute("VACUUM")  # free pages are copied too, with whatever they held


def is_state(path: Path) -> bool:
    with suppress(OSError):
        if path.is_file():  # a pipe could not be read again
            with path.open("rb") as file:
                return file.read(len(_SQLITE)) == _SQLITE
    return False


def start_from(model: Path, folder: Path) -> Problem:
    """Make a saved model the state in `folder`, unless that has one. Return the model's problem."""
    problem = problem_in(model)
    with owning(folder):
        if (folder / FILE_NAME).exists():
            warn(f"going on from the state in {folder}; to serve {model} anew, give a new --state")
        else:
            copy_state(model, folder / FILE_NAME)
    return problem


@contextmanager
def open_store(folder: Path, problem: Problem) -> Iterator[Store]:
    """Open or create the state in `folder`, which no other coordinator may use meanwhile."""
    path = folder / FILE_NAME
    with owning(folder):
        if not path.exists():
            if _has_log(path):
                raise InputError(f"{path} is missing, though {path}-wal is there")
            save_store(MemoryStore(problem), path)
        with _reading(path, still=True) as source:
            problem = listed_like(problem, stored := _check(source, path, problem)[0])
        with explaining("write to", path):
            connection = _connect(path)
        with closing(connection):
            with explaining("write to", path):
                connection.executescript(_DURABLE)
                # Even if they are equal, as sites know a problem by a digest of its text.
                if (text := encode_problem(problem)) != encode_problem(stored):
                    connection.execute("UPDATE problem SET record = ?", [seal(text)])
            with closing(DatabaseStore(connection)) as store:
                store.problem = problem
                yield store


def _connect(path: Path) -> sqlite3.Connection:
    return sqlite3.connect(path, isolation_level=None, check_same_thread=False)


def _has_log(path: Path) -> bool:
    return Path(f"{path}-wal").exists()


@contextmanager
def _creating(path: Path) -> Iterator[sqlite3.Connection]:
    """An empty database, which takes the place of `path` only once it is whole."""
    if _has_log(path):
        raise InputError(f"{path} belongs to a coordinator; choose another file")
    with explaining("write", path):
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".saving-") as scratch:
            with closing(_connect(Path(scratch, FILE_NAME))) as connection:
                yield connection
            Path(scratch, FILE_NAME).replace(path)
        with opened(path.parent) as folder:
            os.fsync(folder)


@contextmanager
def _visiting(path: Path) -> Iterator[sqlite3.Connection]:
    """Read a state that a coordinator may be using."""
    lock = keeping_still(path.parent) if _has_log(path) else nullcontext(False)
    with explaining("read", path), lock as still, _reading(path, still) as connection:
        yield connection


@contextmanager
def _reading(path: Path, still: bool) -> Iterator[sqlite3.Connection]:
    """One consistent view of a state file. It needs no room on the disk and no right to write."""
    if not os.access(path, os.R_OK) or not path.is_file():
        raise InputError(f"cannot read {path}: there is no such file, or no permission")
    with explaining("read", path):
        if not _has_log(path) or (still and not check_log(path)):
            # Nobody is writing, and this keeps SQLite from making a log or deleting an empty one.
            mode, locking = "immutable=1", "NORMAL"
        elif still:  # with no locks, SQLite indexes the log in memory, not in a file
            mode, locking = "mode=ro&vfs=unix-none", "EXCLUSIVE"
        else:  # its coordinator has checked the log
            mode, locking = "mode=ro", "NORMAL"
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?{mode}", uri=True)) as connection:
            connection.execute(f"PRAGMA locking_mode = {locking}")
            connection.execute("BEGIN")
            yield connection


def _check(
    connection: sqlite3.Connection, path: Path, problem: Problem | None
) -> tuple[Problem, bytes]:
    """Return the stored problem and the sealed checkpoint."""

    def ask(query: str) -> object:
        return (connection.execute(query).fetchone() or [None])[0]

    if ask("PRAGMA application_id") != APPLICATION:
        raise not_a_state(path)
    if (version := ask("PRAGMA user_version")) not in FORMATS:
        raise InputError(
            f"{path} has state format {version}, but this coolnet reads formats up to "
            f"{NEWEST}: use a newer coolnet"
        )
    if (verdict := ask("PRAGMA integrity_check(1)")) != "ok":
        raise DamageError(" ".join(str(verdict).split()))
    stored = decode_problem(unseal(ask("SELECT record FROM problem"), bytes))
    sealed = DatabaseStore(connection).verify()
    if problem and sealed and problem.tasks != stored.tasks:
        problem = abridged(problem, stored, unseal(sealed, Checkpoint).unlisted)
    if problem and (differences := _differences(stored, problem)):
        raise InputError(
            f"{path} was made for another problem ({', '.join(differences)} differ); "
            "use that problem, or carry the state over to this one with `cool migrate`"
        )
    return stored, sealed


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
