"""Progressive mean loss on public streams: coolnet's defaults beside the best of each peer."""

import argparse
import bisect
import csv
import itertools
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import vowpalwabbit
from river import linear_model

from commands import COOL, finish
from coolnet_common.arrays import Floats
from tables import row, table

STREAMS = {
    "bike-trips": (["start_station", "end_station"], "duration", "absolute"),
    "ftv33-costs": (["origin", "destination"], "cost", "absolute"),
    "exam": (["school"], "normexam", "squared"),
    "school": (["task"], "y", "squared"),
    "landmine": (["task"], "y", "logistic"),
}
LEARNING_RATES = (0.02, 0.1, 0.5, 2)


class Stream(NamedTuple):
    """As the peers get it: numbers standardised over the whole file, and categories one-hot."""

    tasks: list[tuple[str, ...]]
    features: list[dict[str, float]]
    targets: Floats
    loss: str

    @property
    def center_and_scale(self) -> tuple[float, float]:
        if self.loss == "squared":
            return self.targets.mean(), self.targets.std()
        return 0.0, self.targets.max()

    def mean_loss(self, predictions: list[float]) -> float:
        """Predictions are in the target's units, or chances."""
        made = np.array(predictions)
        if self.loss == "logistic":
            return -np.log(np.where(self.targets, made, 1 - made).clip(1e-15)).mean()
        with np.errstate(over="ignore", invalid="ignore"):
            errors = np.abs(made - self.targets) ** (2 if self.loss == "squared" else 1)
            return np.nan_to_num(errors.mean(), nan=np.inf, posinf=np.inf)


def read(path: Path, keys: list[str], target: str, loss: str) -> Stream:
    with path.open(newline="") as file:
        rows = list(csv.DictReader(file))
    features: list[dict[str, float]] = [{} for _ in rows]
    others = [name for name in rows[0] if name not in (*keys, target) and len(keys) == 1]
    for number, name in enumerate(others):
        cells = [each[name] for each in rows]
        try:
            values = np.array(cells, float)
            named = [(f"f{number}", x) for x in (values - values.mean()) / (values.std() or 1)]
        except ValueError:
            named = [(f"f{number}_{code}", 1) for code in np.unique(cells, return_inverse=True)[1]]
        for event, (key, value) in zip(features, named, strict=True):
            event[key] = float(value)
    tasks = [tuple(each[key].encode().hex() for key in keys) for each in rows]
    return Stream(tasks, features, np.array([each[target] for each in rows], float), loss)


def vowpal_wabbit(stream: Stream) -> Iterator[list[float]]:
    center, scale = stream.center_and_scale
    labels = (
        2 * stream.targets - 1 if stream.loss == "logistic" else (stream.targets - center) / scale
    )
    lines = [
        f"{label} |a t{task[0]} |b "
        + " ".join([*(f"t{name}" for name in task[1:]), *(f"{k}:{v}" for k, v in features.items())])
        for label, task, features in zip(labels, stream.tasks, stream.features, strict=True)
    ]
    loss = {"absolute": "quantile", "logistic": "logistic --link logistic"}.get(
        stream.loss, "squared"
    )
    for rate, crossing in itertools.product(LEARNING_RATES, ("", "-q ab")):
        model = vowpalwabbit.Workspace(f"--quiet --loss_function {loss} -l {rate} {crossing}")
        predictions = []
        for line in lines:
            predictions.append(center + scale * model.predict(line))
            model.learn(line)
        model.finish()
        yield predictions


def river(stream: Stream) -> Iterator[list[float]]:
    """Its default linear model: one for all tasks, then one for each."""
    center, scale = stream.center_and_scale
    logistic = stream.loss == "logistic"
    for apart in (False, True):
        models = defaultdict(
            linear_model.LogisticRegression if logistic else linear_model.LinearRegression
        )
        predictions = []
        for task, features, target in zip(*stream[:3], strict=True):
            model = models[task if apart else ()]
            made = (
                model.predict_proba_one(features)[True] if logistic else model.predict_one(features)
            )
            predictions.append(center + scale * made)
            model.learn_one(features, bool(target) if logistic else (target - center) / scale)
        yield predictions


def running_median(stream: Stream) -> Iterator[list[float]]:
    """Of each pair's own costs; for a new pair, the mean of all costs so far."""
    seen, predictions, total = defaultdict(list), [], 0.0
    for count, (task, target) in enumerate(zip(stream.tasks, stream.targets, strict=True)):
        predictions.append(np.median(seen[task]) if seen[task] else total / max(count, 1))
        bisect.insort(seen[task], target)
        total += target
    yield predictions


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder with the streams")
    folder = parser.parse_args().data
    if missing := [name for name in STREAMS if not (folder / f"{name}.csv").exists()]:
        sys.exit(f"{folder} lacks {missing[0]}.csv; docs/learning.md lists the streams")
    table(
        "Progressive mean loss",
        *["stream", "loss", "coolnet", "independent", "Vowpal Wabbit", "River", "running median"],
    )
    for name, (keys, target, loss) in STREAMS.items():
        path, pairs = folder / f"{name}.csv", len(keys) == 2
        columns = ["--pair" if pairs else "--task", *keys, "--target", target]
        ours = finish(*COOL, "run", path, *columns, "--loss", loss, "--json").json
        stream = read(path, keys, target, loss)
        peers = [vowpal_wabbit, None, running_median] if pairs else [vowpal_wabbit, river, None]
        theirs = [peer and min(map(stream.mean_loss, peer(stream))) for peer in peers]
        losses = [ours["mean_loss"], ours["independent_mean_loss"], *theirs]
        row(name, loss, *("" if each is None else f"{each:.4g}" for each in losses))


if __name__ == "__main__":
    main()
