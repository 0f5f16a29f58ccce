"""A stream's bookmark moves with its events, or neither does."""

import numpy as np
import pytest

from cases import problem_of
from coolnet import InputError
from coolnet._api.backends.embedded import Embedded
from coolnet_common.model.events import Batch
from coolnet_coordinator.ledger import tally

PROBLEM = problem_of("independent-box")


def events(count, task="a"):
    return Batch([task], np.zeros((count, 1), np.int64), np.ones((count, 2)), np.ones(count))


def move(ledger, count, position, previous, bookmark, stream="s"):
    stands, _ = ledger.learn_marked(events(count), stream, position, previous, bookmark)
    return stands.totals.events, stands.bookmark


def test_only_a_batch_that_follows_the_bookmark_is_taken():
    model = Embedded(PROBLEM)
    ledger = model.ledger
    assert move(ledger, 3, 0, b"", b"5") == (3, b"5")
    assert move(ledger, 3, 0, b"", b"5") == (3, b"5")  # sent again
    assert move(ledger, 9, 0, b"", b"12") == (3, b"5")  # by a second reader, who had read further
    assert move(ledger, 0, 3, b"5", b"8") == (3, b"8")  # no row was usable
    assert move(ledger, 2, 3, b"5", b"9") == (3, b"8")
    assert move(ledger, 2, 7, b"8", b"9") == (3, b"8")
    with pytest.raises(InputError, match="unknown task"):
        ledger.learn_marked(events(1, "stranger"), "s", 3, b"8", b"9")
    assert ledger.status().totals.events == 3
    assert Embedded(PROBLEM, model.snapshot()).position("s").bookmark == b"8"


def test_a_stream_with_a_bookmark_is_never_forgotten(monkeypatch):
    monkeypatch.setattr(tally, "MAX_STREAMS", 4)
    monkeypatch.setattr(tally, "MAX_BOOKMARKS", 1)
    ledger = Embedded(PROBLEM).ledger
    move(ledger, 1, 0, b"", b"1")
    for number in range(9):
        ledger.learn(events(1), f"client {number}")
    assert list(ledger.tally.streams) == ["s", "client 6", "client 7", "client 8"]
    for stream, bookmark in (("another", b"1"), ("", b"1"), ("s", b"1" * 20_000)):
        with pytest.raises(InputError, match="bookmark"):
            move(ledger, 1, 0, b"", bookmark, stream)
    assert move(ledger, 1, 1, b"1", b"2") == (2, b"2")
