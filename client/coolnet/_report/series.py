"""The page of `cool forecast`: the total, the largest and the worst series, and error by steps
ahead."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import MaxNLocator

from coolnet._api.forecasts import clock_of
from coolnet._report.backtest import (
    METHODS,
    Backtest,
    History,
    Result,
    forecast_facts,
    forecast_verdict,
)
from coolnet._report.charts import (
    COORDINATED,
    HISTORY,
    INDEPENDENT,
    OTHER,
    label_axes,
    new_axes,
    svg,
)
from coolnet._report.markup import Html, clipped, join, tag
from coolnet._report.page import render_page
from coolnet._tables.files import Skips
from coolnet._tables.steps import season_of, times_of
from coolnet_common.arrays import Bools, Floats, Ints
from coolnet_common.model.tasks import TaskSpace
from coolnet_common.problem.grid import time_feature
from coolnet_common.problem.schema import Tasks

_SHOWN = 6  # series in a section
_LEAST_DATES, _HORIZONS, _SEASONS = 40, 6, 3  # a chart's history is the longest of these


def render_forecast(source: str, result: Result, skips: Skips) -> str:
    charts, sections = _Charts(result), {}
    if charts.count > 1:
        note = (
            "The sum of all series that are forecast. Its band is the sum of theirs, which is "
            "right if they all err together, and otherwise too wide."
        )
        sections["The total"] = join(
            [tag("p", note), charts.of(np.ones(charts.count, np.bool_), wide=True)]
        )
    largest = "The largest series" if charts.count > 1 else "The forecast"
    sections[largest] = charts.each(np.argsort(-charts.sizes, kind="stable")[:_SHOWN])
    if (backtest := result.backtest) and backtest.has_scales:
        if charts.count > _SHOWN:
            worst = np.argsort(-charts.errors, kind="stable")[:_SHOWN]
            note = "Their errors in the backtest were largest, beside their usual change in a step."
            sections["The worst forecasts"] = join(
                [tag("p", note), charts.each(worst[charts.errors[worst] > 0])]
            )
        sections["Error by steps ahead"] = tag("figure", _by_steps(backtest))
    title = f"Forecast of {result.problem.target.column} in {source}"
    return render_page(title, forecast_verdict(result), forecast_facts(result), sections, skips)


class _Charts:
    """Of the series that are forecast, which it numbers from 0 to `count`."""

    def __init__(self, result: Result) -> None:
        self._result, batch, none = result, result.forecast.batch, np.empty(0, np.int64)
        self._history = history = (
            result.learned.history
            if result.learned
            else History([], batch.codes[:0], none, none, np.empty(0))
        )
        columns = result.problem.tasks.columns
        self._space = TaskSpace(Tasks(columns, len(batch), crossed=len(columns) > 1))
        self._ahead, names = self._space.resolve(batch.names, batch.codes)
        self._space.admit(names)
        self.count = len(self._space)
        self.sizes = np.bincount(self._ahead, np.abs(result.forecast.values[:, 0]))
        self._past = np.minimum(self._space.locate(history.names, history.codes), self.count)
        self.errors = np.zeros(self.count)
        if backtest := result.backtest:
            errors = backtest.scaled_errors(self._past[backtest.rows], self.count + 1)
            self.errors = np.where(np.isnan(errors[:-1, 0]), 0.0, errors[:-1, 0])

    def each(self, series: Ints) -> Html:
        return tag("div", *self._figures(series), class_="charts")

    def _figures(self, series: Ints) -> Iterator[Html]:
        for number, codes in zip(series.tolist(), self._space.codes(series).tolist(), strict=True):
            name = " / ".join(self._space.names[code] for code in codes)
            error = f"MASE {self.errors[number]:.3g}" if self.errors[number] else ""
            caption = tag("figcaption", clipped("b", name), tag("span", error))
            yield tag(
                "figure", caption, self.of(np.arange(self.count) == number, wide=self.count == 1)
            )

    def of(self, chosen: Bools, wide: bool) -> Html:
        """The sum of the chosen series: its history, its backtest and its forecast."""
        result, history, time = self._result, self._history, clock_of(self._result.problem)
        axes = new_axes(10, 3.4) if wide else new_axes(5, 2.8)
        past = np.append(chosen, False)[self._past]
        shown = max(
            _LEAST_DATES, _HORIZONS * len(self._ahead) // self.count, _SEASONS * season_of(time)
        )
        if past.any():
            dates, sums = _summed(times_of(time, history.steps[past]), history.targets[past, None])
            _line(axes, dates[-shown:], sums[-shown:], HISTORY, "history")
        if (backtest := result.backtest) and (tested := past[backtest.rows]).any():
            seconds = times_of(time, history.steps[backtest.rows[tested]])
            _line(axes, *_summed(seconds, backtest.forecasts[tested, :1]), INDEPENDENT, "backtest")
        coming = chosen[self._ahead]
        seconds = result.forecast.batch.features[coming, time_feature(result.problem)]
        _draw_forecast(axes, *_summed(seconds, result.forecast.values[coming]), result.level)
        axes.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=7))
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
        label_axes(axes, "", "", "", legend_above=True)
        return svg(axes)


def _summed(seconds: Floats | Ints, values: Floats) -> tuple[np.ndarray, Floats]:
    dates, places = np.unique(seconds.astype(np.int64), return_inverse=True)
    return dates.astype("M8[s]"), np.column_stack([np.bincount(places, each) for each in values.T])


def _line(axes: Axes, x: np.ndarray, y: Floats, colour: str, label: str) -> None:
    """A line of one point would not show without its marker."""
    axes.plot(x, y, color=colour, lw=1.3, label=label, marker="." if len(x) < 4 else "")


def _draw_forecast(axes: Axes, dates: np.ndarray, values: Floats, level: float) -> None:
    prediction, lower, upper = values.T
    _line(axes, dates, prediction, COORDINATED, "forecast")
    label = f"{100 * level:g}% interval"
    if len(dates) == 1:
        axes.vlines(dates, lower, upper, color=COORDINATED, alpha=0.25, lw=6, label=label)
    else:
        axes.fill_between(dates, lower, upper, color=COORDINATED, alpha=0.2, lw=0, label=label)


def _by_steps(backtest: Backtest) -> Html:
    horizon = backtest.horizon
    axes, errors = new_axes(6, 3.4), backtest.scaled_errors(backtest.ahead - 1, horizon)
    colours = COORDINATED, INDEPENDENT, OTHER
    for each, colour, name in zip(errors.T, colours, METHODS, strict=False):
        _line(axes, np.arange(1, horizon + 1), each, colour, name)
    axes.set_ylim(bottom=0)
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
    label_axes(axes, "", "dates ahead", "scaled error (MASE)", legend_above=True)
    return svg(axes)
