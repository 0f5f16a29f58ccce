"""Carrying a whole state to a changed problem. The original is only read."""

import threading
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from coolnet_common.arrays import Ints, pack_floats, pack_ints, unpack_ints, view_floats
from coolnet_common.errors import InputError, listed
from coolnet_common.model.encodings import Recoder
from coolnet_common.model.rules.cells import Carry
from coolnet_common.model.tasks import TaskSpace
from coolnet_common.problem.changes import Change
from coolnet_common.problem.listing import abridged
from coolnet_common.problem.schema import Problem
from coolnet_coordinator.holdings import Holdings, RoundsState
from coolnet_coordinator.ledger.files import load_store
from coolnet_coordinator.ledger.ledger import Ledger
from coolnet_coordinator.ledger.lineage import former, recoded_offer
from coolnet_coordinator.ledger.records import Waiting
from coolnet_coordinator.rounds import Learners
from coolnet_coordinator.sharing.base import SharingRounds
from coolnet_coordinator.sharing.coordinator import CoordinatorRounds
from coolnet_coordinator.sharing.records import Roster, SiteState
from coolnet_coordinator.sharing.serials import pack_serials


class Migrated(NamedTuple):
    ledger: Ledger  # its store is in memory, and whole
    changes: list[str]


def migrate(path: Path, new: Problem, learners: Callable[[Problem], Learners]) -> Migrated:
    store, old = load_store(path, None)
    if isinstance(getattr(store.checkpoint(), "sharing", None), SiteState):
        raise InputError(f"{path} is a site's; migrate its coordinator's, and the site will follow")
    if old.structure.projection != new.structure.projection:  # a file never causes an import
        _require_none(path, Change(old, {}, new).refused)
    ledger = Ledger(old, store, learners(old), threading.Lock())
    ledger.catch_up()
    old, new = ledger.problem, abridged(new, ledger.problem, ledger.tally.unlisted)
    change, rounds = Change(old, ledger.levels.admitted(), new), ledger.rounds
    space = _space(rounds.space, new) if old.tasks.crossed == new.tasks.crossed else None
    _require_none(path, change.refused + _lacking_room(old, space, new))
    assert space is not None

    recode, saved = Recoder(old, new), ledger.snapshot()
    sources = rounds.space.locate(space.names, space.parts)  # K or more for a task that is new
    saved.new_names, saved.new_levels = space.admitted(), change.late
    units = rounds.space.find_units(space.spell(np.arange(space.size)))  # -1 for one that is new
    saved.rounds = _rounds(rounds, space, sources, units, Carry(old, new, change.sources), new)
    if rounds.expiry:
        saved.rounds.expiry = rounds.expiry.save(units)
        saved.rounds.expiry.due *= old.expiry == new.expiry  # or a sweep comes first
    saved.waiting = [_waiting(ledger, recode, each) for each in saved.waiting]
    saved.formers = [*saved.formers, former(old, change.sources)]
    if isinstance(saved.sharing, Roster) and not new.tasks.crossed:
        numbers = space.parts_of(rounds.space.names, np.arange(rounds.space.size)).tolist()
        _renumber(saved.sharing, numbers, sources, old, new)
        assert isinstance(rounds, CoordinatorRounds)
        units[units < 0] = np.arange(rounds.space.size, space.size)
        saved.sharing.serials = pack_serials(rounds.serials.of(units))
    store.compact(saved, new, partial(recoded_offer, recode))
    del ledger, rounds, saved
    ledger = Ledger(new, store, learners(new), threading.Lock())
    ledger.checkpoint()  # which first learns the events that waited for a higher limit
    return Migrated(ledger, change.made)


def _require_none(path: Path, refused: list[str]) -> None:
    if refused:
        raise InputError(
            f"what {path} has learned cannot be carried over these changes, so give each key the "
            "value that it had:" + "".join(f"\n  {line}" for line in refused)
        )


def _space(old: TaskSpace, new: Problem) -> TaskSpace | None:
    """The new problem's listed names, and then all others that are known."""
    space, names = TaskSpace(new.tasks), set(new.tasks.names)
    if space.arity != old.arity:
        return None
    space.admit(old.admitted() if new.tasks.crossed else [n for n in old.names if n not in names])
    return space


def _lacking_room(old: Problem, space: TaskSpace | None, new: Problem) -> list[str]:
    if space is None or space.size <= space.limit:
        return []
    if not new.tasks.limit:
        return [f"tasks.names: lacks {listed(space.admitted())}, and no tasks.limit admits others"]
    was = old.tasks.limit or "not set"
    return [f"tasks.limit: was {was}, is {space.limit}, and must be at least {space.size}"]


def _rounds(
    old: SharingRounds, space: TaskSpace, sources: Ints, units: Ints, carry: Carry, new: Problem
) -> RoundsState:
    saved, fresh = old.save(), Holdings(new, nullcontext)
    common = carry.common(old.rule.common, sources)
    rows = np.empty((len(space), len(fresh.rule.first_row)))
    for block in old.blocks(len(space)):
        rows[block] = carry.rows(old.read(sources[block]))
    changed = space.locate(old.space.names, old.space.codes(unpack_ints(saved.changed)))
    if not new.structure.has_triangles:  # the others remember nothing that a prediction needs
        saved.structure = fresh.save().structure
    elif space.names != old.space.names:
        saved.structure = old.renumbered_structure(sources, units)
    saved.rows, saved.common = view_floats(rows), pack_floats(common)
    return replace(saved, changed=pack_ints(changed))


def _waiting(ledger: Ledger, recode: Recoder, waiting: Waiting) -> Waiting:
    """With a limit of 0 it is tried again, since its tasks may now be listed."""
    batch = recode.batch(ledger.waiting.unpack(waiting))
    return replace(waiting, limit=0, features=pack_floats(batch.features), levels=batch.levels)


def _renumber(
    roster: Roster, numbers: list[int], sources: Ints, old: Problem, new: Problem
) -> None:
    """`numbers` has the new number of each old name."""
    owners = unpack_ints(roster.owners)
    roster.owners = pack_ints(np.append(owners, 0)[sources.clip(max=len(owners))])
    for member in roster.members:
        used = (numbers[name] for name in [*range(len(old.tasks.names)), *member.uses])
        member.uses = [name for name in used if name >= len(new.tasks.names)]
