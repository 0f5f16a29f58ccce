import numpy as np
import pytest
from scipy.optimize import minimize

from cases import STRUCTURES, problem_of, stream_for, tasks_of
from commands import cool, cool_json
from coolnet import InputError, Model, Problem
from coolnet._api.inputs import batch_of
from coolnet._runs.regret import RegretMeter
from oracle import FeasibleSet

PAPER = "--pair from to --target cost --loss posted-price --rule paper --upper 9 --init 0"


def competitor_loss(problem, stream, against="best"):
    meter, nothing = RegretMeter(problem, against), np.zeros(len(stream.tasks))
    meter(batch_of(problem, *stream), nothing, nothing)
    return meter.result(len(nothing), len(tasks_of(problem)))["competitor_loss"]


def least_loss(problem, stream):
    """By SLSQP over every constraint of S*, with a variable above each event's loss."""
    feasible, loss, y = FeasibleSet(problem), problem.loss, stream.targets
    design = np.zeros((len(y), *feasible.shape))
    for event, (task, _, features) in enumerate(zip(*stream, strict=True)):
        design[event, feasible.tasks.index(task)] = [*features, 1]
    design = design.reshape(len(y), -1)
    size = design.shape[1]

    def pieces(p):
        return {
            "squared": lambda: [(p - y) ** 2],
            "logistic": lambda: [np.log1p(np.exp(p)) - y * p],
            "absolute": lambda: [p - y, y - p],
            "quantile": lambda: [(1 - loss.quantile) * (p - y), loss.quantile * (y - p)],
            "epsilon-insensitive": lambda: [p - y - loss.epsilon, y - p - loss.epsilon, 0 * p],
            "posted-price": lambda: [p - y, loss.utility / loss.delta * (y - p)],
        }[loss.name]()

    def room(x):
        w, above = x[:size], x[size:]
        balls = [r**2 - (B @ w) @ (B @ w) for B, r in feasible.balls]
        losses = [above - piece for piece in pieces(design @ w)]
        return np.concatenate([feasible.g - feasible.G @ w, balls, *losses])

    def room_slopes(x):
        w, p = x[:size], design @ x[:size]
        slopes = (np.array(pieces(p + 1e-6)) - pieces(p - 1e-6)) / 2e-6
        own = np.vstack([-feasible.G, *(-2 * (B @ w) @ B for B, _ in feasible.balls)])
        losses = [np.hstack([-slope[:, None] * design, np.eye(len(y))]) for slope in slopes]
        return np.vstack([np.pad(own, [(0, 0), (0, len(y))]), *losses])

    constraints = [{"type": "ineq", "fun": room, "jac": room_slopes}]
    if len(feasible.E):
        constraints.append({"type": "eq", "fun": lambda x: feasible.E @ x[:size] - feasible.e})
    start = np.append(np.zeros(size), np.max(pieces(0 * y), axis=0))
    cost = np.append(np.zeros(size), np.ones(len(y)))
    found = minimize(
        cost.dot, start, jac=lambda _: cost, constraints=constraints, options={"maxiter": 1000}
    )
    assert room(found.x).min() > -1e-4
    return found.fun


@pytest.mark.parametrize(
    ("structure", "loss"),
    [(name, "absolute") for name in STRUCTURES if name != "custom"]
    + [
        (name, loss)
        for name in ("hemimetric", "shared-ball")
        for loss in ("squared", "logistic", "quantile", "epsilon-insensitive", "posted-price")
    ],
)
def test_the_best_weights_in_hindsight_are_an_independent_solvers(structure, loss):
    problem = problem_of(structure, loss)
    stream = stream_for(problem, 20 if "metric" in structure else 40)  # so some pairs are unseen
    assert competitor_loss(problem, stream) == pytest.approx(least_loss(problem, stream), rel=1e-3)


def test_pooled_tasks_compete_with_a_least_squares_fit_each():
    problem = problem_of("pooled", "squared")
    stream, total = stream_for(problem, 200), 0.0
    for task in tasks_of(problem):
        own = np.array(stream.tasks) == task
        design = np.column_stack([stream.features[own], np.ones(own.sum())])
        total += np.linalg.lstsq(design, stream.targets[own])[1][0]
    assert competitor_loss(problem, stream) == pytest.approx(total)


@pytest.mark.filterwarnings("ignore:some values of")
def test_exported_weights_serve_as_a_truth(tmp_path):
    features = [{"name": "x", "center": 3}, {"name": "-kind", "levels": ["p", "q"]}]
    problem = Problem.from_dict({"tasks": {"names": ["=a", "b"]}, "features": features})
    (tmp_path / "problem.toml").write_text(problem.to_toml())
    events = [("=a", 1.0, 2.0, "p"), ("b", 4.0, 5.0, "q"), ("b", 2.0, 1.0, "other")] * 5
    lines = ["task,target,x,-kind", *(",".join(map(str, event)) for event in events)]
    (tmp_path / "events.csv").write_text("\n".join(lines))
    run = ("run", "events.csv", "--problem", "problem.toml")
    cool(*run, "--weights", "truth.csv", cwd=tmp_path)
    result = cool_json(*run, "--regret", "truth.csv", cwd=tmp_path)

    model = Model(problem)
    model.learn([e[0] for e in events], [e[1] for e in events], [e[2:] for e in events])
    fixed = sum((model.predict(task, row).value - target) ** 2 for task, target, *row in events)
    assert result["regret"]["competitor_loss"] == pytest.approx(fixed)
    assert result["regret"]["coordinated"] == pytest.approx(15 * result["mean_loss"] - fixed)


def test_regret_in_the_papers_setting_lies_below_its_bounds(tmp_path):
    stream = cool("generate").stdout
    (tmp_path / "truth.csv").write_text("from,to,cost\n" + "\n".join(set(stream.split()[1:])))
    given, best = (
        cool_json(*f"run - {PAPER} --regret {against}".split(), input=stream, cwd=tmp_path)[
            "regret"
        ]
        for against in ("truth.csv", "best")
    )
    assert given["competitor_loss"] == 0
    assert best["coordinated"] == pytest.approx(given["coordinated"], abs=1e-3)
    assert 2 * given["coordinated"] < given["independent"] < given["theorem_2"]
    assert given["coordinated"] < given["corollary_2"] < given["theorem_3"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("from,to,weight\na,b,1\n", "has no weights for the task"),
        ("from,to,weight\na,b,1\na,b,2\n", "line 3: the task .* appears twice"),
        ("from,to,weight\na,b,1\nb,a,nan\n", "cannot be used.*line 3"),
        ("from,to,price\na,b,1\n", "has no column"),
    ],
)
def test_a_wrong_truth_is_explained(text, cause, tmp_path):
    (tmp_path / "truth.csv").write_text(text)
    problem = problem_of("hemimetric")
    with pytest.raises(InputError, match=cause):
        competitor_loss(problem, stream_for(problem, 30), str(tmp_path / "truth.csv"))
