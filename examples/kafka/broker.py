"""A stand-in for your Kafka: Tansu, in memory, with a topic that fills with synthetic trips.

Usage: python broker.py HOST:PORT READY_FILE
"""

import csv
import json
import subprocess
import sys
import time
from pathlib import Path

from confluent_kafka import Producer
from confluent_kafka.admin import AdminClient, NewTopic

TOPIC, PARTITIONS, EVENTS = "trips", 4, 100_000


def main(address: str, ready: str) -> None:
    url, settings = f"tcp://{address}", {"bootstrap.servers": address}
    where = ["--listener-url", url, "--advertised-listener-url", url]
    broker = subprocess.Popen(["tansu", "broker", "--silent", *where])
    try:
        admin = AdminClient(settings | {"log_level": 0})  # it calls before Tansu listens
        admin.create_topics([NewTopic(TOPIC, PARTITIONS, 1)])[TOPIC].result()
        Path(ready).touch()
        generate = ["cool", "generate", "--events", str(EVENTS)]
        producer = Producer(settings | {"linger.ms": 200})
        for trip in csv.DictReader(subprocess.check_output(generate, text=True).splitlines()):
            # The key keeps each pair to one partition, and so to one site.
            key, event = f"{trip['from']} {trip['to']}", trip | {"cost": float(trip["cost"])}
            producer.produce(TOPIC, json.dumps(event), key)
            producer.poll(0)
            time.sleep(0.002)
        producer.flush()
        broker.wait()
    finally:
        broker.kill()


if __name__ == "__main__":
    main(*sys.argv[1:])
