"""The state of an embedded model: plain objects, which can be copied and pickled."""

import math
import os
import threading
from array import array
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from coolnet_common.problem.schema import Problem
from coolnet_coordinator.ledger.records import Checkpoint, Entry, Offer, seal, unseal
from coolnet_coordinator.ledger.store import (
    SECRET_BYTES,
    Issued,
    Recode,
    Store,
    id_parts,
    unknown_id,
)

_PAGE_IDS = 1024


class _Page:
    """The ids of a run of numbers. One that is answered keeps only its secret and its expiry."""

    def __init__(self) -> None:
        self.secrets = array("Q", [0]) * _PAGE_IDS
        self.expiries = array("d", [-math.inf]) * _PAGE_IDS
        self.open: dict[int, Offer] = {}
        self.due = math.inf  # nothing here needs forgetting before then

    def secret(self, slot: int) -> str:
        return self.secrets[slot].to_bytes(SECRET_BYTES).hex()


class MemoryStore(Store):
    """It adds nothing to the journal it began with, as no crash could leave one to replay.

    So only just after `compact` does it hold all that its ledger has learned.
    """

    def __init__(
        self,
        problem: Problem,
        sealed_checkpoint: bytes | bytearray = b"",
        journal: Iterable[Entry] = (),
        issued: Iterable[Issued] = (),
    ) -> None:
        self.problem, self.sealed_checkpoint = problem, sealed_checkpoint
        self._journal = list(journal)
        self._pages: dict[int, _Page] = {}
        self._oldest = 0  # no page before this one has an open offer
        self._recent: tuple[str, _Page | None, int] = ("", None, 0)  # spares parsing an id again
        self._lock = threading.Lock()
        for number, secret, expires, offer in issued:
            self._keep(number, bytes.fromhex(secret), expires, offer)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def checkpoint(self) -> Checkpoint | None:
        return unseal(self.sealed_checkpoint, Checkpoint) if self.sealed_checkpoint else None

    def journal(self) -> Iterator[Entry]:
        return iter(self._journal)

    def append(self, entry: Entry, settles: str | None) -> None:
        if settles:
            self.replace_offer(settles, None)

    def compact(
        self, checkpoint: Checkpoint, problem: Problem | None = None, recode: Recode | None = None
    ) -> None:
        self.problem = problem or self.problem
        self.sealed_checkpoint, self._journal = seal(checkpoint), []
        if recode:
            for page in self._pages.values():
                page.open = {slot: recode(offer) for slot, offer in page.open.items()}

    def add_offer(self, offer: Offer, expires: float) -> str:
        self._require_room()
        secret = os.urandom(SECRET_BYTES)  # not drawn ahead, or a forked copy would repeat it
        with self._lock:
            number = self.last_number + 1
            offer_id = f"{number}-{secret.hex()}"
            self._recent = offer_id, self._keep(number, secret, expires, offer), number % _PAGE_IDS
        return offer_id

    def offer(self, offer_id: str, now: float) -> Offer | None:
        with self._lock:
            page, slot = self._find(offer_id)
            if not page or page.expiries[slot] <= now:
                raise unknown_id(offer_id)
            return page.open.get(slot)

    def oldest_offer(self) -> tuple[str, Offer] | None:
        with self._lock:
            while self.open_offers:
                if (page := self._pages.get(self._oldest)) and page.open:
                    slot, offer = next(iter(page.open.items()))
                    return f"{self._oldest * _PAGE_IDS + slot}-{page.secret(slot)}", offer
                self._oldest += 1
        return None

    def replace_offer(self, offer_id: str, offer: Offer | None) -> None:
        with self._lock:
            page, slot = self._find(offer_id)
            if page and slot in page.open and offer:
                page.open[slot] = offer
            elif page and page.open.pop(slot, None) is not None:
                self.open_offers -= 1

    def expire_offers(self, now: float) -> None:
        with self._lock:
            self._recent = "", None, 0
            for key, page in [item for item in self._pages.items() if item[1].due <= now]:
                for slot in [slot for slot in page.open if page.expiries[slot] <= now]:
                    page.expiries[slot] = -math.inf  # or an earlier `now` would find it answered
                    del page.open[slot]
                    self.open_offers -= 1
                last = max(page.expiries)
                page.due = min((page.expiries[slot] for slot in page.open), default=last)
                if last <= now:
                    del self._pages[key]

    def close_offers(self, chosen: Callable[[list[str]], bool]) -> None:
        with self._lock:
            for page in self._pages.values():
                for slot in [slot for slot, offer in page.open.items() if chosen(offer.task)]:
                    del page.open[slot]
                    self.open_offers -= 1

    def issued(self) -> Iterator[Issued]:
        with self._lock:
            pages = list(self._pages.items())
        for key, page in pages:
            with self._lock:
                ids = [
                    (key * _PAGE_IDS + slot, page.secret(slot), expires, page.open.get(slot))
                    for slot, expires in enumerate(page.expiries)
                    if expires > -math.inf
                ]
            yield from ids

    def _keep(self, number: int, secret: bytes, expires: float, offer: Offer | None) -> _Page:
        """Numbers must come in ascending order."""
        key, slot = divmod(number, _PAGE_IDS)
        page = self._pages.get(key) or self._pages.setdefault(key, _Page())
        page.secrets[slot], page.expiries[slot] = int.from_bytes(secret), expires
        if expires < page.due:
            page.due = expires
        if offer is not None:
            page.open[slot] = offer
            self.open_offers += 1
        self.last_number = number
        return page

    def _find(self, offer_id: str) -> tuple[_Page | None, int]:
        if offer_id != self._recent[0]:
            number, secret = id_parts(offer_id)
            key, slot = divmod(number, _PAGE_IDS)
            page = self._pages.get(key)
            if not page or page.secret(slot) != secret:
                return None, 0
            self._recent = offer_id, page, slot
        return self._recent[1:]
