import pytest

import brokers
from following import PROBLEM, Replay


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
