"""What a ledger needs of the place where its state is kept."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

from coolnet_common.errors import InputError, UnavailableError
from coolnet_common.limits import MAX_OPEN_OFFERS
from coolnet_common.problem.schema import Problem
from coolnet_coordinator.ledger.records import Checkpoint, Entry, Offer

SECRET_BYTES = 8

# An id's number and secret, when it expires, and its offer until the outcome is counted.
Issued = tuple[int, str, float, Offer | None]
Recode = Callable[[Offer], Offer]


class Store(ABC):
    """Any thread may call it. A write that raises has changed nothing."""

    problem: Problem  # as it is stored
    durable = False  # whether it outlasts the process
    journal_bytes = 0  # written since the last checkpoint
    checkpoint_bytes = 0
    open_offers = 0
    last_number = 0  # of the latest id

    @abstractmethod
    def checkpoint(self) -> Checkpoint | None: ...

    @abstractmethod
    def journal(self) -> Iterator[Entry]: ...

    @abstractmethod
    def append(self, entry: Entry, settles: str | None) -> None:
        """Journal a batch and, in the same write, close the offer that it answers."""

    @abstractmethod
    def compact(
        self, checkpoint: Checkpoint, problem: Problem | None = None, recode: Recode | None = None
    ) -> None:
        """Replace the checkpoint and the whole journal with a checkpoint, and perhaps the
        problem and each open offer."""

    @abstractmethod
    def add_offer(self, offer: Offer, expires: float) -> str:
        """Remember a prediction, and return its id: a number and a secret."""

    @abstractmethod
    def offer(self, offer_id: str, now: float) -> Offer | None:
        """Return an offer, or None if its outcome has been counted."""

    @abstractmethod
    def oldest_offer(self) -> tuple[str, Offer] | None:
        """The open offer that was made first, and its id, even if that has expired."""

    @abstractmethod
    def replace_offer(self, offer_id: str, offer: Offer | None) -> None:
        """Change an open offer, or with None, close it."""

    @abstractmethod
    def expire_offers(self, now: float) -> None: ...

    @abstractmethod
    def close_offers(self, chosen: Callable[[list[str]], bool]) -> None:
        """Close the open offers whose tasks are `chosen`, with any outcomes that they hold."""

    def erase(self) -> None:
        """Leave no trace of what was deleted. Raises `UnavailableError` if that must wait."""
        return

    def _require_room(self) -> None:
        if self.open_offers >= MAX_OPEN_OFFERS:
            raise UnavailableError(f"{MAX_OPEN_OFFERS:,} predictions await feedback, the limit")


def id_parts(offer_id: str) -> tuple[int, str]:
    """The number of an expired offer may be used again, so only both together name one."""
    digits, _, secret = offer_id.partition("-")
    return int(digits) if digits.isdecimal() and len(digits) < 19 else -1, secret


def unknown_id(offer_id: str) -> InputError:
    return InputError(f"the prediction id {offer_id[:60]!r} is unknown or has expired")
