"""Where reading goes on, once it is in doubt whether a topic is as it was left."""

import time
from collections import Counter
from functools import partial

import structlog
from msgspec.structs import replace

from coolnet._tables.feeds.broker import Broker
from coolnet._tables.feeds.trail import DENSE, Comparison, Mark, compare
from coolnet_common.errors import InputError, UnavailableError

_RECHECK_SECONDS = 30.0  # for a partition that seems not to have moved


class Continuity:
    """`removed` counts each partition's offsets that retention took before they were read."""

    def __init__(self, broker: Broker, topic: str) -> None:
        self._broker, self._topic = broker, topic
        self.removed = Counter[int]()
        self._short: dict[int, tuple[object, float, Comparison]] = {}

    def settle(self, marks: dict[int, Mark], topic_id: str) -> dict[int, Mark]:
        """Return the marks from which to go on, of those partitions for which that is clear."""
        found: dict[int, tuple[int, int, Comparison]] = {}
        for partition, mark in marks.items():
            try:
                found[partition] = self._compare(partition, mark, topic_id)
            except UnavailableError:
                self._broker.warn(f"{self._topic}, partition {partition} does not answer")
        ids = {mark.topic_id for mark in marks.values()}
        renewed, same = bool(topic_id and ids - {"", topic_id}), bool(topic_id and topic_id in ids)
        if not same and all(each.agrees is None for *_, each in found.values()):
            if renewed and not any(high for _, high, _ in found.values()):
                self._broker.warn(f"{self._topic} was made anew, and is empty so far")
                return {}
            if renewed or any(each.differs is not None for *_, each in found.values()):
                raise InputError(
                    f"{self._topic} holds none of the messages that were learned from it, at their "
                    "offsets; if the topic was made anew, a new --name (at a site, --read-as) "
                    "learns it from its start"
                )
        elif renewed:
            self._broker.warn(
                f"{self._topic} was made anew, but with messages that were learned, which are "
                "passed over"
            )
        settled = {
            each: self._go_on(each, marks[each], low, what)
            for each, (low, _, what) in found.items()
        }
        return {each: replace(mark, topic_id=topic_id) for each, mark in settled.items() if mark}

    def _compare(self, partition: int, mark: Mark, topic_id: str) -> tuple[int, int, Comparison]:
        low, high = self._broker.watermarks(self._topic, partition)
        state = low, high, topic_id, mark.offset
        before, due, comparison = self._short.get(partition, (None, 0.0, Comparison()))
        if state != before or time.monotonic() > due:
            comparison = compare(
                mark, low, partial(self._broker.look, self._topic, partition, high)
            )
            if comparison.short:
                self._short[partition] = state, time.monotonic() + _RECHECK_SECONDS, comparison
        return low, high, comparison

    def _go_on(self, partition: int, mark: Mark, low: int, found: Comparison) -> Mark | None:
        name, log = f"{self._topic}, partition {partition}", structlog.get_logger()
        if found.differs is not None:
            known_from = max(mark.offset - DENSE, 0) if mark.steps else mark.offset
            first = low if found.agrees is None else found.agrees + 1
            start = first if first >= known_from else found.differs
            log.warning(
                f"{name}: the brokers have lost the messages at offsets {start} to "
                f"{mark.offset - 1}, which stay learned; going on with those now in their place"
                + f". Any that are new at {first} to {start - 1} are passed over"
                * (first < start)
            )
            return mark.at(start)
        if found.short:  # a new leader may yet catch up, and until then there is nothing to read
            self._broker.warn(
                f"{name} has lost its last messages before offset {mark.offset}; waiting for more"
            )
            return None
        if low > mark.offset:
            self.removed[partition] += low - mark.offset
            log.warning(
                f"{name}: the messages at offsets {mark.offset} to {low - 1} were removed before "
                "they were read"
            )
            return mark.at(low)
        return mark
