"""Sites that read a topic in a group, as real processes."""

import collections
import itertools
import json
import shutil

from coolnet import Client
from processes import closed_port, eventually

SESSION_SECONDS = 2.0
_SETTINGS = """
session.timeout.ms={:.0f}
heartbeat.interval.ms=200
topic.metadata.refresh.interval.ms=1000
"""


class Group:
    def __init__(self, cluster, url, problem, session=SESSION_SECONDS):
        self.cluster, self.url, self.sites = cluster, url, []
        self._numbers = itertools.count()
        self._settings = cluster.folder / "kafka.properties"
        self._settings.write_text(_SETTINGS.format(1000 * session))
        cluster.start_coordinator("--learners", 0, problem=problem)
        self.hub = cluster.client()

    def new_folder(self):
        return self.cluster.folder / f"folder-{next(self._numbers)}"

    def start(self, *flags, folder=None):
        folder, address = folder or self.new_folder(), f"127.0.0.1:{closed_port()}"
        where = "--coordinator", self.cluster.address, "--state", folder, "--listen", address
        reading = "--read", self.url, "--kafka-config", self._settings, "--sync-every", 0.2
        site = self.cluster.spawn("site", *where, *reading, *flags)
        site.folder, site.address = folder, address
        self.sites.append(site)
        return site

    def kill(self, site, erase=False):
        self.cluster.kill(site)
        self.sites.remove(site)
        if erase:
            shutil.rmtree(site.folder, ignore_errors=True)

    def restart_coordinator(self, backup=None, **settings):
        self.cluster.kill(self.cluster.coordinator)
        if backup:
            self.cluster.state = self.new_folder()
            self.cluster.state.mkdir()
            shutil.copy(backup, self.cluster.state / "state.db")
        self.cluster.start_coordinator("--learners", 0, **settings)

    def owners(self):
        return [partition["owner"] for partition in self.hub.status()["partitions"]]

    def balanced(self):
        eventually(lambda: all(owners := self.owners()) and len(set(owners)) == len(self.sites))

    def counted(self, messages):
        """Wait for that many events, and require that each task has its own."""
        eventually(lambda: self.hub.status()["events"] >= len(messages))
        weights, column = self.hub.weights(), self.hub.problem.tasks.columns[0]
        expected = collections.Counter(json.loads(message)[column] for message in messages)
        assert dict(zip(weights.tasks, weights.counters.tolist(), strict=True)) == expected


def status_of(site):
    with Client(site.address, wait=120) as client:
        return client.status()
