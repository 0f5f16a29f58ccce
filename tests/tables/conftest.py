import warnings

import numpy as np
import pytest

from coolnet._infer import infer
from coolnet._tables.files import FileOptions, Skips, open_table
from coolnet._tables.stream import read_events


class Reading:
    """A table's inferred problem, its events by name, and all that was said about it."""

    def __init__(self, source, problem=None, options=None, **flags):
        skips = Skips()
        with (
            warnings.catch_warnings(record=True) as caught,
            open_table(source, FileOptions(**options or {})) as table,
        ):
            warnings.simplefilter("always")
            self.problem = problem or infer(table, **flags)
            chunks = list(read_events(table, self.problem, skips))
        self.warnings = [str(warning.message) for warning in caught]
        self.skipped = {skip["reason"]: skip["lines"] for skip in skips.as_json()}
        self.lines = [line for chunk in chunks for line in chunk.lines.tolist()]
        batches = [chunk.batch for chunk in chunks]
        self.tasks = ["/".join(b.names[c] for c in row) for b in batches for row in b.codes]
        self.targets = np.concatenate([batch.targets for batch in batches]).tolist()
        self.features = {
            feature.name: [cell for batch in batches for cell in _cells(batch, k, feature)]
            for k, feature in enumerate(self.problem.features)
        }


def _cells(batch, k, feature):
    values = batch.features[:, k].tolist()
    if not feature.levels:
        return [None if value != value else value for value in values]
    names = [*feature.levels, *(batch.levels[k] if batch.levels else ()), None]
    return [names[int(value)] for value in values]


@pytest.fixture
def save(tmp_path):
    def save(data, name="stream.csv"):
        (tmp_path / name).write_bytes(data if isinstance(data, bytes) else data.encode())
        return str(tmp_path / name)

    return save


@pytest.fixture
def reading(save):
    """Read a file's content or a table in memory, by default for `store` and `sales`."""

    def reading(source, problem=None, **flags):
        flags = {"target": "sales"} | ({} if "pair" in flags else {"task": "store"}) | flags
        return Reading(
            save(source) if isinstance(source, str | bytes) else source, problem, **flags
        )

    return reading
