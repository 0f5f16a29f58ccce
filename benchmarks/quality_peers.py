"""The peers' progressive predictions. Each yields a series for each of its settings."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import lightgbm
import numpy as np
import pandas as pd
import vowpalwabbit

from coolnet_common.arrays import Floats, Ints
from public_streams import Public

RATES = (0.0, 0.1, 0.3, 0.6, 1.0)
LEARNING_RATES = (0.02, 0.1, 0.5, 2)
REFIT_GROWTH, FIRST_FIT = 1.15, 50


class Stream(NamedTuple):
    keys: Ints  # each event's task, or the two items of its pair
    features: pd.DataFrame  # numbers, standardised over the whole file, and categories
    targets: Floats
    loss: str

    @staticmethod
    def of(frame: pd.DataFrame, public: Public) -> "Stream":
        """Dates are left out, as no peer reads them."""
        others = [] if len(public.keys) == 2 else frame.columns.drop([*public.keys, public.target])
        features = frame[[name for name in others if name.lower() != "date"]].apply(
            lambda column: (
                (column - column.mean()) / (column.std() or 1)
                if column.dtype.kind in "if"
                else column.astype("category")
            )
        )
        keys = pd.factorize(frame[public.keys].to_numpy().ravel())[0].reshape(len(frame), -1)
        return Stream(keys, features, frame[public.target].to_numpy(float), public.loss)

    @property
    def tasks(self) -> Ints:
        return np.unique(self.keys, axis=0, return_inverse=True)[1].ravel()

    def mean_loss(self, predictions: Floats) -> float:
        """Predictions are in the target's units, or chances."""
        if self.loss == "logistic":
            chances = np.where(self.targets, predictions, 1 - predictions)
            return -np.log(chances.clip(1e-3, 1)).mean()
        return (np.abs(predictions - self.targets) ** (2 if self.loss == "squared" else 1)).mean()


def _smoothed(stream: Stream, rate: float) -> Floats:
    """Each task's mean so far, stepping by at least `rate`; for a new task, the mean of all."""
    means, counts, overall, predictions = {}, {}, 0.0, np.empty(len(stream.targets))
    for event, (task, target) in enumerate(zip(stream.tasks, stream.targets, strict=True)):
        predictions[event] = mean = means.get(task, overall)
        counts[task] = counts.get(task, 0) + 1
        means[task] = mean + max(1 / counts[task], rate) * (target - mean)
        overall += (target - overall) / (event + 1)
    return predictions


def running_mean(stream: Stream) -> Iterator[Floats]:
    return (_smoothed(stream, rate) for rate in RATES)


def boosted_trees(stream: Stream) -> Iterator[Floats]:
    """On the features and the task's history, fitted to what its recent mean leaves."""
    history = {f"mean_{rate}": _smoothed(stream, rate) for rate in (0.0, 0.3, 1.0)}
    history["count"] = pd.Series(stream.tasks).groupby(stream.tasks).cumcount()
    if stream.keys.shape[1] == 2:
        history |= {f"end_{end}": pd.Categorical(stream.keys[:, end]) for end in (0, 1)}
    table = stream.features.set_axis(range(stream.features.shape[1]), axis=1).assign(**history)
    table = table.rename(columns=str)
    logistic, predictions = stream.loss == "logistic", history["mean_0.3"].copy()
    base = 0 * predictions if logistic else predictions.copy()
    objective = {"squared": "l2", "absolute": "l1", "logistic": "binary"}[stream.loss]
    settings = {"objective": objective, "num_leaves": 15, "learning_rate": 0.06, "verbose": -1}
    start = FIRST_FIT
    while start < len(table):
        data = lightgbm.Dataset(table[:start], (stream.targets - base)[:start])
        model = lightgbm.train(settings | {"num_threads": 1}, data, 100)
        ahead = slice(start, start := int(start * REFIT_GROWTH))
        predictions[ahead] = base[ahead] + model.predict(table[ahead], num_threads=1)
    yield predictions


def vowpal_wabbit(stream: Stream) -> Iterator[Floats]:
    targets, logistic = stream.targets, stream.loss == "logistic"
    center, scale = (
        (targets.mean(), targets.std()) if stream.loss == "squared" else (0, targets.max())
    )
    labels = 2 * targets - 1 if logistic else (targets - center) / scale
    words = [[f"t{key}" for key in column] for column in stream.keys.T]
    for k, (_, column) in enumerate(stream.features.items()):
        numeric = column.dtype != "category"
        words.append(
            [f"f{k}{':' if numeric else '_'}{x}" for x in (column if numeric else column.cat.codes)]
        )
    lines = [
        f"{label} |a {task} |b {' '.join(rest)}"
        for label, task, *rest in zip(labels, *words, strict=True)
    ]
    loss = {"squared": "squared", "absolute": "quantile", "logistic": "logistic --link logistic"}
    for rate, crossing in itertools.product(LEARNING_RATES, ("", "-q ab")):
        flags = f"--quiet --loss_function {loss[stream.loss]} -l {rate} {crossing}"
        model, predictions = vowpalwabbit.Workspace(flags), np.empty(len(lines))
        for event, line in enumerate(lines):
            example = model.parse(line)
            model.learn(example)  # which predicts first
            predictions[event] = center + scale * example.get_simplelabel_prediction()
            model.finish_example(example)
        model.finish()
        yield predictions
