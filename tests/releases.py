"""The code of an earlier release, where git has it."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FIRST = "44b804b3b316475fe5cf98e0e594efdcbf69706d"
SECOND = "f3f99f5ffea89c78c513473f64c5be9d936cd48c"
PACKAGES = ["proto", "common", "learner", "coordinator", "client"]


def release(commit, folder, **variables):
    """Runs Python with that release's code."""
    git = ["git", "-C", ROOT]
    if not shutil.which("git") or subprocess.run([*git, "cat-file", "-e", commit]).returncode:
        pytest.skip(f"this copy lacks commit {commit[:7]}")
    archive = subprocess.check_output([*git, "archive", commit, *PACKAGES])
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    path = os.pathsep.join(str(folder / package) for package in PACKAGES)
    variables = os.environ | {"PYTHONPATH": path} | variables

    def run(*arguments, status=0):
        command = [sys.executable, *map(str, arguments)]
        done = subprocess.run(command, env=variables, capture_output=True, text=True, timeout=120)
        assert (done.returncode, "Traceback" in done.stderr) == (status, False), done.stderr
        return done.stdout + done.stderr * bool(status)

    run.variables = variables
    assert run("-c", "import coolnet; print(coolnet.__file__)").startswith(str(folder))
    return run
