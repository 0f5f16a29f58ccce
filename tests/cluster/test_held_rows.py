"""Rows cross the network only when they must, and no process keeps more of them than it needs."""

import tracemalloc

import numpy as np

from cases import problem_of
from coolnet_common.arrays import pack_floats, pack_ints
from coolnet_common.model.rules import rule_of
from coolnet_coordinator.cluster.held import HeldRows
from coolnet_learner.service import Shard


def test_a_row_is_stale_exactly_when_its_bits_differ_from_the_held_ones():
    random, tasks = np.random.default_rng(0), np.arange(600)
    rows, held = random.choice([0.0, 1.0, np.nan], (600, 5)), HeldRows(1000, 5)
    rows[-1] = 0.0
    assert held.stale(tasks, rows).tolist() == tasks.tolist()
    held.note(tasks, rows)
    changed = rows.copy()
    for bit in range(5 * 64):
        changed.view(np.uint64)[bit, bit // 64] ^= np.uint64(1 << bit % 64)
    changed[320:400, :2] *= -1
    changed[400:500] = changed[400:500, ::-1]
    differing = [task for task in tasks if changed[task].tobytes() != rows[task].tobytes()]
    assert held.stale(tasks, changed).tolist() == differing
    held.forget()
    assert len(held.stale(tasks, rows)) == 600


def test_a_late_task_adds_one_row_to_a_shard():
    problem = problem_of("pooled", tasks={"limit": 100_000})
    shard, row = Shard(problem), rule_of(problem).first_row
    tracemalloc.start()
    for slot in (99_998, 99_999):
        shard.receive(pack_ints(np.array([slot])), pack_floats(row))
    size, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert 1 <= size / (100_000 * row.nbytes) < 1.01
