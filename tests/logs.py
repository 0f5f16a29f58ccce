"""A log that is written, rotated and followed, all in this process."""

import os
import shutil
from pathlib import Path

from coolnet._tables.feeds import growing
from coolnet._tables.feeds.reader import Reader
from coolnet._tables.files import FileOptions
from following import HEADER, PROBLEM, rows


class Log:
    """A file of rows whose targets count up, and a follower whose bookmark outlives it."""

    def __init__(self, folder):
        self.path, self.written, self.seen = folder / "events.csv", 0, []
        self.bookmark, self.feed = b"", None
        self.path.write_text(HEADER)

    def write(self, count, path=None):
        with (path or self.path).open("a") as file:
            file.write(rows(self.written, self.written + count))
        self.written += count

    def rotate(self, copy=False, header=HEADER):
        older = self.path.parent.glob("events.csv.*")
        for number in sorted((int(path.suffix[1:]) for path in older), reverse=True):
            Path(f"{self.path}.{number}").rename(f"{self.path}.{number + 1}")
        (shutil.copy if copy else os.rename)(self.path, f"{self.path}.1")
        self.path.write_text(header)

    def restart(self):
        if self.feed:
            self.feed.close()
        reader = Reader(PROBLEM, FileOptions(), "events.csv", "line")
        self.feed = growing.Growing(self.path, reader, "s", lambda _: self.bookmark, named=False)

    def read(self, polls=30, dying=None):
        """If `dying`, it commits just some of an arrival."""
        for _ in range(polls):
            for arrival in self.feed.poll():
                batch, places, unusable = arrival.events
                assert not unusable
                end = dying.randint(arrival.start, arrival.end) if dying else arrival.end
                self.seen += batch.targets[places < end].tolist()
                self.bookmark = arrival.bookmark(end)
                if dying:
                    return self.restart()
        return None

    def check(self):
        self.read()
        assert self.seen == list(range(self.written))
