"""The fixed weights that regret is measured against. Data is synthetic."""

import numpy as np
import pytest

from cases import problem_of, stream_for
from commands import cool, cool_json
from coolnet._api.inputs import batch_of
from coolnet._runs.regret.hindsight import Hindsight


def least_loss(problem, stream):
    hindsight = Hindsight(problem)
    hindsight.see(batch_of(problem, *stream))
    return hindsight.total_loss()


@pytest.mark.parametrize("structure", ["hemimetric", "linear"])
@pytest.mark.parametrize("loss", ["absolute", "squared"])
@pytest.mark.parametrize("target", [{}, {"scale": 2}])
def test_wide_bounds_do_not_change_the_best(structure, loss, target):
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


def test_a_truth_may_name_a_task_by_three_columns(tmp_path):
    (tmp_path / "truth.csv").write_text("a,b,c,y\np,q,r,1\np,q,s,5\n")
    flags, stream = "--task a --task b --task c --target y", "a,b,c,y\np,q,r,2\np,q,s,8\n"
    scoring = "--loss", "absolute", "--regret", "truth.csv"
    result = cool_json("run", "-", *flags.split(), *scoring, input=stream, cwd=tmp_path)
    assert result["regret"]["competitor_loss"] == 1 + 3


@pytest.mark.parametrize("knee", [0, 1])
def test_a_truth_beside_logarithms_says_its_units(knee, tmp_path):
    (tmp_path / "truth.csv").write_text("a,y\np,1\n")
    flags = "--task", "a", "--target", "y", "--log-above", knee, "--regret", "truth.csv"
    done = cool("run", "-", *flags, input="a,y\np,2\np,8\n", cwd=tmp_path)
    assert ("the data's own units" in done.stderr) == bool(knee)
