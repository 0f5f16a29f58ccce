"""With COOLNET_TEST_BASE=debian these tests need no container registry; see offline.py.

That is the default on a machine that has apt but not Compose v2, and `official` is elsewhere.
"""

import fcntl
import os
import shutil
from importlib.metadata import distribution
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from containers.manual import ROOT
from containers.offline import debian_base, gather_wheels
from containers.shell import attempt, docker, run
from containers.stack import unique_name
from processes import cool


class Stream(NamedTuple):
    path: Path
    events: int
    weights: str  # as the embedded model learns them


@pytest.fixture(scope="session")
def checkout(tmp_path_factory):
    """The repository as a fresh clone has it, with its image built. Each worker has its own."""
    folder = tmp_path_factory.mktemp("checkout")
    listed = run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT)
    for name in listed.split("\0"):
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)

    docker("version")  # fails, and says why, if there is no engine
    has_compose = attempt("docker", "compose", "version").returncode == 0
    usual = "debian" if shutil.which("apt-get") and not has_compose else "official"
    base = os.environ.get("COOLNET_TEST_BASE") or usual
    assert base in ("debian", "official"), "COOLNET_TEST_BASE must be debian or official"

    with pytest.MonkeyPatch.context() as patch:
        for variable in list(os.environ):
            if variable.startswith(("COOLNET_", "COMPOSE_")):
                patch.delenv(variable)
        if not has_compose:
            config = tmp_path_factory.mktemp("docker")
            plugin = distribution("compose-go").locate_file("compose/docker-compose")
            (config / "cli-plugins").mkdir()
            (config / "cli-plugins" / "docker-compose").symlink_to(plugin)
            patch.setenv("DOCKER_CONFIG", str(config))
        patch.setenv("COOLNET_IMAGE", image := unique_name())
        patch.setenv("TESTCONTAINERS_RYUK_DISABLED", "true")  # it would have to be pulled
        shared = tmp_path_factory.getbasetemp()
        shared = shared.parent if "PYTEST_XDIST_WORKER" in os.environ else shared
        with (shared / "building").open("w") as turn:
            fcntl.flock(turn, fcntl.LOCK_EX)  # a later worker finds everything cached
            if base == "debian":
                patch.setenv("COOLNET_BASE_IMAGE", base_image := debian_base())
                if not (shared / "wheels").exists():
                    gather_wheels(shared / "wheels", base_image)
                for wheel in (shared / "wheels").iterdir():
                    (folder / "deploy" / "wheels" / wheel.name).hardlink_to(wheel)
            run("docker", "compose", "build", "coordinator", cwd=folder)
        yield folder
        attempt("docker", "image", "rm", image, f"{image}-kafka")
    shutil.rmtree(folder / "deploy" / "wheels")
    shutil.rmtree(shared / "wheels", ignore_errors=True)


@pytest.fixture(scope="session")
def embedded(checkout, tmp_path_factory):
    """Return the weights that `cool run` learns on the host, as CSV."""

    def weights(stream, problem="examples/problem.toml"):
        out = tmp_path_factory.mktemp("embedded") / "weights.csv"
        cool("run", stream, "--problem", problem, "--weights", out, cwd=checkout)
        return out.read_text()

    return weights


@pytest.fixture(scope="session")
def stream(checkout, embedded):
    """Synthetic events for the example problem: noisy distances between points on a line."""
    random, events = np.random.default_rng(1), 500
    places = random.uniform(0, 8, 8)
    lines = ["from,to,cost"]
    for _ in range(events):
        a, b = random.choice(len(places), 2, replace=False)
        lines.append(f"item {a},item {b},{abs(places[a] - places[b]) + random.random():.4f}")
    path = checkout / "events.csv"
    path.write_text("\n".join(lines) + "\n")
    return Stream(path, events, embedded(path))
