"""The problems that a state was migrated from, and the records that were made under them."""

import hashlib
import math
import time
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from coolnet_common.arrays import pack_floats, unpack_floats
from coolnet_common.model.encodings import Recoder
from coolnet_common.model.rules import rule_of
from coolnet_common.model.rules.cells import Carry
from coolnet_common.problem.file import encode_problem
from coolnet_common.problem.listing import outline
from coolnet_common.problem.schema import Problem
from coolnet_coordinator.ledger.records import Former, Offer
from coolnet_coordinator.sharing.records import Share


def problem_digest(problem: Problem) -> bytes:
    """The same after tasks.limit is raised, as that changes no result."""
    unlimited = replace(problem, tasks=replace(problem.tasks, limit=None))
    return hashlib.sha256(encode_problem(unlimited)).digest()


def former(problem: Problem, sources: Sequence[int] = ()) -> Former:
    """It names no task, so that one can still be forgotten."""
    return Former(problem_digest(problem), outline(problem), list(sources))


def recoded_offer(recode: Recoder, offer: Offer) -> Offer:
    """If the [feedback] table is new, the wait for its outcome begins now."""
    if offer.due == math.inf and (feedback := recode.new.feedback) and feedback.wait_seconds:
        offer = replace(offer, due=time.time() + feedback.wait_seconds)
    features, levels = recode(unpack_floats(offer.features)[None], offer.levels)
    return replace(offer, features=pack_floats(features), levels=levels)


def carried_share(share: Share, formers: Sequence[Former], problem: Problem) -> Share:
    """A share that was cut under the first of these problems, as a gain under the present one."""
    rule = rule_of(formers[0].problem)
    sharing, tasks = rule.sharing(), len(share.tasks) // (4 * len(problem.tasks.columns))
    size, shared = sharing.own(rule.first_row[None]).size, len(sharing.common()) * sharing.pools
    later, fields = [*(each.problem for each in formers[1:]), problem], dict[str, bytes]()
    for side in ("before", "after"):
        own = unpack_floats(getattr(share, side), tasks, size)
        common = unpack_floats(getattr(share, f"common_{side}"), shared)
        for old, new in zip(formers, later, strict=True):
            with np.errstate(all="ignore"):  # the result is checked as any share is
                own, common = Carry(old.problem, new, old.sources).parts(own, common)
        fields |= {side: pack_floats(own), f"common_{side}": pack_floats(common)}
    return replace(share, **fields)
