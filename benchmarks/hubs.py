"""Pair costs on synthetic hub networks: sparse, clustered, and with distances that never vary."""

import numpy as np
import pandas as pd

import coolnet
from tables import row, table

SIZES = {60: (400, 5_000), 220: (1_500, 20_000), 600: (4_000, 55_000)}  # places: routes, trips
CLUSTERS = 10


def hub_network(places: int, routes: int, trips: int, seed: int = 0) -> pd.DataFrame:
    """Most routes have a large place at one end. Trips favour short routes, in either direction."""
    random = np.random.default_rng(seed)
    centres = random.uniform(0, [4000, 2000], (CLUSTERS, 2))
    points = centres[random.integers(CLUSTERS, size=places)] + random.normal(0, 100, (places, 2))
    miles = 1 + np.linalg.norm(points[:, None] - points, axis=2).round()
    sizes = np.arange(10.0, places + 10) ** -1.5
    chances = np.triu(np.outer(sizes, sizes), 1).ravel()
    flown = random.choice(places**2, routes, replace=False, p=chances / chances.sum())
    traffic = np.sqrt(chances[flown] * np.exp(-miles.flat[flown] / 1500))
    drawn = random.choice(flown, trips, p=traffic / traffic.sum())
    starts, ends = random.permuted(np.divmod(drawn, places), axis=0)
    return pd.DataFrame({"from": starts, "to": ends, "miles": miles[starts, ends]})


def hub_networks() -> None:
    table(
        "Synthetic hub networks: mean absolute loss",
        *["places", "trips", "coolnet", "independent", "seen pairs", "of them over 10% off"],
    )
    for places, (routes, trips) in SIZES.items():
        frame, losses = hub_network(places, routes, trips), {}
        for structure in ("independent", "hemimetric"):
            columns = {"pair": ("from", "to"), "target": "miles"}
            model = coolnet.Model(coolnet.Problem.infer(frame, structure=structure, **columns))
            losses[structure] = f"{np.abs(model.learn(frame) - frame['miles']).mean():.1f}"
        seen = frame.drop_duplicates(["from", "to"])
        off = np.count_nonzero(np.abs(model.predict_many(seen) / seen["miles"] - 1) > 0.1)
        counts = f"{places:,}", f"{trips:,}"
        row(*counts, losses["hemimetric"], losses["independent"], f"{len(seen):,}", off)


if __name__ == "__main__":
    hub_networks()
