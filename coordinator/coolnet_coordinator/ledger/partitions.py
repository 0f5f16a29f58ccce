"""Who reads each partition of a topic, and how far. Owners are hearsay, kept only in memory."""

import time
from collections.abc import Mapping

from coolnet_common.model.events import Position
from coolnet_common.model.partitions import offset_of, partition_of, partition_stream
from coolnet_common.model.results import PartitionStatus
from coolnet_coordinator.sharing.records import Owned, Reading

# A site that is silent for this long beyond its next sync owns nothing any more, and a partition
# that has had no owner for this long is past any rebalance.
PATIENCE_SECONDS = 30.0
_MOST_PARTITIONS = 10_000  # their status must fit in a message

_Key = tuple[str, int]


class Owners:
    """Any thread may ask for the `status`."""

    def __init__(self) -> None:
        # For each partition the last site that claimed it, if any, and until when that holds.
        self._claims: dict[_Key, tuple[str | None, Owned, float]] = {}

    def hear(self, site: str, reading: Reading) -> None:
        now, owned = time.monotonic(), {each.partition: each for each in reading.owned}
        for partition in range(min(reading.partitions, _MOST_PARTITIONS)):
            key = reading.topic, partition
            if partition in owned:
                self._claims[key] = site, owned[partition], now + reading.seconds + PATIENCE_SECONDS
            elif key not in self._claims or self._claims[key][0] == site:
                self._claims[key] = None, Owned(partition), now + PATIENCE_SECONDS

    def status(self, streams: Mapping[str, Position]) -> list[PartitionStatus]:
        claims, now, found = self._claims.copy(), time.monotonic(), []
        read = filter(None, map(partition_of, [s for s in list(streams) if s.startswith("kafka:")]))
        for topic, partition in sorted({*claims, *read})[:_MOST_PARTITIONS]:
            site, owned, until = claims.get((topic, partition), (None, Owned(partition), now))
            if now > until:
                trouble = f"no site reads {topic}, partition {partition}; are all of them stopped, "
                trouble += "or does another program use their consumer group?"
                site, owned = None, Owned(partition, trouble=trouble)
            position = streams.get(partition_stream(topic, partition), Position())
            found.append(partition_status(topic, site, owned, position.bookmark))
        return found


def partition_status(
    topic: str, site: str | None, owned: Owned, bookmark: bytes
) -> PartitionStatus:
    offset = offset_of(bookmark)
    return PartitionStatus(
        topic=topic,
        partition=owned.partition,
        owner=site,
        offset=offset,
        lag=None if owned.end is None else max(owned.end - offset, 0),
        skipped_rows=owned.skipped_rows,
        trouble=owned.trouble and owned.trouble[:300],
    )
