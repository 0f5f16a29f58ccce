"""How many events to send at once."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

_BATCH_SECONDS = 0.5  # long enough to hide the overhead, short enough for progress and Ctrl-C


class Pace:
    def __init__(self) -> None:
        self._size = 256

    def size(self, stated: int | None, capacity: int) -> int:
        return min(stated or self._size, capacity)

    @contextmanager
    def timing(self, events: int, capacity: int) -> Iterator[None]:
        began = time.perf_counter()
        yield
        if events:
            fitting = int(events * _BATCH_SECONDS / (time.perf_counter() - began))
            self._size = max(1, min(fitting, 4 * self._size, capacity))
