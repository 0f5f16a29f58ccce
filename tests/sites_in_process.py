"""Sites and their coordinator as bare ledgers on disk, with no socket between them."""

import threading
from contextlib import ExitStack

import numpy as np
from msgspec.structs import replace

from coolnet._api.backends.local import Local
from coolnet._api.verbs import Verbs
from coolnet_coordinator.cluster.sites import SitesService
from coolnet_coordinator.ledger.files import open_store
from coolnet_coordinator.ledger.forgetting import forget
from coolnet_coordinator.ledger.ledger import Ledger
from coolnet_coordinator.ledger.lineage import carried_share, problem_digest
from coolnet_coordinator.ledger.live import Live
from coolnet_coordinator.ledger.shares import Shares
from coolnet_coordinator.sharing.changes import Cursor
from coolnet_coordinator.site.exchange import Exchange
from coolnet_coordinator.site.ledger import SiteLedger
from coolnet_coordinator.site.link import MigratedError
from coolnet_learner.algorithm import LocalLearners
from coolnet_proto.v1.site_pb2 import JoinRequest


class Node(Verbs):
    """Closing one leaves no checkpoint, as in a crash."""

    def __init__(self, kind, problem, folder):
        self.folder, self._stack = folder, ExitStack()
        store = self._stack.enter_context(open_store(folder, problem))
        store._connection.execute("PRAGMA synchronous = OFF")  # no test cuts the power
        self.ledger = kind(problem, store, LocalLearners(problem), threading.Lock())
        self._backend = Local(self.ledger, Live(self.ledger, 60))

    def close(self):
        self._stack.close()

    def _feed(self, batch):
        return [self.ledger.learn(batch)[1]]


class Hub(Node):
    def __init__(self, problem, folder):
        super().__init__(Ledger, problem, folder)
        self.ledger.catch_up()
        self.shares = Shares(self.ledger)


class Wire:
    """A site's link, as plain calls of whichever `hub` it is given."""

    hub = None

    def problem(self, seconds):
        return self.hub.ledger.problem

    def join(self, head, former, digest, topic):
        self._require_present(digest)
        return self.hub.shares.join(head, former, topic)

    def share(self, share, digest, round, topic):
        if formers := self._formers(digest):
            share = carried_share(share, formers, self.hub.ledger.problem)
        return self.hub.shares.share(replace(share, round=round, topic=topic), divisible=True)

    def receive(self, head, digest, cursor, round, reading):
        self._require_present(digest)
        return self.hub.shares.receive(head, cursor, round, reading)

    def forget(self, head, digest, patterns, call_id):
        return forget(self.hub.ledger, patterns, call_id)

    def _formers(self, digest):
        request = JoinRequest(problem_digest=digest, outline_digest=self.outline)
        return SitesService(self.hub.ledger, self.hub.shares, False)._formers(request)

    def _require_present(self, digest):
        if self._formers(digest):
            raise MigratedError(problem_digest(self.hub.ledger.problem))


class Spoke(Node):
    """`exchange` is a whole sync, as a site runs it. The other methods are its bare steps."""

    def __init__(self, problem, folder, hold_back=None, name=None, reading=None):
        super().__init__(SiteLedger, problem, folder)
        self.ledger.begin(name, hold_back)
        self.cursor, self.link = Cursor(), Exchange(self.ledger, Wire(), LocalLearners, reading)

    @property
    def rounds(self):
        return self.ledger.rounds

    def exchange(self, hub):
        self.link.link.hub = hub
        self.link.run(True)

    def share(self, hub):
        if self.rounds.outbox:
            self.ledger.acknowledge(hub.shares.share(self.rounds.outbox, divisible=True))
        while share := self.ledger.cut():
            self.ledger.acknowledge(hub.shares.share(share, divisible=True))

    def receive(self, hub, round=True):
        update, self.cursor, _ = hub.shares.receive(self.rounds.head, self.cursor, round)
        if update:
            self.ledger.record(update)
        return update

    def sync(self, hub):
        self.share(hub)
        return self.receive(hub)


def assert_agree(site, coordinator, within=1e-9):
    """A site holds what its coordinator does, for each task that it has."""
    ours, theirs = site.weights(), coordinator.weights()
    places = [theirs.tasks.index(task) for task in ours.tasks]
    assert ours.counters.tolist() == theirs.counters[places].tolist()
    np.testing.assert_allclose(ours.values, theirs.values[places], rtol=within, atol=within)
