"""Whatever is wrong with the kernel cache costs a compilation, and nothing else."""

import resource
import runpy

import pytest

SOURCE = """
from coolnet_common.jit import kernel

@kernel
def halve(number):
    return number / 2
"""


@pytest.fixture
def hits(tmp_path, monkeypatch):
    """Load the kernel afresh, check its result, and say whether it came from the cache."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "halving.py").write_text(f"{SOURCE}# {tmp_path}\n")

    def run(number=3):
        halve = runpy.run_path(str(tmp_path / "halving.py"), run_name=__name__)["halve"]
        assert halve(number) == number / 2
        return bool(halve.stats.cache_hits)

    return run


DAMAGE = {
    "empty": lambda data: b"",
    "cut": lambda data: data[: len(data) // 2],
    "zeroed": lambda data: data[:100] + bytes(len(data) // 3) + data[100 + len(data) // 3 :],
}


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_replaced(suffix, damage, hits, tmp_path):
    assert [hits(), hits()] == [False, True]
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert [hits(), hits()] == [False, True]


def test_code_for_other_types_is_never_run(hits, tmp_path):
    assert [hits(3), hits(0.5)] == [False, False]
    for_integers, for_floats = sorted(tmp_path.rglob("*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())
    assert [hits(0.5), hits(0.5)] == [False, True]


def test_a_cache_without_room_is_done_without(hits):
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, usual[1]))
    try:
        found = [hits(), hits()]
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert [*found, hits(), hits()] == [False, False, False, True]
