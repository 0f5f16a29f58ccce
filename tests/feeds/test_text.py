"""Arriving text gives the events that the same bytes give as a file, however they are cut."""

import gzip
import itertools
import random
import re

import pytest

from coolnet import InputError
from coolnet._tables.feeds import lines as cutting
from coolnet._tables.feeds.lines import Lines
from coolnet._tables.feeds.reader import Reader
from coolnet._tables.files import FileOptions, Skips, open_table
from coolnet._tables.stream import read_events
from following import HEADER, PROBLEM, objects, rows

TEXTS = {
    "plain": (HEADER + rows(0, 40) + "s1,oops,3\n\ns1,2\n,1,1\ns2,,4\n" + rows(40, 60)).encode(),
    "excel": "\ufeffSales\r\n\r\nShop;Price;Sold\r\nKöln;1,5;2\r\nBonn;€2,25;3\r\nx;1;4".encode(),
    "windows-1252": "shop\tprice\tsold\nKöln\t1.5\t2\nBonn\t2\t3\n".encode("cp1252"),
    "quoted": b'note,shop,price,sold\n"one\nmore ""line""",a,1,2\n"x,y", "b",2,3\n5" nail,c,3,4\n',
    "trailing": b"shop,price,sold\na,1,2,\nb,2,3,\nc,3,4,\n",
    "json": "\n".join(
        [*objects(0, 30), "{half", "[1]", '{"shop": 7, "sold": "2.5"}', "", '{"shop": "a"}']
    ).encode(),
    "json-spelling": b'{"Shop": "a", "PRICE": 1e2, "Sold": 1}\n{"Shop": "b", "Sold": true}\n',
}


def listed(batch, lines):
    names = [batch.names[code] for code in batch.codes[:, 0]]
    numbers = map(repr, batch.features.tolist())
    return list(zip(lines.tolist(), names, numbers, batch.targets.tolist(), strict=True))


def arrive(parts, ended=True, **options):
    """Return the events, and the reason for each line that is unusable."""
    lines = Lines(Reader(PROBLEM, FileOptions(**options), "input", "line"))
    pieces = [*map(lines.add, parts), lines.add(b"", ended)]
    assert b"".join(parts).startswith(b"".join(piece.raw for piece in pieces[:-1]))
    events = [event for piece in pieces for event in listed(*piece.events[:2])]
    unusable = [each for piece in pieces for each in piece.events.unusable]
    return events, {line: each.reason for each in unusable for line in each.places.tolist()}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("case", TEXTS)
def test_any_cuts_give_the_events_of_the_file(case, tmp_path):
    (path := tmp_path / "file").write_bytes(data := TEXTS[case])
    with open_table(path) as table:
        chunks = list(read_events(table, PROBLEM, skips := Skips()))
    expected = [event for chunk in chunks for event in listed(chunk.batch, chunk.lines)]
    skipped = {line: each["reason"] for each in skips.as_json() for line in each["lines"]}
    draw = random.Random(0)
    for count in (0, 1, 3, 10, len(data)):
        cuts = [0, *sorted(draw.sample(range(len(data)), count)), len(data)]
        parts = [data[start:stop] for start, stop in itertools.pairwise(cuts)]
        assert arrive(parts) == (expected, skipped)


@pytest.mark.parametrize(
    ("bad", "reason", "options"),
    [
        (b'"s1,1,1\n', "never closed", {}),
        (b's1,"1,234",1\n', "ambiguous", {}),
        (b"s\xff,1,1\n", "not text", {"encoding": "utf-8"}),
        (b"s1,1\r,1,1\n", "cells", {}),
        (b"\0\1\2\n", "cells", {}),
    ],
)
def test_a_row_that_would_stop_a_file_holds_up_no_other(bad, reason, options):
    parts = [(HEADER + "a,1,2\n").encode(), b"b,2,3\n" + bad + b"c,3,4\n", b'"d",4,5\n']
    for cut in (parts, [b"".join(parts)]):
        events, unusable = arrive(cut, ended=False, **options)
        assert [event[:2] for event in events] == [(2, "a"), (3, "b"), (5, "c"), (6, "d")]
        assert list(unusable) == [4]
        assert re.search(reason, unusable[4])


def test_a_line_without_end_takes_bounded_memory(monkeypatch):
    monkeypatch.setattr(cutting, "MAX_ROW_BYTES", 100)
    events, unusable = arrive([HEADER.encode(), *[b"x" * 60] * 20, b",1,1\na,1,2\n"], ended=False)
    assert [event[:2] for event in events] == [(3, "a")]
    assert "longer than" in unusable.pop(2)
    assert not unusable


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (gzip.compress(HEADER.encode(), mtime=0), "gzipped"),
        ((HEADER + rows(0, 2)).encode("utf-16"), "UTF-16"),
        (b'[{"shop": "a"}]', "JSON array"),
        (("store,price,sold\n" + rows(0, 9)).encode(), "no column 'shop'"),
    ],
)
def test_what_cannot_be_followed_is_refused_before_it_ends(data, cause):
    with pytest.raises(InputError, match=cause):
        arrive([data], ended=False)
