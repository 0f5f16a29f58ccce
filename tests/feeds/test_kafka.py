"""`cool replay kafka://...` against brokers on loopback."""

import json
import os
import re

import brokers
from cases import assert_same
from coolnet import Model
from following import PROBLEM, learned, objects
from processes import closed_port, cool

UNUSABLE = [
    None,
    b"",
    b" ",
    b"\xff\0",
    b"[1]",
    b"{}{}",
    b'{"shop": "a\nb", "sold": 1}',
    b'{"sold": 1}',
]


def test_a_partition_gives_the_bits_of_a_file(client, replay, broker, tmp_path):
    url, writer = broker.create("sales", 1), broker.producer(transactional=True)
    good = [*objects(0, 3000), '{"shop": 7, "sold": "2.5"}']
    writer.write("sales", [(0, value) for value in UNUSABLE])
    first = replay(url)
    first.says("the message is empty (offsets 0, 1, 2)")
    summary = first.stop()
    assert (summary["events"], summary["skipped"]) == (0, len(UNUSABLE))
    assert summary["partitions"][0]["offset"] == 0  # until a usable one follows

    second = replay(url, "--batch-size", 700)
    writer.write("sales", [(0, value) for value in good[:2000]])
    writer.write("sales", [(0, json.dumps(json.loads(value), indent=1)) for value in good[2000:]])
    learned(client, len(good))
    summary = second.stop()
    assert summary["skipped"] == len(UNUSABLE)
    gaps = 2
    assert summary["partitions"] == [
        {"partition": 0, "offset": len(UNUSABLE + good) + gaps, "removed": 0, "events": len(good)}
    ]
    (path := tmp_path / "sales.jsonl").write_text("\n".join(good))
    (model := Model(PROBLEM)).learn(path)
    assert_same(client, model)

    with brokers.tansu() as another:
        url = another.create("sales", 1)
        another.produce("sales", objects(1, 4000))
        (anew := replay(url)).result(status=2)
        anew.says("if the topic was made anew")
    learned(client, len(good))


def test_what_retention_removed_is_reported(client, replay):
    with brokers.mock() as broker:
        broker.produce("sales", objects(0, 10))
        first = replay(broker.url("sales"), "--partitions", 0)
        learned(client, 10)
        first.stop()
        broker.produce("sales", [value + " " * 1000 for value in objects(10, 8000)])
        second = replay(broker.url("sales"), "--partitions", 0)
        second.says("were removed before they were read")
        removed = int(re.search(r"offsets 10 to (\d+) were removed", second.log)[1]) - 9
        learned(client, 8000 - removed)
        assert second.stop()["partitions"] == [
            {"partition": 0, "offset": 8000, "removed": removed, "events": 8000 - removed}
        ]
        (beyond := replay(broker.url("sales"), "--partitions", "0@9000")).result(status=2)
        beyond.says("ends at offset 8000, before 9000")


def test_mistakes_are_named_and_secrets_are_not(client, cluster, broker, tmp_path):
    url, settings = broker.create("sales", 2), tmp_path / "kafka.properties"
    login = "sasl.mechanism=PLAIN\nsasl.username=me\nsasl.password = hunter2\n"
    closed = f"kafka://127.0.0.1:{closed_port()}/sales"
    for topic, text, flags, status, cause in (
        (url + "s", "", [], 2, "did you mean 'sales'?"),
        (url, "", ["--partitions", 2], 2, "has no partition 2"),
        (url, "sasl.password=\nhunter2==\n", [], 2, "line 2 is not a librdkafka setting"),
        (url, login + "security.protocol=hunter2", [], 2, '"security.protocol"'),
        (closed, login + "security.protocol=sasl_ssl\ndebug=all", ["--wait", 1], 1, "refused"),
    ):
        settings.write_text(text)
        flags = [*flags, "--kafka-config", settings, "--log-level", "debug"]
        said = cluster.cool("replay", topic, *flags, status=status)
        assert cause in said.stderr.splitlines()[-1]
        assert "hunter2" not in said.stderr + said.stdout

    settings.write_text(
        login.replace("PLAIN", "SCRAM-SHA-256") + "security.protocol=sasl_plaintext"
    )
    with brokers.tansu("--authentication") as guarded:
        said = cluster.cool("replay", guarded.url("sales"), "--kafka-config", settings, status=2)
    assert "refuses" in said.stderr
    assert said.stderr.count("authentication failed") < 4  # though it tried many times
    assert "hunter2" not in said.stderr


def test_the_missing_extra_is_named(tmp_path):
    (tmp_path / "confluent_kafka.py").write_text("raise ImportError")
    path = os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])
    closed = f"127.0.0.1:{closed_port()}"
    arguments = "replay", f"kafka://{closed}/sales", "--coordinator", closed
    said = cool(*arguments, status=2, env=os.environ | {"PYTHONPATH": path})
    assert "pip install 'coolnet[kafka]'" in said.stderr
