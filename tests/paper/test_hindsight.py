"""The best fixed weights do not depend on bounds that they never reach. Data is synthetic."""

import numpy as np
import pytest

from cases import problem_of, stream_for
from coolnet._api.inputs import batch_of
from coolnet._runs.regret.hindsight import Hindsight


def least_loss(problem, stream):
    hindsight = Hindsight(problem)
    hindsight.see(batch_of(problem, *stream))
    return hindsight.total_loss()


@pytest.mark.parametrize("structure", ["hemimetric", "linear"])
@pytest.mark.parametrize("loss", ["absolute", "squared"])
@pytest.mark.parametrize("target", [{}, {"scale": 2}])
def test_wide_bounds_change_nothing(structure, loss, target):
    def bounded(upper):
        return problem_of(structure, loss, weights={"lower": 0, "upper": upper}, target=target)

    stream = stream_for(bounded(50), 60)
    expected = least_loss(bounded(50), stream)
    for upper in (1e9, 1e15):
        assert least_loss(bounded(upper), stream) == pytest.approx(expected, rel=1e-5)


def test_a_far_bound_still_binds():
    tables = {"features": [], "weights": {"upper": 1e5}, "target": {"scale": 1}}
    problem = problem_of("independent-box", "absolute", **tables)
    stream = ["a"], np.array([3e5]), np.empty((1, 0))
    assert least_loss(problem, stream) == pytest.approx(2e5)
