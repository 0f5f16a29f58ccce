"""Why a state could not be read or written. Only damage may be called damage.

Whoever is told to restore a backup over an intact state loses every event since.
"""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from coolnet_common.errors import CoolnetError, InputError
from coolnet_coordinator.ledger.records import DamageError

# The faults of a file's surroundings, by SQLite's extended code or else its primary one.
_NO_ROOM = "a write failed; is the disk full?"
_CAUSES = {
    sqlite3.SQLITE_FULL: "the disk is full",
    sqlite3.SQLITE_IOERR_WRITE: _NO_ROOM,
    sqlite3.SQLITE_IOERR_SHMOPEN: _NO_ROOM,
    sqlite3.SQLITE_IOERR_SHMSIZE: _NO_ROOM,
    sqlite3.SQLITE_IOERR: "the disk reported an error",
    sqlite3.SQLITE_READONLY: "the file or its folder is read-only",
    sqlite3.SQLITE_CANTOPEN: "a file cannot be opened; is the folder read-only, or the disk full?",
    sqlite3.SQLITE_PERM: "permission is denied",
    sqlite3.SQLITE_BUSY: "another program has it locked",
    sqlite3.SQLITE_PROTOCOL: "its locks do not work; is it on a network file system?",
}


def cause_of(error: sqlite3.Error) -> str:
    known = _outer_cause(error)
    return f"{known} ({error.sqlite_errorname})" if known else str(error)


@contextmanager
def explaining(verb: str, path: Path) -> Iterator[None]:
    """Turn a failure to read or write this file into an error that names its cause."""
    try:
        yield
    except OSError as error:
        raise CoolnetError(f"cannot {verb} {path}: {error.strerror or error}") from None
    except (sqlite3.Error, DamageError, UnicodeDecodeError) as error:
        if isinstance(error, sqlite3.Error) and _outer_cause(error):
            raise CoolnetError(f"cannot {verb} {path}: {cause_of(error)}") from None
        if getattr(error, "sqlite_errorcode", 0) == sqlite3.SQLITE_NOTADB:
            raise not_a_state(path) from None
        raise InputError(f"{path} is damaged ({error}); restore it from a backup") from None


def not_a_state(path: Path) -> InputError:
    return InputError(f"{path} is not a saved model or a state, or else its start is damaged")


def _outer_cause(error: sqlite3.Error) -> str | None:
    code = getattr(error, "sqlite_errorcode", 0)  # Python's own complaints have none
    return _CAUSES.get(code) or _CAUSES.get(code & 0xFF)
