"""A followed file gives each row once, whatever happens to it while it is read or between runs."""

import random
import shutil
import socket

import pytest

from coolnet import InputError
from following import HEADER, rows


@pytest.mark.parametrize("copy", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_rotations_and_restarts_in_any_order(log, seed, copy):
    draw = random.Random(seed)
    for _ in range(25):
        log.write(draw.choice([1, 5, 600]))
        if draw.random() < 0.3:
            log.rotate(copy, draw.choice([HEADER, ""]))
            log.write(int(copy))  # or it could be filled and emptied with no trace
        if draw.random() < 0.5:
            log.read(draw.randint(1, 3), dying=draw if draw.random() < 0.5 else None)
        if draw.random() < 0.2:
            log.restart()
    log.read(100)
    log.check()


def test_a_writer_may_keep_to_the_old_file_for_a_while(log):
    log.rotate(header="")
    log.read()
    log.write(2, log.path.with_suffix(".csv.1"))
    log.check()
    log.write(2)
    log.check()


@pytest.mark.parametrize("stopped", [False, True])
@pytest.mark.parametrize("start", [HEADER, "", "\0" * 5000])
def test_an_emptied_file_is_read_from_its_start(log, start, stopped):
    for _ in range(2):
        log.path.write_text(start)
        log.write(500)  # past where the old one ended
        if stopped:
            log.restart()
        log.check()
        log.restart()
        log.write(1)
        log.check()


def test_a_file_that_is_saved_anew_goes_on(log):
    shutil.copy(log.path, draft := log.path.with_name("draft"))
    log.write(2, draft)
    draft.replace(log.path)
    log.check()


def test_a_new_file_with_the_same_rows_is_new(log):
    text = log.path.read_text()
    log.rotate(header=text)
    log.restart()
    log.read()
    assert log.seen == [0, 1, 2] * 2


def test_a_file_that_is_cut_in_the_middle_is_not_learned_again(log):
    log.write(2000)
    log.check()
    log.path.write_text(HEADER + rows(0, 1000))
    with pytest.raises(InputError, match="was changed above line 2,005"):
        log.read()


def test_the_same_path_on_another_host_is_refused(log, monkeypatch):
    monkeypatch.setattr(socket, "gethostname", lambda: "another")
    log.restart()  # the same file, as in a new container
    log.path.write_text(HEADER + rows(50, 60))
    with pytest.raises(InputError, match="a new --name"):
        log.restart()
