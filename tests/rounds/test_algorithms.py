"""coolnet under the paper's rule, held to a literal transcription of Algorithms 1 to 3."""

import numpy as np
import pytest

import oracle
from cases import LOSSES, STRUCTURES, problem_of, stream_for
from coolnet import Model
from coolnet_common.problem.layout import Layout
from coolnet_coordinator.schedule import Schedule

EVENTS = 60


def assert_follows_the_paper(structure, loss, xi, **coordination):
    problem = problem_of(structure, loss, "paper", coordination={"steps": xi, **coordination})
    stream = stream_for(problem, EVENTS, seed=len(xi))
    exact_zeros = structure in (
        "shared-all",
        "shared-first",
        "shared-named",
        "shared-ball",
        "custom",
    )
    predictions, weights, counters = oracle.cool(problem, stream, xi, 1e-7 if exact_zeros else 1e-3)

    model = Model(problem)
    predicted = model.learn(*stream)
    assert model.weights().counters.tolist() == counters.tolist()
    np.testing.assert_allclose(model.weights().values, weights, atol=2e-3)
    if loss not in ("logistic", "gradient"):
        np.testing.assert_allclose(predicted, predictions, atol=2e-3)


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("every", [1, 7, EVENTS + 1], ids=["always", "sporadic", "never"])
def test_every_structure(structure, every):
    first = 20 if structure == "shared-ball" else every  # its solver floors Q only if a ball binds
    assert_follows_the_paper(structure, "absolute", list(range(first, EVENTS + 1, every)))


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("structure", ["shared-first", "hemimetric"])
def test_every_loss(structure, loss):
    assert_follows_the_paper(structure, loss, [3, 4, 11, 30, 31, 32, 55])


@pytest.mark.parametrize("structure", ["shared-named", "hemimetric", "linear", "custom"])
def test_unweighted_ablation(structure):
    assert_follows_the_paper(structure, "absolute", list(range(2, EVENTS, 3)), weighted=False)


def schedule(**coordination):
    problem = problem_of("hemimetric", coordination=coordination)
    return Schedule(problem, Layout(problem))


@pytest.mark.parametrize(
    ("coordination", "rate"),
    [({"alpha": 0.3}, 0.3), ({"c_alpha": 20, "horizon": 40_000}, 0.1), ({"alpha": 0}, 0)],
)
def test_rounds_are_independent_bernoulli_draws(coordination, rate):
    count = 200_000
    xi = np.isin(np.arange(1, count + 1), schedule(**coordination).rounds(0, count))
    assert xi.mean() == pytest.approx(rate, abs=0.004)
    assert (xi[1:] & xi[:-1]).mean() == pytest.approx(rate**2, abs=0.004)


def test_the_seed_decides_the_rounds():
    drawn = [schedule(alpha=0.5, seed=seed).rounds(0, 200).tolist() for seed in (1, 1, 2)]
    assert drawn[0] == drawn[1] != drawn[2]


def test_periods_and_explicit_steps_count_from_the_first_event():
    assert schedule(period=4).rounds(4, 8).tolist() == [8, 12]
    assert schedule(period=4).rounds(3, 4).tolist() == [4]
    assert schedule(steps=[9, 2, 5, 5]).rounds(2, 7).tolist() == [5, 9]


def test_the_default_schedule_tapers_but_never_stops():
    assert len(schedule().rounds(0, 1000)) == 1000
    assert len(schedule().rounds(1000, 9000)) == pytest.approx(1000 * np.log(10), rel=0.05)
    assert len(schedule().rounds(10**9, 10**6)) == pytest.approx(1000, rel=0.1)


def test_the_allowed_gap_is_corollary_1s():
    assert schedule(beta=0.8, c_beta=3).gap(25, 9) == pytest.approx(3 * 0.2**2 * 3 / 5 * 6**2)
    assert schedule().gap(25, 9) == pytest.approx(1e-9 * 6**2)
