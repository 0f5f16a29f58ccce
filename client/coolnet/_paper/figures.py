"""Drawing the experiments: a line is the mean over seeds, and its band one standard deviation."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from coolnet._paper.experiments import ALPHAS, BETAS, COOL, IOL, UNWEIGHTED, Simulations
from coolnet._report.charts import COORDINATED, INDEPENDENT, OTHER, label_axes
from coolnet_common.arrays import Floats

_COLOURS = {COOL: COORDINATED, IOL: INDEPENDENT, UNWEIGHTED: OTHER}
_ORDERS = {"random": "(a) Random order", "batches": "(b) Batches of 5", "single": "(c) Single task"}


def draw_simulations(results: Simulations, path: Path) -> None:
    figure = Figure(figsize=(12, 6.8), layout="constrained")
    figure.suptitle("Synthetic costs between 10 items: mean ± standard deviation over 10 seeds")
    top, bottom = figure.subplots(2, 3)
    for axes, (order, title) in zip(top, _ORDERS.items(), strict=True):
        for method, regret in results.curves[order].items():
            _band(axes, np.arange(1, regret.shape[1] + 1), regret, method)
        _finish(axes, title, "events", "regret")
    independent = results.curves["random"][IOL][:, -1:]
    for axes, title, symbol, levels, regret in (
        (bottom[0], "(d) Rate of coordination", "α", ALPHAS, results.by_alpha),
        (bottom[1], "(e) Accuracy of coordination", "β", BETAS, results.by_beta),
    ):
        _band(axes, levels, regret, COOL, "o")
        _band(axes, [0, 1], np.repeat(independent, 2, axis=1), IOL)
        _finish(axes, title, symbol, "final regret")
    _band(bottom[2], BETAS, 1e3 * results.seconds_by_beta, COOL, "o")
    _finish(bottom[2], "(f) Time spent projecting", "β", "milliseconds a run")
    figure.savefig(path, dpi=110)


def draw_random_order(results: Simulations, path: Path) -> None:
    """Figure 1a alone."""
    figure = Figure(figsize=(7, 3.2), layout="constrained")
    axes = figure.subplots()
    for method in (IOL, COOL):
        regret = results.curves["random"][method]
        _band(axes, np.arange(1, regret.shape[1] + 1), regret, method)
    title = "90 synthetic costs, learned independently (IOL) and coordinated (CoOL)"
    _finish(axes, title, "offers", "total error, 10 seeds")
    figure.savefig(path, dpi=100)


def draw_market(rewards: dict[str, Floats], source: str, path: Path) -> None:
    figure = Figure(figsize=(6.5, 4), layout="constrained")
    axes = figure.subplots()
    for method, reward in rewards.items():
        _band(axes, np.arange(1, reward.shape[1] + 1), reward, method)
    _finish(axes, f"Marketplace, on {source}", "offers", "mean reward so far")
    figure.savefig(path, dpi=110)


def _band(axes: Axes, along: ArrayLike, runs: Floats, method: str, marker: str = "") -> None:
    mean, colour = runs.mean(axis=0), _COLOURS[method]
    axes.plot(along, mean, color=colour, label=method, marker=marker, markersize=3)
    if len(runs) > 1:
        spread = runs.std(axis=0, ddof=1)
        axes.fill_between(along, mean - spread, mean + spread, color=colour, alpha=0.18, lw=0)


def _finish(axes: Axes, title: str, across: str, up: str) -> None:
    axes.set_ylim(bottom=0)
    label_axes(axes, title, across, up)
