"""Learning the outcomes of served predictions: at once, or in the order of the predictions."""

import math
import time

import numpy as np
from msgspec.structs import replace

from coolnet_common.arrays import unpack_floats
from coolnet_common.errors import UnavailableError
from coolnet_common.model.events import Batch, EventError
from coolnet_common.problem.schema import Feedback
from coolnet_coordinator.ledger.ledger import Ledger
from coolnet_coordinator.ledger.records import Offer
from coolnet_coordinator.ledger.store import id_parts


def learn_outcome(ledger: Ledger, offer_id: str, offer: Offer) -> None:
    """Journal an answered offer's event and close its id, in one write."""
    features = unpack_floats(offer.features, 1, len(ledger.problem.features))
    codes, targets = np.arange(len(offer.task))[None], np.array([offer.target], np.float64)
    batch = Batch(offer.task, codes, features, targets, offer.levels)
    ledger.commit(batch, settles=(offer_id, offer.served))


class OutcomeQueue:
    """The store's open offers are the queue, so it needs no recovery of its own."""

    def __init__(self, ledger: Ledger, feedback: Feedback, expire_after: float) -> None:
        self._ledger, self._expire_after = ledger, expire_after
        self._seconds = feedback.wait_seconds or expire_after
        self._predictions = feedback.wait_predictions or math.inf
        # An answer to a price is a cost above every offer, or below every offer.
        no, yes = (
            (math.inf, -math.inf) if ledger.problem.loss.name == "posted-price" else (0.0, 1.0)
        )
        self._silence = {"unknown": None, "no": no, "yes": yes}[feedback.silence]

    def add(self, offer: Offer) -> str:
        due = time.time() + self._seconds
        offer_id = self._ledger.store.add_offer(replace(offer, due=due), due + self._expire_after)
        self.release_if_free()
        return offer_id

    def answer(self, offer_id: str, offer: Offer) -> None:
        """Store an outcome, unless its task has no room, and learn all whose turn has come."""
        self._ledger.rounds.space.resolve(offer.task, np.arange(len(offer.task))[None])
        self._ledger.store.replace_offer(offer_id, offer)
        self.release()

    def release(self) -> None:
        """Learn from the oldest offers, up to the first that is still waited for."""
        ledger, store = self._ledger, self._ledger.store
        with ledger.order_lock:
            while oldest := store.oldest_offer():
                offer_id, offer = oldest
                if offer.target is None:
                    later = store.last_number - id_parts(offer_id)[0]
                    if later <= self._predictions and time.time() < offer.due:
                        return
                    offer = replace(offer, target=self._silence)
                if offer.target is None:
                    store.replace_offer(offer_id, None)
                    continue
                try:
                    learn_outcome(ledger, offer_id, offer)
                except EventError as error:  # other new tasks have taken the last room meanwhile
                    store.replace_offer(offer_id, None)
                    ledger.warn([f"an outcome could not be learned: {error.cause}"])

    def release_if_free(self) -> bool:
        """`release`, for a caller that must not wait for other writers or for missing learners."""
        if self._ledger.behind or not self._ledger.order_lock.acquire(blocking=False):
            return False
        try:
            self.release()
        except UnavailableError:
            return False
        finally:
            self._ledger.order_lock.release()
        return True
