"""Locks. A state's folder has one server, or any number of readers while there is none."""

import fcntl
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from coolnet_common.errors import CoolnetError, InputError

_RETRY_SECONDS = 0.05


class Gate:
    """Any number of threads may be inside, or one `alone`. None may enter twice."""

    def __init__(self) -> None:
        self._door, self._left, self._inside = threading.Lock(), threading.Condition(), 0

    def __enter__(self) -> None:
        with self._door, self._left:
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._left:
            self._inside -= 1
            self._left.notify()

    @contextmanager
    def alone(self) -> Iterator[None]:
        with self._door:
            with self._left:
                self._left.wait_for(lambda: not self._inside)
            yield


@contextmanager
def owning(folder: Path) -> Iterator[None]:
    """Make the folder and keep it to this process. Readers are waited for."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot use {folder} as the state folder: {error.strerror}") from None
    with opened(folder) as descriptor:
        while not _try_lock(descriptor, fcntl.LOCK_EX):
            with keeping_still(folder) as only_read:
                if not only_read:
                    raise CoolnetError(
                        f"{folder} is locked: another coordinator or site is using it"
                    )
            time.sleep(_RETRY_SECONDS)
        yield


@contextmanager
def keeping_still(folder: Path) -> Iterator[bool]:
    """Keep coordinators from starting here. Yields False if one is running already."""
    with opened(folder) as descriptor:
        yield _try_lock(descriptor, fcntl.LOCK_SH)


@contextmanager
def released(lock: threading.Lock) -> Iterator[None]:
    """Let other threads have a lock that this one holds, for a while."""
    lock.release()
    try:
        yield
    finally:
        lock.acquire()


@contextmanager
def opened(folder: Path) -> Iterator[int]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def _try_lock(descriptor: int, kind: int) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
