"""A site whose events go wrong, among sites whose events do not. The streams are synthetic."""

import shutil

import numpy as np
import pytest

from coolnet import Problem
from sites_in_process import Hub

_SHOPS = {
    "format": 2,
    "tasks": {"limit": 50},
    "target": {"scale": 5},
    "weights": {"init": 20},
    "features": [{"name": "price", "center": 5, "scale": 2}],
}
FILTER, ADAPTIVE = (
    Problem.from_dict(_SHOPS | {"rule": {"name": n}}) for n in ("filter", "adaptive")
)


def turns(hub, sites, count, size, factors=(1, 1, 1), apart=False, column="sold"):
    """Return each site's mean squared error. That of the truth is 1."""
    random, errors = np.random.default_rng(hub.status()["events"]), []
    for _ in range(count):
        for number, (site, factor) in enumerate(zip(sites, factors, strict=True)):
            shops, price = random.integers(5, size=size), random.uniform(2, 8, size)
            event = {"price": price, "sold": 30 + shops - 3 * price + random.normal(size=size)}
            event[column] = event[column] * factor
            tasks = [f"{number * apart}-{shop}" for shop in shops]
            errors.append(site.learn(tasks, event["sold"], event["price"][:, None]) - event["sold"])
            site.sync(hub)
    return np.square(errors).reshape(count, len(sites), size).mean(axis=(0, 2))


def set_aside(hub, sites):
    events = {each["name"]: each["set_aside_events"] for each in hub.shares.status()}
    return [events[site.rounds.head.name] for site in sites]


@pytest.mark.parametrize(
    ("problem", "size", "apart", "column", "factor"),
    [
        (FILTER, 100, True, "sold", 1000),
        (FILTER, 100, False, "price", 1000),
        (FILTER, 2, False, "sold", 1000),
        (FILTER, 30, False, "sold", 0.001),
        (ADAPTIVE, 100, False, "sold", 10),
    ],
)
def test_a_faulty_site_is_counted_but_spoils_no_other(
    network, problem, size, apart, column, factor
):
    hub, sites = network(problem, 3)
    turns(hub, sites, 4, 300, apart=apart)
    assert turns(hub, sites, 8, size, (1, 1, factor), apart, column)[:2].max() < 2
    assert set_aside(hub, sites) == [0, 0, 8 * size]
    assert hub.status()["events"] == hub.weights().counters.sum() == 3600 + 24 * size
    assert [site.ledger.set_aside for site in sites] == [False, False, True]

    replayed = network.open(Hub, problem, shutil.copytree(hub.folder, hub.folder.with_name("copy")))
    assert replayed.weights().values.tobytes() == hub.weights().values.tobytes()
    errors = turns(replayed, sites, 2, 100, apart=apart)
    assert errors[: 2 if apart else 3].max() < 2  # its own tasks keep what they learned


def test_a_change_that_all_sites_see_is_accepted(network):
    hub, sites = network(FILTER, 3)
    turns(hub, sites, 4, 300)
    turns(hub, sites, 8, 300, (10, 10, 10))
    assert sum(set_aside(hub, sites)) <= 600
    assert turns(hub, sites, 1, 300, (10, 10, 10)).max() < 200  # the noise is now 100


def test_a_projection_is_spared_the_pairs_of_a_faulty_site(network):
    pairs = {"tasks": {"columns": ["from", "to"], "limit": 9}, "structure": {"name": "hemimetric"}}
    hub, sites = network(
        Problem.from_dict(pairs | {"format": 2, "weights": {"upper": 3000, "init": 2}}), 3
    )
    for site in sites * 4:
        site.learn([("a", "b"), ("b", "a")] * 20, np.random.default_rng(0).normal(2, 0.2, 40))
        site.sync(hub)
    sites[2].learn([("a", "b"), ("a", "c")] * 20, np.full(40, 2000.0))
    sites[2].sync(hub)
    assert set_aside(hub, sites) == [0, 0, 40]
    assert hub.weights().values.max() < 5
    assert hub.status()["restarted_tasks"] == 0
