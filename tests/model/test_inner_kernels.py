"""Inner kernels, handles and cut rows mean in a kernel what they mean in Python."""

import copy
import subprocess
import sys
from typing import NamedTuple

import numba
import numpy as np

from coolnet_common.jit import inner_kernel
from coolnet_common.jit.views import Handle, cutter
from coolnet_common.waits import working_clock


class Limits(NamedTuple):
    active: bool
    most: float


class Settings(NamedTuple):
    shift: int
    limits: Limits
    cuts: np.ndarray
    entries: np.ndarray


class Parts(NamedTuple):
    first: np.ndarray
    none: np.ndarray
    last: np.ndarray


parts_in = cutter(Parts)


@inner_kernel
def tail(cells, count):
    return cells[-count:]


def work(settings, row):
    parts, limits = parts_in(settings.cuts, row), settings.limits
    for k, entry in enumerate(settings.entries):
        parts.last[k] = entry["factor"] * parts.first[-1] + settings.shift + len(parts.none)
        entry["factor"] = min(parts.last[k], limits.most) if limits.active else 0.0
    return tail(row, 2)


def test_a_kernel_reads_and_writes_what_python_does():
    compiled = numba.njit(work)
    for active in (True, False):
        entries = np.array([(2.0,), (-1.5,)], [("factor", np.float64)])
        ours = Settings(-3, Limits(active, 0.25), np.array([1, 3, 3, 5]), entries), np.arange(6.0)
        settings, row = copy.deepcopy(ours)
        references = sys.getrefcount(ours[1])
        assert compiled(Handle(ours[0]), ours[1]).tolist() == work(settings, row).tolist()
        assert (ours[1].tolist(), entries.tolist()) == (row.tolist(), settings.entries.tolist())
        after = sys.getrefcount(ours[1])
        assert after == references


def test_a_copied_handle_points_at_its_own_arrays():
    settings = Settings(0, Limits(True, 1.0), np.array([7]), np.zeros(1))
    copied, handle = copy.deepcopy((settings, Handle(settings)))
    copied.cuts[0] = 8
    assert numba.njit(lambda settings: settings.cuts[0])(handle) == 8


def test_the_first_init_says_why_it_waits(tmp_path, monkeypatch):
    """It is stopped there, as the compilation itself is every other test's."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    (path := tmp_path / "rows.csv").write_text(
        "task,y\n" + "".join(f"t{k % 3},{k * 7 % 11}\n" for k in range(300))
    )
    command = [sys.executable, "-m", "coolnet", "init", path, "--task", "task", "--target", "y"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        said = process.stderr.readline()
        process.terminate()
    assert said == "Compiling kernels; later runs like this will start at once.\n"


def test_the_working_clock_stands_still_while_a_kernel_compiles():
    readings = []

    def probe():
        raise NotImplementedError

    @numba.extending.overload(probe)
    def _():
        readings.extend([working_clock(), sum(range(1000)), working_clock()])
        return lambda: 1

    before = working_clock()
    assert numba.njit(lambda: probe())() == 1
    assert before <= readings[0] == readings[2] <= working_clock() + 1e-6
