"""The client of a cluster."""

import os
import secrets
import threading
from typing import Self

from coolnet._api.backends.remote import Remote
from coolnet._api.following import Following
from coolnet_common.arrays import Floats
from coolnet_common.errors import CoolnetError, InputError
from coolnet_common.model.encodings import ChangedError, encoding_of
from coolnet_common.model.events import Batch
from coolnet_common.problem.schema import Problem
from coolnet_common.rpc.address import DEFAULT_ADDRESS, Address
from coolnet_common.rpc.credentials import Credentials
from coolnet_coordinator.ledger.locks import Gate


class Client(Following):
    """A connection to a coordinator, with the verbs of `Model`. Threads may share one.

    While the cluster is unavailable, a call is repeated for `wait` seconds and still counts once.
    After that it raises `UnavailableError`.
    """

    _backend: Remote

    def __init__(
        self,
        coordinator: str = DEFAULT_ADDRESS,
        *,
        credentials: str | os.PathLike[str] | None = None,
        wait: float = 30.0,
    ) -> None:
        self._backend = Remote(Address.parse(str(coordinator)), Credentials.load(credentials), wait)
        self._lock, self._gate = threading.Lock(), Gate()
        self._columns = self._backend.encoder.columns
        self._begin_stream()

    def close(self) -> None:
        self._backend.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _renew(self, problem: Problem) -> bool:
        if encoding_of(latest := self._backend.glance()) != self._backend.encoding:
            with self._gate.alone():
                self._backend.adopt(latest)
        return encoding_of(problem) != self._backend.encoding

    def _begin_stream(self) -> None:
        self._stream, self._sent = f"client:{secrets.token_hex(12)}", 0

    def _feed(self, batch: Batch) -> list[Floats]:
        new_names, size = self._backend.check(batch), None
        if len(batch) > 1 and new_names and not self._backend.has_room(new_names):
            size = len(batch)  # only the coordinator can tell, and it refuses a batch as a whole
        with self._lock:
            predictions: list[Floats] = []
            try:
                for part in self._backend.feed(batch, self._stream, self._sent, size):
                    predictions.append(part)
            except BaseException as error:
                self._begin_stream()  # how much of this one arrived is unknown
                if predictions and isinstance(error, InputError | ChangedError):
                    learned = sum(map(len, predictions))
                    raise CoolnetError(f"{error}; the first {learned:,} were learned") from None
                raise
            self._sent += len(batch)
            return predictions
