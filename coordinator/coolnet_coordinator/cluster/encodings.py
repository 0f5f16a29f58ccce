"""Refusing packed events that were encoded for a problem which the server no longer has."""

import grpc

from coolnet_common.model.encodings import ENCODING_KEY, REFUSAL, ChangedError, encoding_of
from coolnet_common.problem.derived import Derived
from coolnet_common.problem.schema import Problem
from coolnet_coordinator.ledger.ledger import Ledger

_MOST_PEERS = 10_000


class Encodings:
    """A client states its encoding. One of an earlier release does not, so if its events would also
    fit a former problem, it must have fetched the present one over the same connection."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._encoding_of, self._widths_before = Derived(encoding_of), Derived(self._former_widths)
        self._fetched: dict[str, str] = {}  # by peer

    def note_fetch(self, problem: Problem, context: grpc.ServicerContext) -> None:
        self._fetched[context.peer()] = self._encoding_of(problem)
        if len(self._fetched) > _MOST_PEERS:
            self._fetched.pop(next(iter(self._fetched.copy())), None)

    def require(self, context: grpc.ServicerContext, features: int) -> None:
        """For events with so many features each, while the ledger cannot change its problem."""
        problem = self._ledger.problem
        encoding, widths = self._encoding_of(problem), self._widths_before(problem)
        stated = next((v for key, v in context.invocation_metadata() if key == ENCODING_KEY), None)
        if stated is None and features in widths:
            stated = self._fetched.get(context.peer(), "")
        if stated not in (None, encoding):
            raise ChangedError(
                f"{REFUSAL}, as after `cool migrate`, so this request was not taken; start the "
                "client again, and it will fetch the problem"
            )

    def _former_widths(self, problem: Problem) -> set[int]:
        """How many features each former problem has, of those that encode events otherwise."""
        encoding, formers = self._encoding_of(problem), (f.problem for f in self._ledger.formers)
        return {len(each.features) for each in formers if encoding_of(each) != encoding}
