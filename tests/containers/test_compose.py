"""docker-compose.yml: the manual's commands, faults in mid-stream, and how containers are run."""

import http.client
import importlib
import json
import os
import pkgutil
import re
import subprocess
from contextlib import closing
from pathlib import Path

import pytest
from numba.extending import is_jitted

import coolnet_common
import coolnet_coordinator
import coolnet_learner
from containers.manual import MANUAL, PAGE
from containers.shell import attempt, docker, inspect, logs
from containers.stack import keeping_layers, project
from processes import cool, eventually

pytestmark = [pytest.mark.docker, pytest.mark.timeout(1800)]


@pytest.fixture(scope="module")
def started(checkout):
    with project(checkout, "docker-compose.yml", "tests/containers/show-kernels.yml") as stack:
        with keeping_layers():
            docker("image", "rm", os.environ["COOLNET_IMAGE"])  # `up` must build it
            stack.type(MANUAL.start)
        assert [each.Health for each in stack.compose.get_containers()] == ["healthy"] * 3
        yield stack


def servers(stack):
    containers = stack.containers("coordinator") + stack.containers("learner")
    assert len(containers) == 3
    return containers


def test_servers_are_confined(started):
    for container in servers(started):
        assert inspect(container)["HostConfig"]["RestartPolicy"]["Name"] == "unless-stopped"
        process = docker("exec", container, "cat", "/proc/1/status")
        assert re.search(r"^Uid:\t10001\t10001", process, re.MULTILINE)
        assert re.search(r"^CapBnd:\t0+$", process, re.MULTILINE)
        assert re.search(r"^NoNewPrivs:\t1$", process, re.MULTILINE)
        as_root = attempt("docker", "exec", "--user", "0", container, "touch", "/opt/file")
        assert "Read-only file system" in as_root.stderr


def test_ports_are_published_on_loopback_only(started):
    published = [
        (binding["HostIp"], port)
        for container in servers(started)
        for port, bindings in inspect(container)["NetworkSettings"]["Ports"].items()
        for binding in bindings or ()
    ]
    assert sorted(published) == [("127.0.0.1", "7070/tcp"), ("127.0.0.1", "9464/tcp")]


def test_logs_are_json(started):
    for container in servers(started):
        lines = attempt("docker", "logs", container).stderr.splitlines()
        assert lines
        assert all(json.loads(line).keys() >= {"event", "level", "timestamp"} for line in lines)


def test_the_example_gives_the_embedded_weights_and_compiles_nothing(started, embedded, tmp_path):
    stack = started.on_an_empty_state()
    assert re.search(r"state +healthy\nlearners +2 alive", stack.type(MANUAL.replay))
    generated = tmp_path / "generated.csv"
    generated.write_text(cool("generate").stdout)
    assert (stack.checkout / "weights.csv").read_bytes() == embedded(generated).encode()

    for container in servers(stack):
        assert "[cache] data loaded" in logs(container)
        assert "[cache] data saved" not in logs(container)

    with closing(http.client.HTTPConnection("127.0.0.1", stack.metrics_port, 60)) as connection:
        connection.request("GET", "/metrics")
        page = connection.getresponse().read().decode()
    metrics = dict(re.findall(r"^(coolnet_\w+) (.+)$", page, re.MULTILINE))
    assert metrics.keys() == set(re.findall(r"`(coolnet_\w+)`", PAGE))
    assert float(metrics["coolnet_events_total"]) == len(generated.read_text().splitlines()) - 1


def test_the_image_holds_every_kernel_of_the_servers(started):
    """One that is missing needs a call in deploy/image/precompile.py."""
    modules = [
        importlib.import_module(module.name)
        for package in (coolnet_common, coolnet_coordinator, coolnet_learner)
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
    ]
    kernels = {
        f"{Path(value.py_func.__code__.co_filename).stem}.{value.__name__}"
        for module in modules
        for value in vars(module).values()
        if is_jitted(value)
        and value.targetoptions.get("inline") != "always"
        and value.__name__ not in ("predict", "step", "keep_in_bounds")  # a rule's, within callers
    }
    files = docker("exec", servers(started)[0], "find", "/opt/coolnet/kernels", "-name", "*.nbc")
    assert "algorithm.learn" in kernels
    assert kernels - set(re.findall(r"/([\w.]+)-\d+\.py", files)) == set()


def test_faults_and_scaling_in_mid_stream_change_no_bit(started, stream):
    """The events come through a pipe, so each fault strikes while some are under way."""
    stack, lines = started.on_an_empty_state(), stream.path.read_bytes().splitlines(keepends=True)
    [coordinator], learners = stack.containers("coordinator"), stack.containers("learner")
    command = "docker compose run --rm -T cool replay - --follow --batch-size 1 --wait 120 --json"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}

    def send(count):
        replay.stdin.write(b"".join(lines[:count]))
        del lines[:count]

    def await_all_sent(learners):
        expected = stream.events - len(lines), learners
        eventually(lambda: ((now := client.status())["events"], now["learners"]) == expected)

    with (
        stack.client() as client,
        subprocess.Popen(command.split(), cwd=stack.checkout, **pipes) as replay,
    ):
        send(20)
        await_all_sent(learners=2)

        send(50)
        docker("network", "disconnect", stack.network, learners[0])
        send(50)
        await_all_sent(learners=1)
        docker("network", "connect", stack.network, learners[0])
        await_all_sent(learners=2)
        assert inspect(learners[0])["RestartCount"] == 0

        send(50)
        docker("kill", coordinator)
        assert docker("wait", coordinator) == "137"
        send(50)
        docker("start", coordinator)
        await_all_sent(learners=2)

        send(50)
        docker("kill", learners[1])
        send(50)
        await_all_sent(learners=1)

        stack.type(MANUAL.scale)
        send(len(lines))
        assert json.loads(replay.communicate()[0])["events"] == stream.events
        await_all_sent(learners=3)
    assert stack.weights() == stream.weights


def test_swapping_the_problem_loses_nothing(started, embedded):
    with started.client() as client:
        client.learn([("here", "there")], [1.0])
    before = started.weights()
    rows = [f"store {t % 5},{t % 7},{t % 5 + 3 * (t % 7) + t % 11 / 10}" for t in range(200)]
    (started.checkout / "sales.csv").write_text("\n".join(["store,price,sales", *rows]) + "\n")
    started.type(MANUAL.own_problem)
    assert started.weights() == embedded("sales.csv", "sales.toml")
    for container in servers(started):
        assert "[cache] data saved" not in logs(container)
    started.type(MANUAL.migrate)
    with started.client() as client:
        assert (client.weights().counters.sum(), client.weights()["store 0"]["rain"]) == (200, 0)

    started.type("docker compose down\ndocker compose up --detach")
    assert started.weights() == before
