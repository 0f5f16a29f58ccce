"""`cool replay --follow` as users run it."""

import os
import signal

from cases import assert_same
from coolnet import Model
from following import HEADER, PROBLEM, learned, rows
from processes import closed_port, cool


def assert_learned_as_a_file(client, text, folder):
    (path := folder / "whole.csv").write_text(text)
    (model := Model(PROBLEM)).learn(path)
    assert_same(client, model)


def append(path, text):
    with path.open("a") as file:
        file.write(text)


def test_a_pipe_is_learned_as_it_arrives(client, replay, cluster, tmp_path):
    pipe = replay("-", "--follow")
    pipe.write(HEADER + rows(0, 1))
    learned(client, 1)
    pipe.write("s1,oops,1\n" + ("x" * 1001 + ",1,1\n") * 2 + rows(1, 50) + "s1,2,1")
    learned(client, 50)
    pipe.says("'price' is not a number, as in 'oops' (line 3)")
    pipe.says("a name must have 1 to 1,000 characters (lines 4, 5)")
    pipe.write("23\ns2,1,4")
    learned(client, 51)
    summary = pipe.stop(signal.SIGINT)
    assert (summary["events"], summary["skipped"]) == (51, 3)

    os.mkfifo(fifo := tmp_path / "fifo")
    named = replay(fifo, "--follow")
    fifo.write_text(HEADER + "s3,1,5")
    assert named.result()["events"] == 1
    assert_learned_as_a_file(client, HEADER + rows(0, 50) + "s1,2,123\ns3,1,5\n", tmp_path)

    waiting = replay("-", "--follow")
    waiting.write(HEADER + rows(0, 1))
    learned(client, 53)
    cluster.kill(cluster.coordinator)
    waiting.write(rows(1, 2))
    waiting.says("Waiting")
    assert waiting.stop(status=1)["events"] == 1


def test_a_file_counts_once_across_kills_rotation_and_a_second_reader(
    client, replay, cluster, tmp_path
):
    (path := tmp_path / "events.csv").write_text(HEADER + rows(0, 100))
    cluster.cool("replay", path, "--name", "shop")
    append(path, rows(100, 200))
    first = replay(path, "--follow", "--name", "shop", "--batch-size", 7)
    learned(client, 200)
    first.kill()
    append(path, rows(200, 300))
    path.rename(tmp_path / "events.csv.1")
    path.write_text(HEADER + rows(300, 400))
    cluster.kill(cluster.coordinator)
    cluster.start_coordinator()
    both = [replay(path, "--follow", "--name", "shop", "--batch-size", size) for size in (3, 11)]
    for each in both:
        each.says("Continuing after")
    append(path, rows(400, 600))
    learned(client, 600)
    for each in both:
        each.stop()
    assert_learned_as_a_file(client, HEADER + rows(0, 600), tmp_path)


def test_strict_stops_before_the_bad_row_and_goes_on_once_it_is_mended(client, replay, tmp_path):
    path = tmp_path / "events.csv"
    for bad, line in (("s1,oops,1\n", 12), (rows(10, 12) + "x" * 1001 + ",1,1\ns1,?,?\n", 14)):
        path.write_text(HEADER + rows(0, 10) + bad + rows(20, 30))
        strict = replay(path, "--follow", "--strict")
        assert strict.result(status=2)["events"] == line - 2
        strict.says(f"events.csv, line {line}: ")
    path.write_text(HEADER + rows(0, 30))
    mended = replay(path, "--follow", "--strict")
    learned(client, 30)
    assert mended.stop()["resumed_after"] == 12


def test_flags_that_do_not_suit_are_refused():
    for arguments, cause in (
        (["-", "--follow", "--sort-by", "day"], "--sort-by is for a stream that ends"),
        (["-", "--partitions", "1"], "--partitions is for kafka://"),
        (["kafka://me:hunter2@127.0.0.1:1/t"], "--kafka-config"),
    ):
        said = cool("replay", *arguments, "--coordinator", f"127.0.0.1:{closed_port()}", status=2)
        assert cause in said.stderr
        assert "hunter2" not in said.stderr
