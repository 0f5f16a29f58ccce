"""examples/kafka, as docs/streams.md starts it."""

import json

import pytest

from containers.manual import KAFKA_EXAMPLE
from containers.shell import docker
from containers.stack import keeping_layers, project
from processes import eventually

pytestmark = [pytest.mark.docker, pytest.mark.timeout(1800)]


def test_three_sites_share_the_topic(checkout):
    with keeping_layers(), project(checkout) as stack:
        assert "healthy" in stack.type(KAFKA_EXAMPLE)

        def sharing():
            status = docker("exec", f"{stack.name}-coordinator-1", "cool", "status", "--json")
            sharers = {site["name"] for site in json.loads(status)["sites"] if site["events"]}
            owners = [partition["owner"] for partition in json.loads(status)["partitions"]]
            return len(owners) == 4 and len(sharers) == 3 and set(owners) == sharers

        eventually(sharing)
