import pytest

import brokers
from coolnet._tables.feeds import growing
from following import PROBLEM, Replay
from logs import Log


@pytest.fixture
def client(cluster):
    return cluster.start(PROBLEM)


@pytest.fixture
def replay(cluster, tmp_path):
    started = []

    def start(*arguments, to=cluster.address):
        started.append(Replay(tmp_path, to, *arguments))
        return started[-1]

    yield start
    for each in started:
        each.kill()


@pytest.fixture
def broker():
    with brokers.tansu() as started:
        yield started


@pytest.fixture
def log(tmp_path, monkeypatch):
    monkeypatch.setattr(growing, "POLL_SECONDS", 0)
    made = Log(tmp_path)
    made.write(3)
    made.restart()
    made.check()
    yield made
    made.feed.close()
