"""How long one round, one prediction and one start take, beside bare gRPC calls."""

import multiprocessing
import queue
import subprocess
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from multiprocessing.connection import Connection
from pathlib import Path

import grpc
import numpy as np

from commands import COOL, cluster, fastest, finish, generate
from tables import row, table
from throughput import CLUSTERED, PAPER

_CALLS, _ROUNDS, _REPEATS = 2000, 3000, 3
_MESSAGE = bytes(64)


def _serve_echo(pipe: Connection) -> None:
    handlers = {
        "Once": grpc.unary_unary_rpc_method_handler(lambda request, _: request),
        "Stream": grpc.stream_stream_rpc_method_handler(lambda requests, _: requests),
    }
    server = grpc.server(
        ThreadPoolExecutor(4), [grpc.method_handlers_generic_handler("E", handlers)]
    )
    pipe.send(server.add_insecure_port("127.0.0.1:0"))
    server.start()
    server.wait_for_termination()


@contextmanager
def bare_calls() -> Iterator[tuple[Callable[[], object], Callable[[], object]]]:
    """Yield a unary call and a stream's round trip to a Python server that only echoes."""
    ours, theirs = multiprocessing.Pipe()
    server = multiprocessing.get_context("spawn").Process(target=_serve_echo, args=[theirs])
    server.start()
    requests: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
    try:
        address = f"127.0.0.1:{ours.recv()}"
        with grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)]) as channel:
            once = channel.unary_unary("/E/Once")
            once(_MESSAGE, wait_for_ready=True, timeout=30)
            replies = channel.stream_stream("/E/Stream")(iter(requests.get, None))
            yield lambda: once(_MESSAGE), lambda: (requests.put(_MESSAGE), next(replies))
    finally:
        requests.put(None)
        server.kill()
        server.join()


def milliseconds(call: Callable[[], object]) -> list[float]:
    times = [time.perf_counter()]
    for _ in range(_CALLS):
        call()
        times.append(time.perf_counter())
    return (1e3 * np.diff(times)).tolist()


def rounds_and_predictions(folder: Path) -> None:
    """Each figure alternates with its bare call, so that both meet the same noise."""
    stream = generate(folder / "rounds.csv", "--events", _ROUNDS)
    problem = finish(*COOL, "init", stream, *PAPER).output
    table("Latency on loopback, 2 learners", "work", "ms", "bare gRPC, ms", "ratio")

    def compare(work: str, ours: float, bare: float) -> None:
        row(work, f"{ours:.3f}", f"{bare:.3f}", f"{ours / bare:.1f}×")

    with bare_calls() as (once, round_trip):
        with cluster(problem, 2, folder / "rounds") as running:
            rounds, trips = [], []
            for _ in range(_REPEATS):
                trips += milliseconds(round_trip)
                rounds.append(1e3 * finish(*running.replay(stream)).json["seconds"] / _ROUNDS)
        compare(
            "A round at α = 1, n = 10 (mean), beside a stream's round trip",
            np.mean(rounds),
            np.mean(trips),
        )

        stream = generate(folder / "live.csv", "linear", "--events", 1_000_000)
        problem = finish(*COOL, "init", stream, *CLUSTERED).output
        with cluster(problem, 2, folder / "live") as running:
            client, features = running.client, [0.5] * 10
            quiet, bare, busy = [], [], []
            for _ in range(_REPEATS):
                bare += milliseconds(once)
                quiet += milliseconds(lambda: client.predict("task-001", features))
            command = list(map(str, running.replay(stream)))
            with subprocess.Popen(command, stdout=subprocess.DEVNULL) as replay:
                while not client.status()["events"] and replay.poll() is None:
                    time.sleep(0.01)
                while replay.poll() is None:
                    started = time.perf_counter()
                    client.predict("task-001", features)
                    busy.append(1e3 * (time.perf_counter() - started))
    compare("Predict (median), beside a unary call", np.median(quiet), np.median(bare))
    compare("Predict (p99)", np.quantile(quiet, 0.99), np.quantile(bare, 0.99))
    row("Predict during a replay (median)", f"{np.median(busy):.3f}", "", "")
    row("Predict during a replay (p99)", f"{np.quantile(busy, 0.99):.3f}", "", "")


def start_up(folder: Path) -> None:
    table("Start-up, with the kernels cached", "command", "seconds")
    row("`cool --help`", f"{fastest(5, *COOL, '--help').seconds:.2f}")
    stream = generate(folder / "small.csv")
    row("`cool run`, the paper's stream", f"{fastest(3, *COOL, 'run', stream, *PAPER).seconds:.2f}")
