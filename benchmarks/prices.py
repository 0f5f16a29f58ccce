"""Mean reward of posted prices, beside a bandit that ignores the task, and beside hindsight."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import coolnet
from commands import generate
from coolnet_common.arrays import Floats
from public_streams import STEADY, Public, find
from tables import row, table

ARMS, SEEDS = 20, range(5)
TAXIS = Public(["pickup_zone", "dropoff_zone"], "fare", "absolute")
_PUBLIC = [
    ("bike-trips", STEADY["bike-trips"], 1000),
    ("taxis", TAXIS, 25),
    ("ftv33-costs", STEADY["ftv33-costs"], 250),
]


def pairs_in(path: Path, stream: Public) -> pd.DataFrame:
    frame = pd.read_csv(path).dropna(subset=stream.keys)
    return frame[frame[stream.keys[0]] != frame[stream.keys[1]]]


def _markets(data: Path | None, folder: Path) -> Iterator[tuple[str, Path, Public, float]]:
    for events in (323, 20_000):
        path = generate(folder / "market.csv", "marketplace", "--events", events)
        yield f"synthetic marketplace, {events:,} events", path, Public(["from", "to"], "cost"), 40
    for name, stream, utility in _PUBLIC:
        if path := find(name, data):
            yield name, path, stream, utility


def _ours(frame: pd.DataFrame, stream: Public, **keys: object) -> float:
    problem = coolnet.Problem.infer(
        frame, pair=stream.keys, target=stream.target, loss="posted-price", **keys
    )
    model = coolnet.Model(problem)
    model.learn(frame)
    return model.status()["mean_reward"]


def _bandit(costs: Floats, utility: float, seed: int) -> float:
    """Thompson sampling over evenly spaced prices."""
    random, prices = np.random.default_rng(seed), np.linspace(0, utility, ARMS + 1)[:-1]
    answers, earned = np.ones((2, ARMS)), 0.0  # acceptances and refusals
    for cost in costs:
        arm = np.argmax((utility - prices) * random.beta(*answers))
        answers[int(prices[arm] < cost), arm] += 1
        earned += (utility - prices[arm]) * (prices[arm] >= cost)
    return earned / len(costs)


def _best_total(costs: Floats, utility: float) -> float:
    return max(((utility - np.sort(costs)) * np.arange(1, len(costs) + 1)).max(), 0.0)


def rewards(data: Path | None, folder: Path) -> None:
    table(
        f"Posted prices: mean reward over {len(SEEDS)} seeds",
        *[
            "stream",
            "u",
            "coolnet",
            "with Δ = u/2",
            "bandit",
            "best one price",
            "best for each pair",
        ],
    )
    for name, path, stream, utility in _markets(data, folder):
        frame = pairs_in(path, stream)
        costs = frame[stream.target].to_numpy(float)
        by_pair = frame.groupby(stream.keys)[stream.target].agg(_best_total, utility)
        figures = [
            np.mean([_ours(frame, stream, utility=utility, seed=seed) for seed in SEEDS]),
            _ours(frame, stream, utility=utility, delta=utility / 2),
            np.mean([_bandit(costs, utility, seed) for seed in SEEDS]),
            _best_total(costs, utility) / len(costs),
            by_pair.sum() / len(costs),
        ]
        row(name, f"{utility:,}", *(f"{figure:.4g}" for figure in figures))
