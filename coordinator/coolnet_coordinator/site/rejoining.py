"""Starting again from the coordinator's rows and places, and keeping every event that can be kept.

One path serves an empty folder, an old copy of a folder, a partition that another site has read on,
and a coordinator that was restored from a backup. Nothing is written before its last step, which is
one commit, so a crash leaves the site as it was.

Each stream's events before the coordinator's place are counted or given up, so none counts twice.
Of those after it, the site has kept the unshared ones. If that is not all of them, a stream that
can be read again is set back to that place, and any other goes on without the rest.
"""

import math
from collections import Counter
from functools import partial
from typing import NamedTuple

from coolnet_common.errors import listed
from coolnet_common.model.encodings import Recoder
from coolnet_common.model.events import Batch, Position
from coolnet_common.model.partitions import GROUP
from coolnet_common.model.selection import Selection
from coolnet_coordinator.ledger.lineage import recoded_offer
from coolnet_coordinator.ledger.store import id_parts
from coolnet_coordinator.sharing.records import CopyError, Head, Place, Roll, Standing
from coolnet_coordinator.sharing.unshared import Origin
from coolnet_coordinator.site.ledger import SiteLedger


class Account(NamedTuple):
    """For the user: how many acknowledged events are known to be lost, and all else to know."""

    lost: int
    text: str


class _Run(NamedTuple):
    origin: Origin
    batch: Batch
    served: float = math.nan


def last_counted(ledger: SiteLedger) -> Head:
    head, outbox = ledger.rounds.head, ledger.rounds.outbox
    return Head(head.name, head.folder, head.number - 1, outbox.previous) if outbox else head


def is_copy(ledger: SiteLedger, standing: Standing) -> bool:
    """Whether another copy of the folder has shared since. Raises if there is then no way back."""
    former, theirs = last_counted(ledger), standing.former
    copy = theirs != former and theirs.number >= max(former.number, 1)
    if copy and not (standing.placed and ledger.rounds.hold_back == 1):
        raise CopyError(
            f"the site {former.name!r} has shared from another copy of this folder, which is an "
            "old backup, or runs twice. That copy did not tell where its streams stood, so there "
            "is no knowing which events it has shared. Start this site on an empty folder"
        )
    return copy


def rejoin(
    ledger: SiteLedger, fresh: SiteLedger, standing: Standing, copy: bool, roll: Roll | None
) -> Account:
    """Carry what can be kept over to `fresh`, which has the coordinator's rows, and become that."""
    with ledger.order_lock:
        old, theirs = ledger.rounds, standing.places
        runs, placed = _unshared(ledger, theirs), standing.placed and old.hold_back == 1
        places, again, lost = _settle(ledger, runs, theirs, placed)
        if not placed:
            lost = max(old.counted - standing.former_events, 0)
            lost += max(old.uncounted + ledger.waiting.events - _count(runs), 0)

        def wanted(origin: Origin) -> bool:
            stream, after = origin
            if stream and after >= theirs.get(stream, Place()).events:
                return stream not in again
            # The coordinator's place has passed these events, or they have no stream. They are
            # still uncounted if this folder's own shares left them out, as held back or declined.
            return not copy and (not stream or after < ledger.agreed(stream).events)

        if roll and roll.erased:
            forgotten = Selection(ledger.problem.tasks, ledger.departed(roll)[0])
            ledger.store.close_offers(forgotten.has)
            runs = [run._replace(batch=forgotten.others(run.batch)) for run in runs]
        recode = Recoder(ledger.problem, fresh.problem)
        for run in (kept := [run for run in runs if len(run.batch) and wanted(run.origin)]):
            fresh.relearn(run.origin, recode.batch(run.batch), run.served)
        fresh.tally.totals, fresh.tally.dates = ledger.tally.totals, ledger.tally.dates
        fresh.rounds.intervals.state = old.intervals.state
        for stream, place in places.items():
            position = ledger.tally.streams.get(stream, Position())  # which has its losses too
            fresh.tally.streams[stream] = (
                position if Place.of(position) == place else place.position()
            )
            if (start := theirs.get(stream, Place())) != place:
                fresh.rounds.unshared.starts[stream] = start
        if copy:
            _close_inherited_ids(ledger)
        ledger.become(fresh, partial(recoded_offer, recode))
        ledger.declined = ledger.declined[:0]
    return _account(standing, old.joined and not copy, _count(kept), again, lost)


def _unshared(ledger: SiteLedger, places: dict[str, Place]) -> list[_Run]:
    def marks(stream: str) -> tuple[int, int]:
        return places.get(stream, Place()).events, ledger.agreed(stream).events

    space, runs = ledger.rounds.space, []
    for origin, (tasks, features, targets, served) in ledger.rounds.unshared.runs(marks):
        batch = Batch(space.names, space.codes(tasks), features, targets)
        runs.append(_Run(origin, batch.compact(), served))
    return runs + [
        _Run(each.origin, ledger.waiting.unpack(each)) for each in ledger.waiting.batches
    ]


def _count(runs: list[_Run]) -> int:
    return sum(len(run.batch) for run in runs)


def _settle(
    ledger: SiteLedger, runs: list[_Run], theirs: dict[str, Place], placed: bool
) -> tuple[dict[str, Place], dict[str, int], int]:
    """Where each stream goes on, how many events some must give again, and how many are lost."""
    at_hand = Counter[str]()
    for (stream, index), batch, _ in runs:
        at_hand[stream] += len(batch) * (index >= theirs.get(stream, Place()).events)
    places, again, lost = dict(theirs), {}, 0
    for stream in [name for name in ledger.tally.streams if not name.startswith(GROUP)]:
        mine, there = ledger.place(stream), theirs.get(stream, Place())
        ahead = max(mine.events - there.events, 0)
        whole = at_hand[stream] == ahead and there == ledger.agreed(stream)
        if placed and not whole and (mine.bookmark or mine.finished):
            places[stream], again[stream] = there, ahead
        else:
            places[stream] = mine if mine.events >= there.events else there
            lost += max(ahead - at_hand[stream], 0)
    return places, again, lost


def _close_inherited_ids(ledger: SiteLedger) -> None:
    """The other copy may have learned their outcomes."""
    store = ledger.store
    while (oldest := store.oldest_offer()) and id_parts(oldest[0])[0] <= ledger.last_inherited:
        store.replace_offer(oldest[0], None)


def _account(
    standing: Standing, same: bool, kept: int, again: dict[str, int], lost: int
) -> Account:
    """If another folder than this `same` one shared last, its unshared events are lost too."""
    parts = []
    if not same and standing.events:
        lost += standing.unshared_events
        parts.append(
            f"this site goes on from the {standing.events:,} events that the coordinator has of "
            "its name. Any that an earlier folder learned after its last share are lost, unless "
            "they are read again from a file or a topic"
        )
        if not standing.placed:
            parts.append(
                "that folder did not tell where its streams stood, so a file or a topic that it "
                "has read would count twice"
            )
    parts += [f"{lost:,} acknowledged events are known to be lost"] * bool(lost)
    parts += [f"{kept:,} unshared events were kept"] * bool(kept)
    if behind := [stream for stream, count in again.items() if count]:
        parts.append(
            f"{sum(again.values()):,} events of {listed(behind)} must be read again, which "
            "`cool replay` does if it is still running, or is run again"
        )
    return Account(lost, "; ".join(parts))
