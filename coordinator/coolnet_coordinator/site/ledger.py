"""A site's ledger: a model's, whose journal also holds each share that was cut and each update."""

import secrets

import numpy as np

from coolnet_common.arrays import Floats, Ints, pack_ints
from coolnet_common.errors import InputError
from coolnet_common.model.events import Batch, Levels
from coolnet_common.model.levels import LevelSpace, Resolved
from coolnet_coordinator.ledger.ledger import Ledger
from coolnet_coordinator.ledger.shares import CopyError
from coolnet_coordinator.sharing.records import TOKEN_BYTES, Cut, Head, Receipt, Share
from coolnet_coordinator.sharing.site import SiteRounds


class _ListedLevels(LevelSpace):
    """Others would have to be named to the coordinator, and a level is a feature's value."""

    def resolve(self, features: Floats, levels: Levels, *, learning: bool) -> Resolved:
        resolved, warnings = super().resolve(features, levels, learning=False).features, []
        for k, feature in enumerate(self._problem.features):
            if feature.levels and (late := resolved[:, k] >= len(feature.levels)).any():
                resolved[late, k] = -1
                warnings.append(
                    f"some values of {feature.name!r} are not among the problem's levels, so at a "
                    "site they get no weight"
                )
        return Resolved(resolved, {}, warnings)


class SiteLedger(Ledger):
    rounds: SiteRounds
    rounds_type, levels_type = SiteRounds, _ListedLevels
    superseded: str | None = None  # why the coordinator takes this folder for a stale copy
    set_aside = False  # as its last share was
    declined = np.empty(0, np.int64)  # tasks that are not offered again until this is emptied

    def begin(self, name: str | None, hold_back: int | None) -> None:
        """Found the site or replay its journal. What is None stays as it was."""
        rounds = self.rounds
        if new := not self.store.checkpoint_bytes:
            if self.behind:
                rounds.restore_sharing(None)
            folder = secrets.token_bytes(TOKEN_BYTES)
            rounds.found(Head(name or f"site-{folder[:4].hex()}", folder))
        self.catch_up()
        if name not in (None, rounds.head.name):
            raise InputError(f"this folder belongs to the site {rounds.head.name!r}, not {name!r}")
        if new or hold_back not in (None, rounds.hold_back):
            rounds.hold_back = hold_back or 1
            self.checkpoint()  # so that each event is replayed under the setting that it had

    def commit(
        self,
        batch: Batch,
        stream: str = "",
        finish: bool = False,
        settles: tuple[str, float] | None = None,
        bookmark: bytes = b"",
        may_wait: bool = False,
    ) -> Floats:
        if self.superseded:
            raise CopyError(f"nothing was learned, as it could never be counted: {self.superseded}")
        return super().commit(batch, stream, finish, settles, bookmark, may_wait)

    def ripe(self) -> Ints:
        return self.rounds.ripe(pack_ints(self.declined))

    def cut(self) -> Share | None:
        """Take the next share, if any task is ripe. The last must have been acknowledged."""
        with self.order_lock:
            if not len(self.ripe()):
                return None
            self.record(Cut(secrets.token_bytes(TOKEN_BYTES), pack_ints(self.declined)))
            return self.rounds.outbox

    def acknowledge(self, receipt: Receipt) -> None:
        """Take the answer to the last share, before anything else is cut or received."""
        self.set_aside = receipt.set_aside
        if receipt.declined:
            with self.order_lock:
                declined = self.rounds.declined(receipt)
                self.record(receipt)
                self.declined = np.union1d(self.declined, declined)

    def held_events(self) -> int:
        _, events = self.rounds.waiting()
        return int(np.sum(events[events < self.rounds.hold_back]))
