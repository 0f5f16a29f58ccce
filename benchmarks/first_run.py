"""The wait for kernels to compile, beside that of an earlier commit."""

import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from commands import COOL, finish, generate
from tables import row, table
from throughput import MODELS

FIRST_RELEASE = "44b804b"
_TURNS = 3
_REPOSITORY = Path(__file__).parents[1]
_PACKAGES = ("client", "common", "coordinator", "learner", "proto")


def compiling(folder: Path, commit: str) -> None:
    """Compiling is what a run with an empty cache takes, less what the next run takes."""
    stream = generate(folder / "first.csv", "linear", "--events", 20_000)
    archive = subprocess.check_output(["git", "archive", commit, *_PACKAGES], cwd=_REPOSITORY)
    (earlier := folder / "earlier").mkdir()
    subprocess.run(["tar", "x", "-C", earlier], input=archive, check=True)

    def wait(root: Path) -> tuple[float, float, float]:
        path = os.pathsep.join(str(root / package) for package in _PACKAGES)
        settings = {"PYTHONPATH": path, "NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=folder)}
        command = *COOL, "run", stream, *MODELS, "--log-level", "error"
        first, second = (finish(*command, **settings) for _ in range(2))
        return (
            second.seconds,
            first.seconds - second.seconds,
            first.cpu_seconds - second.cpu_seconds,
        )

    medians = np.median([[wait(earlier), wait(_REPOSITORY)] for _ in range(_TURNS)], axis=0)
    table(
        f"The first `cool run`, with each version's defaults, median of {_TURNS}",
        *["version", "second run, s", "compiling, s", "compiling, CPU s", "ratio"],
    )
    for name, times in zip((commit, "this one"), medians, strict=True):
        row(name, *(f"{each:.1f}" for each in times), f"{times[1] / medians[0, 1]:.2f}×")
