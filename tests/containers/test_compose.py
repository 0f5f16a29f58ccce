"""docker-compose.yml: the manual's commands, faults in mid-stream, and how containers are run."""

import http.client
import importlib
import json
import pkgutil
import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import pytest
from numba.extending import is_jitted

import coolnet_common
import coolnet_coordinator
import coolnet_learner
from containers.manual import MANUAL, PAGE
from containers.shell import attempt, docker, inspect, logs
from containers.stack import project
from processes import cool, eventually

pytestmark = [pytest.mark.docker, pytest.mark.timeout(1800)]


@pytest.fixture(scope="module")
def started(checkout):
    with project(checkout, "docker-compose.yml", "tests/containers/show-kernels.yml") as stack:
        stack.type(MANUAL.start)
        assert [each.Health for each in stack.compose.get_containers()] == ["healthy"] * 3
        yield stack


@pytest.fixture
def stack(started):
    started.start_afresh()
    return started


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


def test_the_example_gives_the_embedded_weights_and_compiles_nothing(stack, embedded, tmp_path):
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
    assert metrics.keys() == set(re.findall(r"^\| `(coolnet_\w+)`", PAGE, re.MULTILINE))
    assert float(metrics["coolnet_events_total"]) == len(generated.read_text().splitlines()) - 1


def test_the_image_holds_every_kernel_of_the_servers(started):
    """One that is missing needs a call in deploy/image/compile_kernels.py."""
    modules = [
        importlib.import_module(module.name)
        for package in (coolnet_common, coolnet_coordinator, coolnet_learner)
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
    ]
    kernels = {
        f"{value.__module__.rpartition('.')[2]}.{value.__name__}"
        for module in modules
        for value in vars(module).values()
        if is_jitted(value)
        and value.targetoptions.get("inline") != "always"
        and value.__name__ not in ("predict", "step", "keep_in_bounds")  # a rule's, within callers
    }
    files = docker("exec", servers(started)[0], "find", "/opt/coolnet/kernels", "-name", "*.nbc")
    assert "algorithm.learn" in kernels
    assert kernels - set(re.findall(r"/([\w.]+)-\d+\.py", files)) == set()


@contextmanager
def replaying(stack, stream):
    """Yield once a replay is under way. It must then end by itself, with the embedded weights.

    What is yielded waits for at most so many learners, and asserts that events are still to come.
    """

    def in_mid_stream(learners=2):
        status = eventually(lambda: (now := client.status())["learners"] <= learners and now)
        assert 0 < status["events"] + status["backlog"] < stream.events

    # One event a batch, each synced to disk, keeps the stream going for long enough.
    command = f"docker compose run --rm -T cool replay - --batch-size 1 --json < {stream.path.name}"
    with stack.client() as client, ThreadPoolExecutor(1) as beside:
        replay = beside.submit(stack.type, command)
        eventually(lambda: replay.done() or client.status()["events"] > 20)
        assert not replay.done(), replay.result()
        yield in_mid_stream
        assert json.loads(replay.result())["events"] == client.status()["events"] == stream.events
    assert stack.weights() == stream.weights


def test_a_learner_is_killed(stack, stream):
    victim = stack.containers("learner")[0]
    with replaying(stack, stream) as in_mid_stream:
        docker("kill", victim)
        in_mid_stream(learners=1)


def test_a_learner_is_cut_off_and_comes_back(stack, stream):
    victim = stack.containers("learner")[0]
    with replaying(stack, stream) as in_mid_stream:
        docker("network", "disconnect", stack.network, victim)
        try:
            in_mid_stream(learners=1)
        finally:
            docker("network", "connect", stack.network, victim)
    with stack.client() as client:
        eventually(lambda: client.status()["learners"] == 2)
    assert inspect(victim)["RestartCount"] == 0


def test_the_coordinator_is_killed_and_restarted(stack, stream):
    [coordinator] = stack.containers("coordinator")
    with replaying(stack, stream) as in_mid_stream:
        docker("kill", coordinator)
        assert docker("wait", coordinator) == "137"
        docker("start", coordinator)
        in_mid_stream()


def test_scaling_and_swapping_the_problem_lose_nothing(stack, stream, embedded):
    stack.type(MANUAL.scale)
    with stack.client() as client:
        assert client.status()["learners"] == 3
    stack.type(f"docker compose run --rm -T cool replay - < {stream.path.name}")

    rows = [f"store {t % 5},{t % 7},{t % 5 + 3 * (t % 7) + t % 11 / 10}" for t in range(200)]
    (stack.checkout / "sales.csv").write_text("\n".join(["store,price,sales", *rows]) + "\n")
    stack.type(MANUAL.own_problem)
    assert stack.weights() == embedded("sales.csv", "sales.toml")
    for container in servers(stack):
        assert "[cache] data saved" not in logs(container)

    stack.type(f"docker compose down\n{MANUAL.start}")
    assert stack.weights() == stream.weights
