"""The pair kernels give the same as plain Python, where every index is checked."""

import json
import os
import subprocess
import sys

import numpy as np

from coolnet import Model, Problem
from coolnet_coordinator.structures.paths import project_by_paths
from coolnet_coordinator.structures.triangles import solver
from coolnet_coordinator.structures.triangles.workspace import Workspace, begin


def results():
    """Learn a synthetic stream of pairs, and run the two solvers that so small a stream spares."""
    random, n, found = np.random.default_rng(0), 6, []
    pairs = [tuple(map(str, random.choice(n, 2, replace=False))) for _ in range(25)]
    costs, values = random.uniform(1, 12, len(pairs)), random.uniform(-1, 12, (n, n))
    np.fill_diagonal(values, 0)
    for structure in ("hemimetric", "metric"):
        tables = {"format": 2, "tasks": {"columns": ["from", "to"], "limit": n}}
        tables |= {"structure": {"name": structure}, "weights": {"init": 5, "upper": 10}}
        found.extend(Model(Problem.from_dict(tables)).learn(pairs, costs))

        symmetric = structure == "metric"
        x, weights = values.copy(), (random.random((n, n)) < 0.6) * (1 - np.eye(n))
        project_by_paths(x, weights, 10.0, 1e-12, symmetric=symmetric, tolerance=1e-11)
        found.extend(x[weights > 0])
        work = Workspace.allocate(n, 10.0, 1.0, symmetric)
        work.matrix[:] = values
        begin(work, np.flatnonzero(values))
        solver.project_by_ascent(work, 1e-10)
        found.extend(work.matrix.flat)
    return found


def test_without_the_compiler_the_results_are_the_same_and_nothing_warns():
    command = [sys.executable, "-W", "error::RuntimeWarning", __file__]
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    plain = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert (plain.returncode, plain.stderr) == (0, "")
    np.testing.assert_allclose(json.loads(plain.stdout), results(), atol=1e-4)


if __name__ == "__main__":
    json.dump(results(), sys.stdout)
