"""The two stores keep ids alike, and one in memory can be saved, copied and pickled."""

import copy
import pickle
import random
import tracemalloc

import pytest

from cases import problem_of
from coolnet import InputError
from coolnet_coordinator.ledger.files import load_store, open_store, save_store
from coolnet_coordinator.ledger.memory import MemoryStore
from coolnet_coordinator.ledger.records import Entry, Offer
from coolnet_coordinator.ledger.wal import PAGE_BYTES

PROBLEM = problem_of("pooled", "squared")
NOTHING = Entry(0, [], b"", b"", b"")


@pytest.fixture(params=["memory", "disk"])
def store(request, tmp_path):
    if request.param == "memory":
        yield MemoryStore(PROBLEM)
    else:
        with open_store(tmp_path, PROBLEM) as store:
            yield store


def exercise(store, ids, steps, now=0.0):
    """Random calls, mirrored in `ids`: id to expiry and offer. Returns the time at the end."""
    draw = random.Random(len(ids))
    for step in range(steps):
        now += 1
        offer, expires = Offer(["a"], b"", float(step)), now + draw.choice([3, 200, 1100])
        ids[store.add_offer(offer, expires)] = expires, offer
        if draw.random() < 0.7:
            answered = draw.choice(list(ids)[-50:])
            store.append(NOTHING, answered)
            ids[answered] = ids[answered][0], None
        if step % 100 == 0:
            assert_holds(store, ids, now)
    return now


def assert_holds(store, ids, now):
    store.expire_offers(now)
    for offer_id, (expires, offer) in ids.items():
        if expires > now:
            assert store.offer(offer_id, now) == offer
        else:
            with pytest.raises(InputError, match="unknown or has expired"):
                store.offer(offer_id, now)
    assert store.open_offers == sum(end > now and bool(offer) for end, offer in ids.values())


def test_ids_are_open_then_answered_then_forgotten(store):
    ids = {}
    now = exercise(store, ids, 1300)
    assert len(ids) == 1300
    assert_holds(store, ids, now + 1100)


def test_an_id_needs_its_secret(store):
    real = store.add_offer(offer := Offer(["a"], b"", 1.0), 10.0)
    for wrong in ["", "1", "1-", "2-" + "0" * 16, "1-" + "0" * 16, real + "0", "9" * 30 + real]:
        with pytest.raises(InputError, match="unknown"):
            store.offer(wrong, 0.0)
        store.append(NOTHING, wrong)
    assert store.offer(real, 0.0) == offer


@pytest.mark.parametrize("way", ["file", "pickle", "deepcopy"])
def test_a_copy_has_every_id_and_goes_its_own_way(way, tmp_path):
    store, ids = MemoryStore(PROBLEM), {}
    now = exercise(store, ids, 1300)
    if way == "file":
        save_store(store, tmp_path / "state.db")
        with open_store(tmp_path, PROBLEM) as on_disk:
            assert_holds(on_disk, ids, now)
        other, _ = load_store(tmp_path / "state.db", None)
    else:
        other = pickle.loads(pickle.dumps(store)) if way == "pickle" else copy.deepcopy(store)
    assert_holds(other, ids, now)
    exercise(other, dict(ids), 200, now)
    assert_holds(store, ids, now)


def test_an_answered_id_keeps_little_memory_and_an_expired_one_none():
    store = MemoryStore(PROBLEM)
    tracemalloc.start()
    for _ in range(20_000):
        store.append(NOTHING, store.add_offer(Offer(["a"], bytes(800), 0.0), 1.0))
    answered, _ = tracemalloc.get_traced_memory()
    store.expire_offers(1.0)
    expired, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert answered < 20 * 20_000
    assert expired < 20_000


@pytest.mark.parametrize(("features", "most"), [(100, 70), (1, 120)])
def test_an_id_answered_late_keeps_little_of_the_disk(features, most, tmp_path):
    ids, offer = [], Offer(["a"], bytes(8 * features), 0.0)
    with open_store(tmp_path, PROBLEM) as store:
        store._connection.execute("PRAGMA synchronous = OFF")

        def size_after(count):
            for _ in range(count):
                ids.append(store.add_offer(offer, 1e9 + 0.5 + len(ids)))
                if len(ids) > 1000:
                    store.append(NOTHING, ids[-1001])
                    store._connection.execute("DELETE FROM journal")
            return store._connection.execute("PRAGMA page_count").fetchone()[0] * PAGE_BYTES

        before = size_after(2000)
        assert size_after(5000) - before < most * 5000
