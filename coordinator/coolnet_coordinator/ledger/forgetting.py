"""Forgetting on request, which takes a place in the order of events.

Open predictions are closed first. Then the request is journalled and applied, and a checkpoint
overwrites the journal. After a crash, the replay of the request brings that checkpoint about.
"""

import hashlib

import msgspec
import numpy as np

from coolnet_common.errors import InputError
from coolnet_common.model.selection import Selection
from coolnet_common.problem.listing import constrained_names
from coolnet_coordinator.ledger.ledger import Ledger
from coolnet_coordinator.sharing.records import Forget


def forget(ledger: Ledger, patterns: list[list[str]], call_id: str = "") -> list[bool]:
    """Remove the tasks of a `Selection`, and return for each pattern whether any was known.

    A repeat of a recent call, with its id, removes nothing more and gets the same answer.
    """
    # The id itself is not kept, so without it no name can be tried against this digest.
    call_id = call_id and hashlib.sha256(msgspec.json.encode([call_id, patterns])).hexdigest()
    with ledger.order_lock:
        ledger.catch_up()
        if (known := ledger.tally.forgets.get(call_id)) is None:
            selection, space = Selection(ledger.problem.tasks, patterns), ledger.rounds.space
            for name in sorted(constrained_names(ledger.problem)):
                if selection.has([name]):
                    raise InputError(
                        f"{name!r} cannot be forgotten, as the structure's edges or constraints "
                        "name it; nothing was forgotten"
                    )
            selection.among(space.names, space.unit_codes(np.arange(space.size)))
            for batch in map(ledger.waiting.unpack, ledger.waiting.batches):
                selection.among(batch.names, batch.codes)
            ledger.store.close_offers(selection.has)
            ledger.record(Forget(patterns, call_id, known := bytes(selection.met())))
        ledger.store.erase()
        return list(map(bool, known))
