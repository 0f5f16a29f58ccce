"""The wait for kernels to compile, beside that of an earlier commit."""

import os
import subprocess
from pathlib import Path

from commands import COOL, finish, generate
from tables import row, table
from throughput import MODELS

FIRST_RELEASE = "44b804b"
_REPOSITORY = Path(__file__).parents[1]
_PACKAGES = ("client", "common", "coordinator", "learner", "proto")


def compiling(folder: Path, commit: str) -> None:
    """Compiling is what a run with an empty cache takes, less what the next run takes."""
    stream = generate(folder / "first.csv", "linear", "--events", 20_000)
    archive = subprocess.check_output(["git", "archive", commit, *_PACKAGES], cwd=_REPOSITORY)
    (earlier := folder / "earlier").mkdir()
    subprocess.run(["tar", "x", "-C", earlier], input=archive, check=True)
    table(
        "The first `cool run`, with each version's defaults",
        *["version", "first run, s", "second run, s", "compiling, s", "compiling, CPU s", "ratio"],
    )
    waits = []
    for name, root in {commit: earlier, "this one": _REPOSITORY}.items():
        path = os.pathsep.join(str(root / package) for package in _PACKAGES)
        settings = {"PYTHONPATH": path, "NUMBA_CACHE_DIR": folder / f"kernels-{len(waits)}"}
        first, second = (finish(*COOL, "run", stream, *MODELS, **settings) for _ in range(2))
        waits.append(first.seconds - second.seconds)
        times = first.seconds, second.seconds, waits[-1], first.cpu_seconds - second.cpu_seconds
        row(name, *(f"{each:.1f}" for each in times), f"{waits[-1] / waits[0]:.2f}×")
