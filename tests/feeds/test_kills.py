"""Each message counts once, whoever is killed. `make chaos` runs this at full size."""

import itertools
import json
import os
import random
import signal
import time
import zlib
from collections import Counter

import grpc
import numpy as np

from coolnet import Client
from coolnet_proto.v1.coordinator_pb2 import GetPositionRequest
from coolnet_proto.v1.coordinator_pb2_grpc import CoordinatorStub
from following import PROBLEM, learned, objects
from processes import closed_port, cool, eventually

MESSAGES = int(os.environ.get("KAFKA_MESSAGES", "12000"))
FAULTS = int(os.environ.get("KAFKA_FAULTS", "3"))
SEED = int(os.environ.get("CHAOS_SEED", "0"))


def fill(broker, count):
    """Write usable messages, with gaps and unusable ones between. Return each partition's own."""
    draw, writer = random.Random(SEED), broker.producer(transactional=True)
    written = {partition: [] for partition in range(4)}
    for start in range(0, count, step := count // 40):
        messages = []
        for value in objects(start, min(start + step, count)):
            written[partition := draw.randrange(4)].append(json.loads(value))
            messages.append((partition, value))
            if draw.random() < 0.002:
                messages += [(partition, draw.choice([None, "{", "{}"]))] * draw.choice([1, 20])
        writer.write("sales", messages)
    return written


def assert_holds_in_order(address, written):
    """No two messages have the same target, and the server sums up those that it has learned."""
    with grpc.insecure_channel(address) as channel:
        for partition, messages in written.items():
            request = GetPositionRequest(stream=f"kafka:sales:{partition}")
            position = CoordinatorStub(channel).GetPosition(request, timeout=60)
            targets = np.array([message["sold"] for message in messages], "<f8")
            assert (position.totals.events, position.checksum) == (
                len(targets),
                zlib.crc32(targets),
            )


def assert_counted(client, written):
    weights, messages = client.weights(), itertools.chain(*written.values())
    counted = dict(zip(weights.tasks, weights.counters.tolist(), strict=True))
    assert counted == Counter(message["shop"] for message in messages)


def test_each_message_counts_once_through_kills(client, cluster, replay, broker):
    url, draw = broker.create("sales", 4), random.Random(SEED)
    written = fill(broker, MESSAGES)

    def consumer():
        # Small batches, so that the faults strike while there is work.
        return replay(url, "--batch-size", draw.randint(1, 2) * MESSAGES // (400 * FAULTS))

    consumers, struck = [consumer()], []
    for fault in range(FAULTS):
        due = max([fault * MESSAGES // (FAULTS + 1), *struck]) + 1
        eventually(lambda due=due: client.status()["events"] >= due)
        time.sleep(draw.random() / 50)
        struck.append(client.status()["events"])
        if fault % 3 == 0:
            for each in consumers:
                each.kill()
            consumers = [consumer()]
        elif fault % 3 == 1:
            consumers.append(consumer())  # of the same partitions, by mistake
            consumers[0].process.send_signal(signal.SIGSTOP)
            consumers[1].says("Continuing after")
            consumers[0].process.send_signal(signal.SIGCONT)
        else:
            cluster.kill(cluster.coordinator)
            cluster.start_coordinator()
    print(f"\n{FAULTS} faults struck after {struck} of {MESSAGES:,} messages")
    assert struck[-1] < MESSAGES
    learned(client, MESSAGES)
    for each in consumers:
        each.stop()
    assert_holds_in_order(cluster.address, written)
    assert_counted(client, written)


def test_two_sites_share_the_partitions_and_one_moves(cluster, replay, broker, tmp_path):
    url, total = broker.create("sales", 4), 4000
    cluster.start_coordinator(problem=PROBLEM)
    addresses = {name: f"127.0.0.1:{closed_port()}" for name in ("east", "west")}

    def start_site(name):
        where = "--state", tmp_path / name, "--listen", addresses[name]
        return cluster.spawn("site", "--coordinator", cluster.address, *where)

    site, _ = map(start_site, addresses)
    written = fill(broker, total)
    with Client(addresses["east"], wait=120) as east, Client(addresses["west"], wait=120) as west:
        first = replay(url, "--partitions", "0,1", "--batch-size", 5, to=addresses["east"])
        second = replay(url, "--partitions", "2,3", to=addresses["west"])
        eventually(lambda: east.status()["events"])
        cluster.kill(site)
        start_site("east")
        learned(east, len(written[0] + written[1]))
        learned(west, len(written[2] + written[3]))
        first.stop()
        offset = second.stop()["partitions"][1]["offset"]
        assert_holds_in_order(addresses["east"], {0: written[0], 1: written[1]})
        assert_holds_in_order(addresses["west"], {2: written[2], 3: written[3]})

        broker.produce("sales", more := objects(total, total + 100), partition=3)
        written[3] += map(json.loads, more)
        replay(url, "--partitions", f"0,1,3@{offset}", to=addresses["east"])
        learned(east, len(written[0] + written[1] + more))
    for address in addresses.values():
        cool("sync", "--coordinator", address)
    learned(coordinator := cluster.client(), total + 100)
    assert_counted(coordinator, written)
