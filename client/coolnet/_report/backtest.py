"""A backtest's rows, its scores, and the summary of `cool forecast`."""

from dataclasses import dataclass
from functools import cached_property
from typing import get_args

import numpy as np

from coolnet._api.forecasts import Forecast, clock_of
from coolnet._report.summary import table
from coolnet._tables.files import Labels
from coolnet._tables.files.rows import task_numbers
from coolnet._tables.steps import times_of
from coolnet_common.arrays import Floats, Ints
from coolnet_common.errors import listed
from coolnet_common.problem.grid import time_feature
from coolnet_common.problem.schema import Problem, Step, Time

METHODS = "coolnet", "the last value", "the last season"
_SHOWN_AS = dict.fromkeys(get_args(Step), "M8[D]") | {"hour": "M8[m]", "year": "M8[Y]"}
_NOTICEABLE = 0.005  # a smaller relative difference between errors is called level
_TOO_FEW = 0.1  # intervals that cover this much less than their level are called too narrow


@dataclass(frozen=True)
class History:
    """A panel's rows, oldest first. Row i is of `names[codes[i]]`, whose number is `tasks[i]`."""

    names: list[str]
    codes: Ints
    tasks: Ints
    steps: Ints
    targets: Floats

    @cached_property
    def count(self) -> int:
        return int(self.tasks.max(initial=-1)) + 1


@dataclass(frozen=True)
class Backtest:
    """Forecasts of some `rows` of a history, each made `ahead` dates before its own."""

    history: History
    rows: Ints
    ahead: Ints
    forecasts: Floats  # a prediction, and its interval's ends
    naive: Floats  # the last value, and the last season's if that differs
    scales: Floats  # of each series
    origins: int
    horizon: int

    @cached_property
    def errors(self) -> Floats:
        """Absolute, with a column for each of `METHODS` that applies."""
        predictions = np.column_stack([self.forecasts[:, 0], self.naive])
        return np.abs(predictions - self.history.targets[self.rows, None])

    @cached_property
    def has_scales(self) -> bool:
        return bool((self.scales[self.history.tasks[self.rows]] > 0).any())

    def scaled_errors(self, groups: Ints, count: int) -> Floats:
        """The MASE in each group of rows. A series that had never changed has no scale, so no
        part."""
        scales = self.scales[self.history.tasks[self.rows]]
        groups, scaled = groups[scales > 0], self.errors[scales > 0] / scales[scales > 0, None]
        sizes = np.bincount(groups, minlength=count)
        sums = np.column_stack([np.bincount(groups, column, count) for column in scaled.T])
        return sums / np.where(sizes, sizes, np.nan)[:, None]

    @cached_property
    def scores(self) -> Floats:
        """Each method's MASE, or its plain error if no series has a scale."""
        mase: Floats = self.scaled_errors(np.zeros(len(self.rows), np.int64), 1)[0]
        return mase if self.has_scales else self.errors.mean(axis=0)

    @property
    def rival(self) -> int:
        """The better of the naive `METHODS`."""
        return 1 + int(self.scores[1:].argmin())

    @cached_property
    def coverage(self) -> float:
        targets, (_, lower, upper) = self.history.targets[self.rows], self.forecasts.T
        return float(np.mean((lower <= targets) & (targets <= upper)))


@dataclass(frozen=True)
class Learned:
    """What came of learning a table."""

    history: History
    horizon: int
    backtest: Backtest | None
    passed_over: int | None  # rows that a saved model had seen already
    unused: tuple[str, ...]  # columns
    constant: tuple[str, ...]


@dataclass(frozen=True)
class Result:
    """All that `cool forecast` has to show."""

    problem: Problem
    forecast: Forecast
    level: float
    learned: Learned | None

    @property
    def backtest(self) -> Backtest | None:
        return self.learned.backtest if self.learned else None


def forecast_facts(result: Result) -> list[tuple[str, str]]:
    problem, learned, batch = result.problem, result.learned, result.forecast.batch
    facts = _table_facts(learned, clock_of(problem)) if learned else []
    if features := [f.name for f in problem.features if not f.part and not f.constant]:
        facts.append(("features", listed(features)))
    constant = [f.name for f in problem.features if f.constant]
    if constant := constant + list(learned.constant if learned else ()):
        facts.append(("constant", f"{listed(constant)}, which each series' level accounts for"))
    if learned and learned.unused:
        facts.append(("not used", f"{listed(learned.unused)} (features need a plan: --future)"))
    series = len(np.unique(task_numbers([Labels(batch.names, each) for each in batch.codes.T])))
    span = _span(clock_of(problem), batch.features[:, time_feature(problem)])
    facts.append(("forecast", f"{len(batch):,} rows of {series:,} series, {span}"))
    return facts + (_backtest_facts(result.backtest, result.level) if result.backtest else [])


def _table_facts(learned: Learned, time: Time) -> list[tuple[str, str]]:
    history, rows = learned.history, len(learned.history.steps)
    if not rows:
        return [("learned", "no new rows")]
    step = f"{time.stride} {time.step}s" if time.stride > 1 else time.step
    span = _span(time, times_of(time, history.steps[[0, -1]]))
    facts = [
        ("history", f"{rows:,} rows of {history.count:,} series"),
        ("time", f"{time.column!r}, every {step}, {span}"),
    ]
    if (old := learned.passed_over) is not None:
        facts.append(("learned", f"{rows - old:,} new rows; passed over {old:,} that were not new"))
    return facts


def _backtest_facts(backtest: Backtest, level: float) -> list[tuple[str, str]]:
    def beside_naive(scores: Floats) -> str:
        naive = (
            f"{name}: {_number(each)}" for name, each in zip(METHODS[1:], scores[1:], strict=False)
        )
        return f"{_number(scores[0])} ({'; '.join(naive)})"

    tasks, errors = backtest.history.tasks[backtest.rows], backtest.errors
    gains = np.bincount(tasks, errors[:, backtest.rival] - errors[:, 0])
    wins = (
        f"{(gains > 0).sum():,} better than {METHODS[backtest.rival]}, {(gains < 0).sum():,} worse"
    )
    origins = f"{backtest.origins} origin{'s' * (backtest.origins > 1)}"
    return [
        ("backtest", f"{len(tasks):,} rows, up to {backtest.horizon:,} ahead, from {origins}"),
        ("mean absolute error", beside_naive(backtest.errors.mean(axis=0))),
        *([("scaled error (MASE)", beside_naive(backtest.scores))] if backtest.has_scales else []),
        *([("series by series", wins)] if len(gains) > 1 else []),
        (f"{100 * level:g}% intervals", f"covered {backtest.coverage:.1%}"),
    ]


def _span(time: Time, seconds: Floats | Ints) -> str:
    ends = np.array([seconds.min(), seconds.max()], np.int64).astype("M8[s]")
    first, last = (str(each).replace("T", " ") for each in ends.astype(_SHOWN_AS[time.step]))
    return first if first == last else f"{first} to {last}"


def _number(value: float) -> str:
    return f"{value:,.0f}" if 1e3 <= value < 1e15 else f"{value:.4g}"


def forecast_verdict(result: Result) -> str:
    if not (backtest := result.backtest):
        if not (learned := result.learned):
            return "There is no backtest without a table."
        dates = "dates" if learned.passed_over is None else "new dates"
        return f"There is no backtest: too few {dates} for a horizon of {learned.horizon:,}."
    ours, theirs = backtest.scores[[0, backtest.rival]]
    naive, plain = f"repeating {METHODS[backtest.rival]}", backtest.errors.mean(axis=0)
    if theirs * (1 + _NOTICEABLE) < ours:
        said = f"A naive forecast did better: {naive} had {1 - theirs / ours:.0%} less error."
    elif ours * (1 + _NOTICEABLE) < theirs:
        said = f"In the backtest, the error was {1 - ours / theirs:.0%} below that of {naive}."
        if plain.min() * (1 + _NOTICEABLE) < plain[0]:
            said += (
                " But in the target's own units, where large series count most, repeating "
                f"{METHODS[plain.argmin()]} did better."
            )
    else:
        said = f"In the backtest, {naive} did just as well."
    return said + " The intervals were too narrow." * (backtest.coverage < result.level - _TOO_FEW)


def describe_forecast(result: Result) -> str:
    return f"{table(forecast_facts(result))}\n\n{forecast_verdict(result)}"
