"""An intact state on a full or read-only disk is never called damaged, and can be backed up."""

import os
import resource
import shutil
import subprocess
import threading

import pytest

from cases import problem_of
from coolnet_coordinator.ledger.files import load_store, open_store
from coolnet_coordinator.ledger.locks import keeping_still
from coolnet_coordinator.ledger.records import Entry
from forking import COOL

PROBLEM = problem_of("pooled", "squared")


@pytest.fixture(params=["stopped", "killed", "killed, and no index"])
def state(request, tmp_path):
    folder = tmp_path / "state"
    with open_store(tmp_path / "running", PROBLEM) as store:
        for after in range(8):
            store.append(Entry(after, [], bytes(4), bytes(16), bytes(8)), None)
        if request.param != "stopped":
            shutil.copytree(tmp_path / "running", folder)
    if request.param == "stopped":
        shutil.copytree(tmp_path / "running", folder)
    if "no index" in request.param:
        (folder / "state.db-shm").unlink()
    (tmp_path / "problem.toml").write_text(PROBLEM.to_toml())
    return folder


def run(state, *arguments, prefix=(), **settings):
    command = [*prefix, *COOL, *arguments, "--state", state]
    return subprocess.run(
        command, cwd=state.parent, capture_output=True, text=True, timeout=60, **settings
    )


def events(path):
    return len(list(load_store(path, None)[0].journal()))


def test_a_full_disk_is_named(state):
    def fill():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))

    variables = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}  # or Python would keep cut files

    for arguments in (
        ["backup", "copy.db"],
        ["coordinator", "problem.toml", "--listen=127.0.0.1:0"],
    ):
        done = run(state, *arguments, preexec_fn=fill, env=variables)
        assert done.returncode == 1
        assert "is the disk full?" in done.stderr
        assert "damaged" not in done.stderr
    assert events(state / "state.db") == 8


def test_a_read_only_state_is_backed_up_but_not_served(state):
    prefix = [] if os.geteuid() else ["unshare", "--user"]  # in which root obeys permissions
    if prefix and subprocess.run([*prefix, "true"]).returncode:
        pytest.skip("root may write anywhere")
    for path in [*state.iterdir(), state]:
        path.chmod(0o500)
    assert run(state, "backup", "copy.db", prefix=prefix).returncode == 0
    assert events(state.parent / "copy.db") == 8
    done = run(state, "coordinator", "problem.toml", "--listen=127.0.0.1:0", prefix=prefix)
    assert done.returncode == 1
    assert "read-only" in done.stderr
    assert "damaged" not in done.stderr


def test_reading_changes_no_file_and_a_coordinator_waits_for_it(state):
    before, opened = {path: path.read_bytes() for path in state.iterdir()}, threading.Event()

    def start():
        with open_store(state, PROBLEM):
            opened.set()

    with keeping_still(state):
        (thread := threading.Thread(target=start)).start()
        assert events(state / "state.db") == 8
        assert not opened.wait(0.2)
        assert {path: path.read_bytes() for path in state.iterdir()} == before
    thread.join(60)
    assert opened.is_set()
