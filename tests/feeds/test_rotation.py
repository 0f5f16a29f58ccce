"""Every row once, under the names and compressions that logrotate and Python's logging give."""

import bz2
import gzip
import logging.handlers
import lzma
import os
import random
import shutil

import msgspec
import pyarrow as pa
import pytest
from structlog.testing import capture_logs

from following import HEADER, rows

PACKERS = {
    ".gz": gzip.compress,
    ".packed": gzip.compress,
    ".bz2": bz2.compress,
    ".xz": lambda data: lzma.compress(data, preset=0),
    ".zst": lambda data: pa.compress(data, "zstd", asbytes=True),
    ".lz4": lambda data: pa.compress(data, "lz4", asbytes=True),
}
NAMES = {  # of the file that has this `age`, and was rotated on this `day`
    "numbers": lambda age, day: f"events.csv.{age + 1}",
    "start": lambda age, day: f"events.csv.{age + 995}",
    "extension": lambda age, day: f"events.{age}.csv",
    "addextension": lambda age, day: f"events.csv.{age + 1}.old",
    "olddir": lambda age, day: f"old/events.csv.{age + 1}",
    "dateext": lambda age, day: f"events.csv-203001{day:02}",
    "day first": lambda age, day: f"events-{(day + 25) % 31:02}-{1 + (day + 25) // 31:02}-2030.csv",
    "timed": lambda age, day: f"events.csv.2030-01-01_00-00-{day:02}",
}


class Rotator:
    """As logrotate does, it gives a compressed file the time of the plain one."""

    def __init__(self, log, name=NAMES["numbers"], suffix="", delay=0, copy=False, keep=99):
        self.log, self.name, self.suffix, self.delay, self.copy = log, name, suffix, delay, copy
        self.files, self.day, self.keep = [], 0, keep  # the newest first
        (log.path.parent / "old").mkdir(exist_ok=True)

    def __call__(self):
        self.day += 1
        self.files.insert(0, self.log.path)
        for age, old in reversed(list(enumerate(self.files))):
            new = self.log.path.parent / self.name(age, self.day - age)
            packed = new.with_name(new.name + self.suffix)
            if self.suffix and old.suffix == self.suffix:
                self.files[age] = old.rename(packed)
                continue
            (shutil.copy if self.copy and not age else os.rename)(old, new)
            self.files[age] = new
            if self.suffix and age >= self.delay:
                packed.write_bytes(PACKERS.get(self.suffix, bytes)(new.read_bytes()))
                shutil.copystat(new, packed)
                new.unlink()
                self.files[age] = packed
        for old in self.files[self.keep :]:
            self.files.remove(old)
            old.unlink()
        self.log.path.write_text(HEADER)


def warnings_of(action):
    with capture_logs() as logged:
        action()
    return [entry["event"] for entry in logged if entry["log_level"] == "warning"]


@pytest.mark.parametrize("copy", [False, True])
@pytest.mark.parametrize("name", NAMES)
def test_any_naming_and_compression_with_any_restarts(log, name, copy):
    draw = random.Random(f"{name} {copy}")
    suffix = list(PACKERS)[(list(NAMES).index(name) + copy) % len(PACKERS)]
    rotate = Rotator(log, NAMES[name], suffix, draw.randrange(2), copy)

    def run():
        for _ in range(6):
            for _ in range(draw.choice([1, 1, 3])):
                log.write(draw.choice([0, 1, 5, 600]))
                rotate()
            log.write(draw.randrange(3))
            if draw.random() < 0.4:
                log.restart()
            log.read(draw.randint(0, 4), dying=draw if draw.random() < 0.4 else None)
        log.read()

    assert warnings_of(run) == []
    assert sorted(log.seen) == list(range(log.written))


def test_pythons_handler_may_rotate_many_times_in_one_tick_of_the_clock(log):
    handler = logging.handlers.RotatingFileHandler(log.path, maxBytes=60, backupCount=50)
    for row in rows(log.written, 120).splitlines():
        handler.emit(logging.makeLogRecord({"msg": row}))
    handler.close()
    log.written, now = 120, log.path.stat().st_mtime_ns
    for path in log.path.parent.iterdir():
        os.utime(path, ns=(now, now))
    for _ in range(3):
        log.read(9)
        log.restart()
    log.check()


@pytest.mark.parametrize("stopped", [False, True])
@pytest.mark.parametrize("delay", [0, 1])
def test_a_writer_that_reopens_late_loses_nothing(log, delay, stopped):
    rotate = Rotator(log, suffix=".gz", delay=delay or stopped)
    with log.path.open("a") as slow:
        rotate()
        log.write(5)
        log.check()
        slow.write(rows(log.written, log.written + 4))
        log.written += 4
    if stopped:
        if not delay:
            rotate()  # which compresses the late rows
        log.restart()
    log.check()
    rotate()
    log.write(1)
    log.restart()
    log.check()


def test_rows_that_a_copy_came_too_early_for_are_not_read_again(log):
    shutil.copy(log.path, f"{log.path}.1")
    log.write(2)
    log.check()
    log.path.write_text(HEADER)
    log.write(2)
    log.check()
    log.restart()
    log.check()


def test_files_from_before_the_first_start_and_of_other_writers_are_left_alone(log):
    rotate = Rotator(log, suffix=".gz", delay=1)
    rotate()
    log.bookmark = b""
    log.restart()
    for _ in range(2):
        log.write(2)
        log.check()
        log.path.with_name("events.2.csv").write_text(HEADER + rows(900, 905))
        rotate()
    for path in log.path.parent.iterdir():
        path.touch()  # as when the folder is copied
    log.write(1)
    log.restart()
    log.check()


@pytest.mark.parametrize(
    ("settings", "removed", "said"),
    [
        ({"keep": 1}, None, "is not to be found"),
        ({}, "events.csv.1", "seems gone, with its rows"),
        ({"suffix": ".br", "delay": 1}, None, None),
    ],
)
def test_rows_that_cannot_be_had_are_reported(log, settings, removed, said):
    rotate = Rotator(log, **settings)
    for _ in range(2 if said else 3):
        rotate()
        log.write(2)
    if removed:
        log.path.with_name(removed).unlink()
    assert any((said or "is not gzip") in each for each in warnings_of(log.read))
    assert log.seen[-2:] == [log.written - 2, log.written - 1]


def test_a_bookmark_of_the_last_release_goes_on(log):
    log.bookmark = msgspec.msgpack.encode(msgspec.msgpack.decode(log.bookmark)[:8])
    rotate = Rotator(log, suffix=".gz")
    for _ in range(2):
        log.write(2)
        rotate()
    log.write(2)
    log.restart()
    log.check()
