"""The gRPC transport: learners in other processes.

Of n learners, number z mod n hosts task z, in slot z div n. A learner is sent a row only when it
is about to step it and holds another version. So learners with nothing new are left alone, and
rebuilding a lost shard needs no special path: nobody holds its rows, and they are sent as needed.
"""

import math
import threading
from typing import NamedTuple

import numpy as np

from coolnet_common.arrays import Floats, Ints, distinct, pack_floats, pack_ints, unpack_floats
from coolnet_common.errors import InputError, UnavailableError
from coolnet_common.limits import CHUNK_BYTES, WORK_PER_CALL
from coolnet_common.model.events import Events
from coolnet_common.model.rules import rule_of
from coolnet_common.model.rules.base import LOWER
from coolnet_common.problem.schema import Problem
from coolnet_coordinator.cluster.held import HeldRows
from coolnet_coordinator.cluster.link import Link, LinkError
from coolnet_coordinator.cluster.membership import Membership
from coolnet_coordinator.ledger.locks import released
from coolnet_proto.v1.learner_pb2 import Steps

_ATTEMPTS = 20  # at one run of steps; each failed attempt costs a learner its session


class _Sent(NamedTuple):
    link: Link
    events: Ints  # their places in the run
    tasks: Ints  # ascending


class RemoteLearners:
    """`rows_lock` must be held by whoever calls `run`, which lets readers in while it waits."""

    def __init__(self, problem: Problem, membership: Membership, rows_lock: threading.Lock) -> None:
        self.bytes = 0  # sent and received
        self._membership, self._rows_lock = membership, rows_lock
        self._rule = rule_of(problem)
        row_size = len(self._rule.first_row)
        self._row_bytes = 8 * row_size + 4
        self._event_bytes = max(8 * len(problem.features) + 16, 8 * self._rule.outputs)
        self._most_events = WORK_PER_CALL // row_size
        self._members: tuple[Link, ...] = ()
        self._held = HeldRows(problem.tasks.capacity, row_size)

    def capacity(self, tasks: int) -> int:
        """As many events as fit in a message, with every row that they may need."""
        with_all_rows = (CHUNK_BYTES - tasks * self._row_bytes) // self._event_bytes
        with_a_row_each = CHUNK_BYTES // (self._event_bytes + self._row_bytes)
        return min(max(with_all_rows, with_a_row_each), self._most_events)

    def run(self, rows: Floats, events: Events, share: bool, forecasts: Floats) -> None:
        for _ in range(_ATTEMPTS):
            with released(self._rows_lock):
                shared = self._attempt(rows, events, share, forecasts)
            if shared is not None:
                for tasks, new_rows in shared:
                    rows[tasks] = new_rows
                    self._held.note(tasks, new_rows)
                return
        raise UnavailableError("its learners keep failing; see their logs")

    def release(self) -> None:
        """A learner that is lost meanwhile wipes its rows when it joins again."""
        self._held.forget()
        with released(self._rows_lock):
            for link in self._membership.members:
                try:
                    link.begin()
                    link.reply()
                except LinkError as error:
                    self._membership.drop(link, str(error))

    def _attempt(
        self, rows: Floats, events: Events, share: bool, forecasts: Floats
    ) -> list[tuple[Ints, Floats]] | None:
        """Return what the learners share, or None if one was lost and all must start again."""
        members = self._membership.require()
        if members is not self._members:
            self._members = members
            self._held.forget()
        owners = events.tasks % len(members)
        requests = [
            self._send(members[owner], rows, events, np.flatnonzero(owners == owner), share)
            for owner in distinct(owners).tolist()
        ]
        shared = []
        for link, places, tasks in requests:
            try:
                reply = link.reply()
                forecasts[places, 0] = unpack_floats(reply.predictions, len(places))
                if reply.spreads:
                    forecasts[places, 1] = unpack_floats(reply.spreads, len(places))
                else:
                    forecasts[places, 1] = self._spreads(rows, events, places)
                if self._rule.has_intervals:
                    forecasts[places, LOWER:] = unpack_floats(reply.intervals, len(places), 2)
                shared.append((tasks, unpack_floats(reply.rows, len(tasks), rows.shape[1])))
                self.bytes += reply.ByteSize()
            except (LinkError, InputError) as error:
                self._membership.drop(link, str(error))
        return shared if len(shared) == len(requests) else None

    def _spreads(self, rows: Floats, events: Events, places: Ints) -> Floats:
        """A learner of the first release sends none. They shape intervals, but no weight."""
        forecasts = np.empty((len(places), 2))
        self._rule.forecast(rows, events.tasks[places], events.features[places], forecasts)
        return forecasts[:, 1]

    def _send(self, link: Link, rows: Floats, events: Events, places: Ints, share: bool) -> _Sent:
        own = events.tasks[places]
        tasks = distinct(own)
        stale = self._held.stale(tasks, rows[tasks])
        count = len(self._members)
        steps = Steps(
            slots=pack_ints(own // count),
            features=pack_floats(events.features[places]),
            targets=pack_floats(events.targets[places]),
            served=None if math.isnan(events.served) else events.served,
            round_follows=share and bool(places[-1] == len(events.tasks) - 1),
        )
        self.bytes += link.send(pack_ints(stale // count), pack_floats(rows[stale]), steps)
        return _Sent(link, places, tasks)
