"""Algorithms 1 to 3 as the paper writes them, sharing no code with coolnet.

The projection is SciPy's SLSQP over every constraint of S*, written out from the problem.
"""

import itertools

import numpy as np
from scipy.optimize import minimize

from cases import tasks_of


def gradient(loss, w, x, y):
    p = w @ x
    match loss.name:
        case "absolute":
            return np.sign(p - y) * x
        case "squared":
            return 2 * (p - y) * x
        case "logistic":
            return (1 / (1 + np.exp(-p)) - y) * x
        case "quantile":
            return ((p > y) - loss.quantile) * x
        case "epsilon-insensitive":
            return np.sign(p - y) * (abs(p - y) > loss.epsilon) * x
        case "posted-price":
            return (1 if p >= y else -loss.utility / loss.delta) * x
        case "gradient":
            return y * x


class FeasibleSet:
    """S*: E w = e, G w <= g, and ‖B w‖ <= r for each ball, over all weights end to end."""

    def __init__(self, problem):
        self.tasks = tasks_of(problem)
        names = [feature.name for feature in problem.features] + ["intercept"]
        self.shape = (len(self.tasks), len(names))
        size = np.prod(self.shape)
        unit = dict(zip(self.tasks, np.eye(size).reshape(*self.shape, size), strict=True))
        structure, weights = problem.structure, problem.weights
        equal, at_most, self.balls = [], [], []

        self.lower = 0 if "metric" in structure.name else weights.lower
        self.upper, self.radius = weights.upper, weights.radius
        if self.radius:
            self.balls += [(block, self.radius) for block in unit.values()]
        else:
            at_most += [(row, self.upper) for row in np.eye(size)]
            at_most += [(-row, -self.lower) for row in np.eye(size)]

        if structure.name in ("shared", "custom"):
            shared = structure.shared or len(names)
            columns = range(shared) if isinstance(shared, int) else map(names.index, shared)
            for column, (z, y) in itertools.product(columns, itertools.pairwise(self.tasks)):
                equal.append((unit[z][column] - unit[y][column], 0))
        if "metric" in structure.name:
            for i, j, k in itertools.permutations(problem.tasks.names, 3):
                at_most.append(((unit[i, j] - unit[i, k] - unit[k, j])[0], 0))
        if structure.name == "metric":
            equal += [((unit[i, j] - unit[j, i])[0], 0) for i, j in self.tasks if i < j]
        self.balls += [(unit[a] - unit[b], structure.distance) for a, b in structure.edges]
        for constraint in structure.constraints:
            row = sum(
                value * unit[task][names.index(name)]
                for task, terms in constraint.terms.items()
                for name, value in (
                    terms if isinstance(terms, dict) else {names[-1]: terms}
                ).items()
            )
            if constraint.lower == constraint.upper:
                equal.append((row, constraint.upper))
            else:
                at_most.append((row, constraint.upper))
        self.E, self.e = (np.array([each[k] for each in equal]) for k in (0, 1))
        self.G, self.g = (np.array([each[k] for each in at_most]) for k in (0, 1))
        self.E, self.G = self.E.reshape(-1, size), self.G.reshape(-1, size)

    def violation(self, w):
        w = w.ravel()
        balls = [np.linalg.norm(B @ w) - r for B, r in self.balls]
        return max([0, *np.abs(self.E @ w - self.e), *(self.G @ w - self.g), *balls])

    def own(self, w):
        """The Euclidean projection of one task's weights on S_z."""
        if self.radius:
            return w * min(1, self.radius / max(np.linalg.norm(w), 1e-300))
        return np.clip(w, self.lower, self.upper)

    def project(self, values, weights):
        """Solved for u = √Q (w − w̃), which SLSQP finds easier."""
        start, give = values.ravel(), 1 / np.sqrt(weights.ravel())

        def room(u):
            w = start + give * u
            return np.append(self.g - self.G @ w, [r**2 - (B @ w) @ (B @ w) for B, r in self.balls])

        def slopes(u):
            w = start + give * u
            return np.vstack([-self.G, *(-2 * (B @ w) @ B for B, _ in self.balls)]) * give

        constraints = [{"type": "ineq", "fun": room, "jac": slopes}]
        if len(self.E):
            level = {"fun": lambda u: self.E @ (start + give * u) - self.e}
            constraints.append({"type": "eq", "jac": lambda u: self.E * give} | level)
        u = np.zeros_like(start)
        for _ in range(10):  # SLSQP sometimes stalls just short; a restart gets it going again
            size = max(u @ u, 1)
            u = minimize(
                lambda u, size=size: (u @ u / size, 2 * u / size),
                u,
                jac=True,
                method="SLSQP",
                constraints=constraints,
                options={"ftol": 1e-14, "maxiter": 1000},
            ).x
            if self.violation(start + give * u) < 1e-7:
                return (start + give * u).reshape(values.shape)
        raise AssertionError("the oracle found no feasible point")


def cool(problem, stream, xi, floor):
    """Return the predictions, the last weights and the counters. Q is √τ, or `floor` for τ = 0."""
    feasible, eta = FeasibleSet(problem), problem.rule.eta
    w = np.zeros(feasible.shape)
    w[:, -1] = problem.weights.init or 0
    tau = np.zeros(len(w))
    predictions = []
    for t, (task, y, features) in enumerate(zip(*stream, strict=True), start=1):
        z, x = feasible.tasks.index(task), np.append(features, 1)
        predictions.append(w[z] @ x)
        tau[z] += 1
        w[z] = w[z] - eta / np.sqrt(tau[z]) * gradient(problem.loss, w[z], x, y)
        if t in xi:
            q = np.maximum(np.sqrt(tau), floor) if problem.coordination.weighted else tau * 0 + 1
            w = feasible.project(w, np.repeat(q[:, None], w.shape[1], axis=1))
        else:
            w[z] = feasible.own(w[z])
    return np.array(predictions), w, tau
