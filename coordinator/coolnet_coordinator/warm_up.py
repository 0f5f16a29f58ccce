"""Compile the coordinator's kernels ahead of the first event, on a throwaway problem."""

import time

import numpy as np

from coolnet_common.arrays import Floats
from coolnet_common.model.events import Events
from coolnet_common.model.linear import predict
from coolnet_common.problem.file import build_problem
from coolnet_common.problem.schema import StructureName
from coolnet_coordinator.rounds import Rounds


class _Overwriting:
    """Learners whose only step is to take the target as their weight."""

    def capacity(self, tasks: int) -> int:
        return 1

    def run(self, rows: Floats, events: Events, share: bool, predictions: Floats) -> None:
        rows[events.tasks, 0] = events.targets


def compile_coordinator(structure: StructureName) -> None:
    """Run a round of each kind that this structure may need."""
    if "metric" in structure:
        from coolnet_coordinator.structures.triangles import compile_solver

        compile_solver()
    for rule in ("adaptive", "paper"):
        tables = {
            "tasks": {"columns": ["from", "to"], "names": ["a", "b", "c"]},
            "structure": {"name": structure if "metric" in structure else "shared"},
            "weights": {"lower": 0, "upper": 1},
            "rule": {"name": rule},
        }
        rounds = Rounds(build_problem(tables), _Overwriting(), time.perf_counter)
        first = np.zeros(1, np.int64)
        rounds.advance(Events(first, np.empty((1, 0)), np.ones(1)), np.empty(1))
        predict(rounds.rule, rounds.read(first)[0], np.empty(0))
