"""Memory, state size and restart time of a durable cluster, over ten million synthetic events."""

import shutil
import tempfile
import time
from pathlib import Path

from commands import COOL, cluster, finish, generate, resident_megabytes
from tables import row, table

MILLIONS = 10


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        stream = generate(folder / "events.csv", "linear", "--events", 1_000_000)
        flags = ["--task", "task", "--target", "y"]
        problem = finish(*COOL, "init", stream, *flags).output
        table(
            "100 tasks, 10 features, 2 learners",
            *["events", "coordinator MB", "learner MB", "state MB", "seconds to recover"],
        )
        with cluster(problem, 2, folder / "cluster") as running:
            for millions in range(1, MILLIONS + 1):
                finish(*running.replay(stream))
                if millions in (1, 5, MILLIONS):
                    memory = map(resident_megabytes, (running.coordinator, running.learners[0]))
                    size = sum(path.stat().st_size for path in running.state.iterdir()) / 2**20
                    row(
                        f"{running.client.status()['events']:,}",
                        *(f"{megabytes:.0f}" for megabytes in (*memory, size)),
                        f"{recovery(problem, running.state, folder / str(millions)):.1f}",
                    )


def recovery(problem: str, state: Path, folder: Path) -> float:
    """From starting a new cluster on a copy of the state, as a crash leaves it, to its weights."""
    shutil.copytree(state, folder / "state")
    started = time.perf_counter()
    with cluster(problem, 1, folder) as running:
        running.client.weights()
        return time.perf_counter() - started


if __name__ == "__main__":
    main()
