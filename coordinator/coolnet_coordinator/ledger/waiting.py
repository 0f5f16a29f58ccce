"""Events that wait for a higher tasks.limit, so that neither they nor the others are held up."""

from collections import deque

from msgspec.structs import replace

from coolnet_common.arrays import Bools, pack_floats, pack_ints, unpack_floats, unpack_ints
from coolnet_common.errors import InputError
from coolnet_common.model.events import Batch
from coolnet_common.model.selection import Selection
from coolnet_common.model.tasks import TaskSpace
from coolnet_coordinator.ledger.records import Waiting, seal

MOST_BYTES = 64 << 20  # they are held in memory, and written with every checkpoint
_BATCH_BYTES = 512  # that a batch counts for beside its record, as each takes a commit to resume


class WaitingRoom:
    """Batches leave in the order they came, so each task's events keep theirs."""

    def __init__(self, space: TaskSpace) -> None:
        self.batches: deque[Waiting] = deque()
        self.events = self._bytes = 0
        self._space = space

    @property
    def due(self) -> bool:
        """Whether the limit has been raised, or a task forgotten, since the first batch came."""
        return bool(self.batches) and self.batches[0].limit < self._space.limit

    def split(self, batch: Batch, past: Bools) -> tuple[Batch, Waiting | None]:
        """Return the events that can be learned now, and those `past` the limit."""
        if not past.any():
            return batch, None
        late = batch.take(past).compact()
        packed = pack_ints(late.codes), pack_floats(late.features), pack_floats(late.targets)
        return batch.take(~past), Waiting(self._space.limit, late.names, *packed, late.levels)

    def require_room(self) -> None:
        if self._bytes >= MOST_BYTES:
            raise InputError(
                f"{self.events:,} events wait for a tasks.limit above {self._space.limit:,}, and "
                "no more can be stored; raise it, or drop further ones with --skip-new-tasks"
            )

    def unpack(self, waiting: Waiting) -> Batch:
        targets = unpack_floats(waiting.targets)
        codes = unpack_ints(waiting.codes, len(targets), self._space.arity)
        features = unpack_floats(waiting.features)
        features = features.reshape(len(targets), len(features) // len(targets))
        return Batch(waiting.names, codes, features, targets, waiting.levels)

    def add(self, waiting: Waiting) -> None:
        self.batches.append(waiting)
        self._count(waiting, 1)

    def drop(self, selection: Selection) -> None:
        """Drop these tasks' events. The others become due, as there may be room for them now."""
        for waiting in list(self.batches):
            self.remove_first()
            batch = self.unpack(waiting)
            if rest := self.split(batch, ~selection.among(batch.names, batch.codes))[1]:
                self.add(replace(rest, limit=0, origin=waiting.origin))

    def remove_first(self) -> None:
        self._count(self.batches.popleft(), -1)

    def _count(self, waiting: Waiting, sign: int) -> None:
        self.events += sign * (len(waiting.targets) // 8)
        self._bytes += sign * (len(seal(waiting)) + _BATCH_BYTES)
