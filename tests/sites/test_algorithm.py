"""With each task at one site and a sync after each event, sites are the paper's Algorithm 1."""

import numpy as np
import pytest

import oracle
from cases import LOSSES, STRUCTURES, problem_of, stream_for, tasks_of
from coolnet_common.problem.layout import Layout
from coolnet_coordinator.schedule import Schedule
from sites_in_process import assert_agree

EVENTS = 40


def assert_follows_the_paper(network, structure, loss, xi):
    problem = problem_of(structure, loss, "paper", coordination={"steps": xi} if xi else {})
    stream = stream_for(problem, EVENTS, seed=len(xi))
    floor = 1e-7 if structure.startswith(("shared", "custom")) else 1e-3
    predictions, weights, counters = oracle.cool(problem, stream, xi or range(EVENTS + 1), floor)

    hub, sites = network(problem, 3)
    predicted = []
    for t, task in enumerate(stream.tasks):
        site = sites[tasks_of(problem).index(task) % 3]
        site.sync(hub)
        predicted += site.learn(*stream.part(t, t + 1)).tolist()
        site.sync(hub)
    assert hub.weights().counters.tolist() == counters.tolist()
    np.testing.assert_allclose(hub.weights().values, weights, atol=2e-3)
    if loss not in ("logistic", "gradient"):
        np.testing.assert_allclose(predicted, predictions, atol=2e-3)
    for site in sites:
        site.sync(hub)
        assert_agree(site, hub)


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("every", [1, 7], ids=["always", "sporadic"])
def test_every_structure(network, structure, every):
    first = 20 if structure == "shared-ball" else every  # its solver floors Q only if a ball binds
    assert_follows_the_paper(network, structure, "absolute", list(range(first, EVENTS + 1, every)))


@pytest.mark.parametrize("loss", LOSSES)
def test_every_loss_under_the_default_schedule(network, loss):
    assert_follows_the_paper(network, "shared-first", loss, [])


def test_a_task_at_two_sites_gets_their_average_by_q(network):
    problem = problem_of("independent-box", rule="paper")
    hub, sites = network(problem, 2)
    for site, events in zip(sites, (9, 16), strict=True):
        site.learn(["a"] * events, *stream_for(problem, events, seed=events)[1:])
    first, second = (site.weights().values[0] for site in sites)
    for site in sites * 2:
        site.sync(hub)
    np.testing.assert_allclose(hub.weights().values[0], (3 * first + 4 * second) / 7)
    assert hub.weights().counters[0] == 25


@pytest.mark.parametrize(
    "tables",
    [
        {"coordination": {"period": 1500}},
        {"coordination": {"steps": [3, 2000, 2001, 9000]}},
        {"coordination": {"alpha": 0.0}},
        {"format": 2},
    ],
)
def test_a_share_has_a_round_if_one_of_its_events_would(tables):
    problem = problem_of("hemimetric", **tables)
    schedule, random = Schedule(problem, Layout(problem)), np.random.default_rng(0)
    for after, count in (2 ** random.uniform(0, 13, (300, 2))).astype(int).tolist():
        drawn = schedule.rounds_among(after, np.zeros(count, np.int64), 12)
        assert schedule.has_round(after, count, 12) == bool(len(drawn))
    assert schedule.has_round(0, 10**12, 12) == (problem.coordination.alpha != 0)


def test_a_long_share_has_a_round_with_the_chance_that_its_events_give():
    problem = problem_of("hemimetric", coordination={"alpha": 1e-4})
    schedule = Schedule(problem, Layout(problem))
    drawn = [schedule.has_round(5000 * share, 5000, 12) for share in range(4000)]
    assert np.mean(drawn) == pytest.approx(1 - np.exp(-0.5), abs=0.03)
