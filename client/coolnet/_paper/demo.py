"""The paper's first experiment, once, on real processes."""

from collections.abc import Iterator

import numpy as np

from coolnet._paper.settings import HORIZON, ITEMS, simulation
from coolnet._paper.synthetic import clustered
from coolnet._runs.run import backends

_ROW_EVERY = 100  # events


def run_demo(learners: int) -> Iterator[str]:
    """Yield what there is to say, as it happens."""
    batch = next(clustered(ITEMS, HORIZON, "random", 0))
    yield (
        f"Learning the {ITEMS * (ITEMS - 1)} costs between {ITEMS} items from {HORIZON} offers, "
        "each only accepted or refused (synthetic)."
    )
    yield f"Starting a coordinator and {learners} learner processes."
    with backends(simulation(batch.names), learners) as sides:
        cool, iol = (
            np.abs(np.concatenate(list(side.feed(batch, "demo", 0))) - batch.targets).cumsum()
            for side in sides
        )
        status = sides[0].status()
    yield f"\n{'offers':>6}  {'CoOL regret':>11}  {'IOL regret':>11}"
    for offers in range(_ROW_EVERY, HORIZON + 1, _ROW_EVERY):
        yield f"{offers:>6}  {cool[offers - 1]:>11.0f}  {iol[offers - 1]:>11.0f}"
    yield (
        f"\nCoordinated learning (CoOL) had {cool[-1] / iol[-1]:.0%} of the regret of independent "
        f"learning (IOL),\nfor {status.totals.coordinations} rounds and "
        f"{status.learner_bytes / 1000:.0f} kB between the coordinator and its learners."
    )
