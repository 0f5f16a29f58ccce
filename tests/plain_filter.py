"""The filter's equations in docs/learning.md, in plain NumPy: `pooled`, with every weight dense.

It shares no code and no constant with the product. The intercept is the last weight here.
"""

from copy import deepcopy
from types import SimpleNamespace

import numpy as np

SLOPE, LEVEL, INTERCEPT = 0, 1, 2
RANGES = {
    ("log q", SLOPE): (-16, -3),
    ("log q", LEVEL): (-16, 4),
    ("log q", INTERCEPT): (-16, 4),
    "log g": (-16, np.log(0.3)),
    "σ²": (1e-8, np.inf),
    "ν": (1e-3, 1e4),
}


def clip(value):
    return np.clip(value, -3, 3)


def chance_of(log_odds):
    """1 / (1 + e^−μ), in a form that cannot overflow."""
    return np.exp(-np.logaddexp(0, -log_odds))


def in_range(name, value):
    return np.clip(value, *RANGES.get(name, (-np.inf, np.inf)))


class PlainFilter:
    def __init__(self, problem):
        self.problem, self.loss, rule = problem, problem.loss, problem.rule
        spans = [feature.span for feature in problem.features] + [1]
        kinds = [LEVEL if feature.levels else SLOPE for feature in problem.features] + [INTERCEPT]
        scales = [feature.scale for feature in problem.features] + [1]
        self.kind, scales = np.repeat(kinds, spans), np.repeat(scales, spans)
        self.c = np.where(self.kind == SLOPE, 1 / (len(problem.features) * scales**2), 1)
        self.scale = 1 if self.loss.name == "logistic" else problem.target.scale
        first_q = {SLOPE: 1e-6, LEVEL: rule.level_drift, INTERCEPT: rule.drift}
        theta = {("log q", kind): np.log(q) for kind, q in first_q.items()}
        theta |= {"log g": np.log(0.003), "σ²": rule.noise, "ν": rule.own_intercept}
        theta |= {"m": 0.0, "d_m": 0.0, "n": 0.0, "n_new": 0.0}
        covariance = np.diag(np.where(self.kind == LEVEL, 0.3, 1) * self.c)
        self.common = SimpleNamespace(beta=0 * self.c, P=covariance, theta=theta)
        self.tasks, self.stepped = {}, {}

    def task(self, name):
        """A task, brought up to the last round unless it has stepped since."""
        if name not in self.tasks:
            u, a, d, beta = np.zeros((4, len(self.c)))
            unseen = np.full(len(self.c), np.nan)
            self.tasks[name] = SimpleNamespace(
                u=u, a=a, d=d, beta=beta, p=unseen, tau=0, noise=0, b=0, run=0
            )
        t = self.tasks[name]
        if name not in self.stepped:
            t.u[-1] -= t.a @ (self.common.beta - t.beta)
            vars(t).update(vars(deepcopy(self.common)))
            t.gained, t.rho = 0 * t.P, dict.fromkeys(t.theta, 0.0)
        return t

    def weights(self, name):
        t = self.task(name)
        return t.beta + t.u + (self.kind == INTERCEPT) * (self.problem.weights.init + t.theta["m"])

    def learn(self, name, x, y):
        """Return μ, having learned from the event."""
        w, t = self.weights(name), self.task(name)
        self.stepped[name], theta = t, t.theta

        # 1. The time update
        W, memory = max(theta["σ²"], 1), min(t.tau, 50)
        s = self.scale * np.sqrt(W)
        R = (memory * t.noise + 8 * theta["σ²"]) / (memory + 8) / W
        new = np.isnan(t.p)
        h, mu, pace = x - t.a, w @ x, 1
        if self.loss.name == "logistic":
            pace = max(4 * chance_of(mu) * chance_of(-mu), 4 / 1000)
        process = np.exp([theta["log q", kind] for kind in self.kind]) * self.c * R * pace * ~new
        first = np.where(self.kind == INTERCEPT, theta["ν"], self.problem.rule.own_slopes * self.c)
        prior = np.where(new, first, t.p + process)
        V_own, V_common = prior @ x**2, h @ t.P @ h

        # 2. The likelihood
        if self.loss.name != "logistic" and t.tau >= 10:
            r = (y - mu) / s
            side = np.sign(r) * (abs(r) > 3 * np.sqrt(R + V_own + V_common))
            t.run = t.run + side if t.run * side > 0 else side
            if abs(t.run) == 3:
                prior[-1], V_own, t.run = prior[-1] + 100 * r**2, V_own + 100 * r**2, 0
        g = np.exp(theta["log g"])
        R, e, inflation, nis = self.likelihood(y, mu, s, R, V_own + V_common, g)
        S = R + V_own + V_common

        # 3. The measurement update
        leverage = (S - R - prior[-1]) * (1 + 1 / max(1000 / (1 + theta["n"]), 1))
        S1 = max(inflation * S, leverage)
        delta, k, Ph = s * e / S1, prior * x**2 / max(S1 - V_common, R + V_own), t.P @ h
        t.beta += Ph * delta
        t.P -= np.outer(Ph, Ph) / S1
        t.gained += np.outer(h, h) / max(S1 - V_common, R)
        t.u += prior * x * delta
        t.p = np.where(x != 0, (1 - k) * prior, t.p)
        t.u[-1] -= t.a @ Ph * delta
        t.a += k[-1] * h
        t.tau += 1

        # 4. Adaptation
        def add(name, change, rate):
            theta[name] = in_range(name, theta[name] + change)
            t.rho[name] += (1 - t.rho[name]) * rate

        zeta = np.clip(np.sqrt(pace) * e / (inflation * np.sqrt(S)), -50, 50)
        eta = max(0.25 / np.sqrt(25 + theta["n"]), 0.005)
        for kind in (SLOPE, LEVEL, INTERCEPT):
            of_kind = x * (self.kind == kind)
            if momentum := t.d @ of_kind:
                usual = s * np.sqrt(prior @ of_kind**2)
                add(("log q", kind), eta * zeta * clip(momentum / usual), 0.3 * eta)
        t.d = (1 - k) * t.d + prior * x * delta

        if t.tau > 1:
            noise = 4 if nis is None else theta["σ²"] / W
            f = g * min(noise * (1 + np.exp(theta["log q", INTERCEPT])) / S1, 3)
            add("m", f * s * e, f)
            add("log g", 2 * eta * zeta * clip(theta["d_m"] / np.sqrt(g)), 0.3 * eta)
            add("d_m", g * (zeta - pace * theta["d_m"]), g * pace)

        t.b += 0.1 * (clip(e / np.sqrt(inflation * S)) - t.b)
        t.p[-1] += max(abs(t.b) - 0.9, 0) ** 2 * R

        if nis is None:
            t.noise = theta["σ²"]
            add("n", 1, 0)
            return mu
        gamma = (R + process @ x**2) / S
        t.noise = t.noise if t.tau > 1 else R * W
        t.noise += gamma * (R * W * min(nis, 16) - t.noise) / min(t.tau, 50)
        rate = gamma * max(2 / (24 + theta["n"]), 0.002)
        add("σ²", rate * (min(R * W * nis, 500 * max(R * W, theta["σ²"])) - theta["σ²"]), rate)
        add("n", gamma, 0)
        if t.tau == 1:
            rate = prior[-1] / S * max(1 / (4 + theta["n_new"]), 0.002)
            add("ν", rate * theta["ν"] * (min(nis, 50) - 1), rate)
            add("n_new", prior[-1] / S, 0)
        return mu

    def likelihood(self, y, mu, s, R, V, g):
        """Return R, e, λ and the NIS."""
        r, S = (y - mu) / s, R + V
        if self.loss.name == "logistic":
            chance = chance_of(mu)
            R = 1 / max(chance * (1 - chance), 1 / 1000)
            return R, (y - chance) * R, 1, None
        if self.loss.name == "squared":
            o = max(abs(r) / max(8 * np.sqrt(S), 10), 1)
            return R, r, o * max(o / 10, 1), min(r**2 / S, 50 if o > 1 else np.inf)
        level = self.loss.quantile or 0.5
        kappa = (level if r > 0 else 1 - level) / np.sqrt(level * (1 - level))
        distance = max(abs(r) - (self.loss.epsilon or 0) / s, 0)
        rate = min(1.25 * kappa / np.sqrt(R), distance / (V + g * R + min(0.3 * R, 2 * V) / kappa))
        return R, np.sign(r) * S * rate, 1, min(1.4 * abs(r) / np.sqrt(S), 6)

    def round(self):
        common, tasks = self.common, list(self.stepped.values())
        precision = np.linalg.inv(common.P)
        common.P = np.linalg.inv(precision + sum(t.gained for t in tasks))
        common.beta += common.P @ sum(
            (precision + t.gained) @ (t.beta - common.beta) for t in tasks
        )
        for name, old in common.theta.items():
            rho = np.array([t.rho[name] for t in tasks])
            overlap = (1 - np.prod(1 - rho)) / rho.sum() if rho.sum() > 1e-9 else 1
            moved = sum(t.theta[name] - old for t in tasks)
            common.theta[name] = in_range(name, old + overlap * moved)
        self.stepped = {}
