"""`cool site --read`: real sites that share a topic of a real broker."""

import json
import re
import signal
import time
import urllib.request
from contextlib import closing

import numpy as np
import pytest
from confluent_kafka import ConsumerGroupTopicPartitions, TopicPartition
from confluent_kafka.admin import AdminClient
from msgspec.structs import replace

import brokers
from coolnet import Client
from coolnet._tables.feeds.broker import Broker
from coolnet._tables.feeds.group import Group as Membership
from following import PROBLEM, objects
from groups import Group, status_of
from processes import closed_port, cool, eventually
from relay import Relay


def spread(broker, messages, partitions=2):
    broker.producer().write("sales", [(n % partitions, each) for n, each in enumerate(messages)])
    return messages


def committed(broker, partitions):
    admin = AdminClient({"bootstrap.servers": broker.address})
    places = [TopicPartition("sales", partition) for partition in range(partitions)]
    asked = admin.list_consumer_group_offsets(
        [ConsumerGroupTopicPartitions("coolnet-sales", places)]
    )
    found = asked["coolnet-sales"].result(30).topic_partitions
    return [each.offset for each in sorted(found, key=lambda each: each.partition)]


def test_sites_share_a_topic_show_it_and_go_on_without_their_coordinator(cluster, broker):
    group, metrics = Group(cluster, broker.create("sales", 2), PROBLEM, 10), closed_port()
    east = group.start("--name", "east", "--metrics", f"127.0.0.1:{metrics}")
    west = group.start("--name", "west")
    broker.produce("sales", ["{"], 0), broker.produce("sales", ["{"], 1)
    group.balanced()
    group.counted(sent := spread(broker, objects(0, 200)))
    eventually(lambda: committed(broker, 2) == [101, 101])
    eventually(lambda: [p["lag"] for p in group.hub.status()["partitions"]] == [0, 0])
    assert "east, at offset 101, lag 0" in cluster.cool("status").stdout
    (own,) = status_of(east)["partitions"]
    with urllib.request.urlopen(f"http://127.0.0.1:{metrics}/metrics", timeout=30) as page:
        text, labels = page.read().decode(), f'{{partition="{own["partition"]}",topic="sales"}}'
    assert f"coolnet_partition_lag{labels} 0.0" in text
    assert f"coolnet_partition_skipped_rows_total{labels} {own['skipped_rows']}.0" in text
    assert own["skipped_rows"] >= 1

    cluster.kill(cluster.coordinator)
    sent += spread(broker, objects(200, 300))
    for site in (east, west):
        eventually(lambda site=site: status_of(site)["site"]["unshared_events"] == 50)
        with Client(site.address) as client:
            assert np.isfinite(client.predict("s1", {"price": 2.0}).value)
    group.restart_coordinator()
    group.counted(sent)

    cluster.cool("shut-out", "east")
    eventually(lambda: group.owners() == ["west", "west"])
    cluster.cool("shut-out", "east", "--undo")
    group.balanced()
    west.terminate()
    assert west.wait(60) == 0
    eventually(lambda: group.owners() == ["east", "east"])
    group.counted(sent + spread(broker, objects(300, 400)))
    assert status_of(east)["site"]["rejoins"] == 0


def test_a_group_goes_on_where_a_replay_stopped_and_waits_at_the_limit(cluster, broker, replay):
    small = replace(PROBLEM, tasks=replace(PROBLEM.tasks, limit=7))
    group, address = Group(cluster, broker.create("sales", 2), small), f"127.0.0.1:{closed_port()}"
    where = "--coordinator", cluster.address, "--listen", address, "--state", group.new_folder()
    cluster.spawn("site", *where)
    reader = replay(group.url, "--partitions", 0, "--wait", 120, to=address)
    reader.says("leaves to other readers: 1")
    sent = spread(broker, objects(0, 100))
    group.counted(sent[::2])
    reader.stop()

    site = group.start()
    group.counted(sent)
    more = [*objects(100, 110), json.dumps({"shop": "new", "sold": 1}), *objects(110, 120)]
    broker.produce("sales", more)
    broker.produce("sales", other := objects(120, 130), partition=1)
    eventually(lambda: "--skip-new-tasks" in str(group.hub.status()["warnings"]))
    group.counted(sent + more[:10] + other)
    assert status_of(site)["state"] == group.hub.status()["state"] == "degraded"
    group.restart_coordinator(problem=PROBLEM)
    group.counted(sent + more + other)


def test_a_new_partition_is_picked_up(cluster):
    """Neither broker can add one, so the last of four is at first cut out of the topic's
    metadata."""

    def through_the_wire(answer):
        ports = (int(each.address.split(":")[1]).to_bytes(4) for each in (broker, wire))
        return answer.replace(*(b"127.0.0.1" + port for port in ports))

    def with_three_partitions(answer):
        """After a topic's name come its id, a flag, its partitions plus one, and their entries."""
        if 4 < (end := 4 + int.from_bytes(answer[:4])) < len(answer):  # several came together
            return with_three_partitions(answer[:end]) + with_three_partitions(answer[end:])
        answer = through_the_wire(answer)
        if not (found := re.search(rb"(?s)\x06sales.{16}\x00\x05(?=\0{6})", answer)):
            return answer
        start = found.end()
        size = answer.index(b"\0\0\0\0\0\x01" + answer[start + 6 : start + 14], start + 14) - start
        kept = answer[4 : start - 1] + b"\x04" + answer[start : start + 3 * size]
        return (int.from_bytes(answer[:4]) - size).to_bytes(4) + kept + answer[start + 4 * size :]

    with brokers.mock() as broker, closing(Relay(broker.address)) as wire:
        sent, wire.change = spread(broker, objects(0, 100), 4), with_three_partitions
        group = Group(cluster, f"kafka://{wire.address}/sales", PROBLEM, session=5)
        group.start()
        group.counted([message for n, message in enumerate(sent) if n % 4 < 3])
        assert len(group.owners()) == 3
        wire.change = through_the_wire
        group.counted(sent)


def test_a_group_whose_leader_leaves_in_a_rebalance_is_made_anew(broker):
    broker.create("sales", 2)
    owned = {}

    def member(name, heartbeat):
        timing = {"session.timeout.ms": "1000", "heartbeat.interval.ms": heartbeat}
        connection = Broker(broker.address, None, timing)
        return Membership(connection, "sales", "g", lambda own: owned.update({name: own}))

    leader = member("leader", "900")
    eventually(lambda: leader.poll() or owned.get("leader"))
    with closing(member("other", "100")) as other:
        time.sleep(0.3)
        leader.close()
        assert eventually(lambda: other.poll() or owned.get("other"), 60) == [0, 1]


def test_a_frozen_site_that_wakes_counts_nothing_twice_and_keeps_what_it_was_told(cluster, broker):
    group = Group(cluster, broker.create("sales", 2), PROBLEM)
    frozen = group.start("--sync-every", 3600)
    group.balanced()
    sent = spread(broker, objects(0, 100))
    with Client(frozen.address, wait=120) as client:
        eventually(lambda: client.status()["events"] == 100)
        client.learn(["told"], [1.0], [[2.0]])
        frozen.send_signal(signal.SIGSTOP)
        group.start()
        group.counted(sent)
        frozen.send_signal(signal.SIGCONT)
        group.counted([*sent, json.dumps({"shop": "told"})])
        site = eventually(lambda: (site := client.status()["site"])["rejoins"] and site)
        assert (site["rejoins"], site["lost_events"]) == (1, 0)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--read", "kafka://127.0.0.1:1/t", "--hold-back", 2], "--hold-back above 1"),
        (["--read", "sales.csv"], "kafka://HOST:PORT/TOPIC"),
        (["--group", "g"], "--group is for a site that has --read"),
    ],
)
def test_flags_that_cannot_work_are_refused(tmp_path, flags, cause):
    where = "--state", tmp_path / "site", "--listen", "127.0.0.1:0"
    nobody = "--coordinator", f"127.0.0.1:{closed_port()}"
    assert cause in cool("site", *where, *nobody, *flags, status=2).stderr
