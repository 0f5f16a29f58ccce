"""The equations of docs/series.md, in plain NumPy: weekly rows in order, with one plain feature.

It shares no code and no constant with the product. Arrays have a row for each model.
"""

import datetime as dt
from copy import deepcopy
from types import SimpleNamespace

import numpy as np

LINK = np.array(["log"] * 4 + ["root"] + ["plain"] * 3)
LEVEL, SHOCK, RHO, TREND, TREND_PRIOR, PHI, SEASON, SEASON_PRIOR = np.array(
    [
        [0.003, 0.2, 0.2, 20, 5, 0, 0.05, 0.2],
        [0, 0, 2, 0, 2, 0, 0, 2],
        [0, 0, 0.8, 0, 0.93, 0, 0, 0.8],
        [0, 0.01, 0, 3, 0.1, 0, 0, 0.01],
        [0, 0.1, 0.1, 1, 1, 0.1, 0, 1],
        [1, 0.9, 1, 0.97, 0.97, 0.97, 1, 1],
        [0, 0.0002, 0.01, 0, 0.01, 0, 0.002, 0.01],
        [20, 1, 0.03, 1, 1, 0.03, 1, 5],
    ]
)
FIRST_SCATTERS = np.array([0.01] + [1] * 18)
H, M, YEAR = 13, 156, 365.2425
MOVES, HARMONICS = 1 + LEVEL + SHOCK, np.repeat(np.arange(1, 9), 2)


def diagonals(*columns):
    return np.column_stack(columns)[:, :, None] * np.eye(21)


# The state: level, shock, trend, 16 waves, the anomaly's weight, and the feature's effect.
WAVES = MOVES[:, None] / HARMONICS
FIRST_P = diagonals(
    1e6 * MOVES,
    SHOCK / (1 - RHO**2),
    TREND_PRIOR * MOVES,
    SEASON_PRIOR[:, None] * WAVES,
    100 * MOVES,
    1e4 * MOVES,
)
Q = diagonals(LEVEL, SHOCK, TREND * MOVES, SEASON[:, None] * WAVES, 0 * MOVES, 3 * SEASON * MOVES)
F = diagonals(PHI**0, RHO, PHI, np.ones((8, 18)))
F[:, 0, 2] = PHI


def by_link(plain, root, log):
    return np.select([LINK == "plain", LINK == "root"], [plain, root], log)


def advanced(theta, P, steps):
    for _ in range(steps):
        theta, P = np.einsum("kij,kj->ki", F, theta), F @ P @ F.transpose(0, 2, 1) + Q
    return theta, P


def variance(P, x):
    return np.einsum("ki,kij,kj->k", x, P, x) + 1


def dot(theta, x):
    return (theta * x).sum(axis=1)


def scores(errors):
    logs = np.log(errors + 1e-9 * errors.sum() + 1e-300)
    return logs - logs.mean()


def week_of_year(day):
    thursday = dt.date(1970, 1, 1) + dt.timedelta(day)
    thursday += dt.timedelta(3 - thursday.weekday())
    return int((thursday.month - 1) * 30.4 + thursday.day - 1) // 7


class Task:
    """Of targets that are positive, and not whole."""

    def __init__(self, day, y, feature, pool):
        self.first = self.day = day
        self.reference, self.c, self.size, self.tau, self.evidence = feature, y / 5, y, 1, 0
        self.noise, self.far_noise, self.kappa, self.near, self.far = np.zeros((5, 8))
        self.anomalies, self.last_anomaly = np.zeros(53), (0, 0)
        self.theta = np.zeros((8, 21))
        self.theta[:, 0], self.theta[:, 19] = self.link(y), 0.7 * self.unit()
        x = self.regressors(day, feature, pool)
        self.theta[:, 0] -= self.theta[:, 19] * x[:, 19]
        k = np.einsum("kij,kj->ki", FIRST_P, x)
        self.P = FIRST_P - np.einsum("ki,kj,k->kij", k, k, 1 / variance(FIRST_P, x))

    def link(self, y):
        return by_link(y, np.sqrt(y), np.log1p(y / self.c))

    def median(self, mu):
        mu = np.maximum(mu, 0)
        return by_link(mu, mu**2, self.c * np.expm1(np.minimum(mu, 99)))

    def mean(self, mu):
        return self.median(mu) + self.kappa * by_link(0, 1, self.median(mu) + self.c)

    def unit(self):
        return by_link(self.size, np.sqrt(self.size), 1)

    def years(self, day):
        return min((day + 7 - self.first) // YEAR, 3) if self.day > self.first else 0

    def sigma2(self, pool):
        usual = (pool.noise if pool else 0.1**2 / MOVES) * self.unit() ** 2
        weight = (4 if pool else 1) / (1 + self.tau / 4)
        return ((self.tau - 1) * self.noise + weight * usual) / (self.tau - 1 + weight)

    def regressors(self, day, feature, pool):
        angles = 2 * np.pi * HARMONICS * day / YEAR
        waves = np.where(np.arange(16) % 2, np.sin(angles), np.cos(angles))
        week, own = week_of_year(day), self.years(day)
        anomaly = own * self.anomalies[week] + (4 * pool.anomalies[week] if pool else 0)
        anomaly /= max(own + 4 * bool(pool), 1)
        least = 1.5**2 * self.noise[1]
        anomaly = anomaly - least / anomaly if anomaly**2 > least else 0
        x = np.tile([1, 1, 0, *waves, 0, feature - self.reference], (8, 1))
        x[:, 19] = by_link(np.expm1(anomaly), np.expm1(anomaly / 2), anomaly)
        return x

    def pulled(self, pool):
        s = slice(2, None)
        centers, scatters = (pool.centers, pool.scatters) if pool else (0, FIRST_SCATTERS)
        u, P = self.unit()[:, None], self.P
        prior = (u**2 * scatters / self.sigma2(pool)[:, None])[:, :, None] * np.eye(19)
        gain = np.linalg.solve(P[:, s, s] + prior, P[:, s, :]).transpose(0, 2, 1)
        residual = u * centers - self.theta[:, s]
        return self.theta + np.einsum("kij,kj->ki", gain, residual), P - gain @ P[:, s, :]

    def forecast(self, day, feature, pool):
        """Return the mean, the standard deviation, and each model's mean."""
        steps, x = (day - self.day) // 7, self.regressors(day, feature, pool)
        theta, P = advanced(*self.pulled(pool), steps)
        means, h = self.mean(dot(theta, x)), max(steps - 1, 0) / H
        a = 0.2 + 0.5 * min(h, 1)
        score = (
            10 * min(self.evidence / 10, 1) * ((1 - a) * scores(self.near) + a * scores(self.far))
        )
        score += 20 * ((1 - a) * pool.near + a * pool.far) if pool else 0
        weights = np.exp(-score * np.sqrt(max(h, 1)))
        weights /= weights.sum()

        far = min(h, 1) * self.evidence / (self.evidence + 10)
        variances = ((1 - far) * self.sigma2(pool) + far * self.far_noise) * variance(P, x)
        median = self.median(dot(theta, x))
        slopes = by_link(1, 2 * np.sqrt(median + variances / 2), median + self.c)
        within = np.exp(weights @ np.log(slopes**2 * variances)) * (1 + 5 / self.tau)
        mean = weights @ means
        return mean, np.sqrt(within + weights @ (means - mean) ** 2), means

    def growth(self, steps):
        """The terms of S that come of the trend's uncertainty, and of the level's and shock's
        noise."""
        trend = np.zeros_like(self.P)
        trend[:, [0, 2, 2], [2, 0, 2]] = self.P[:, [0, 2, 2], [2, 0, 2]]
        P = advanced(self.theta, trend, steps)[1]
        return P[:, 0, 0] + P[:, 1, 1]

    def learn(self, day, y, feature, pool):
        steps, x, tau = (day - self.day) // 7, self.regressors(day, feature, pool), self.tau + 1
        prediction, _, means = self.forecast(day, feature, pool)
        theta, P = advanced(self.theta, self.P, steps)
        S, e = variance(P, x), self.link(y) - dot(theta, x)

        weight = min(tau / 8, 1) ** 4
        self.evidence = self.evidence * (1 - 1 / M) + weight
        if tau == 2 or (day - self.checkpoint_day) // 7 > min(H, tau // 2):
            self.checkpoint, self.checkpoint_day = self.pulled(pool)[0], self.day
        lead = (day - self.checkpoint_day) // 7
        far = dot(advanced(self.checkpoint, P, lead)[0], x)
        for record, errors in (self.near, abs(means - y)), (self.far, abs(self.mean(far) - y)):
            cap = min(4 * record.sum() / errors.sum(), 1) if tau > 13 else 1
            record += weight / self.evidence * (cap * errors - record)
        shown = (self.link(y) - far) ** 2 / np.maximum(
            S - self.growth(steps) + self.growth(lead), 1
        )
        shown = np.minimum(
            shown, 25 * np.maximum(self.far_noise, self.noise) if tau > 13 else np.inf
        )
        self.far_noise += weight / self.evidence * (shown - self.far_noise)

        s = (
            np.maximum(np.sqrt(self.noise * S), 0.005 * self.unit())
            if tau > 13
            else np.full(8, np.inf)
        )
        wide = e.clip(-5 * s, 5 * s)
        self.noise += max(1 / (tau - 1), 0.05) * (wide**2 / S - self.noise)
        r = wide * np.sqrt(np.minimum((2 * MOVES - 0.5) / S, 1))
        curvature = by_link(0, r**2, np.expm1(np.minimum(r, 7)) - r)
        self.kappa += max(1 / (tau - 1), 0.02) * (curvature - self.kappa)

        week, last = self.last_anomaly
        self.anomalies[week] += (last - self.anomalies[week]) / min(self.years(self.day) + 1, 3)
        self.last_anomaly = week_of_year(day), (e[1] + x[1, 19] * self.theta[1, 19]) * (tau > 13)

        k = np.einsum("kij,kj->ki", P, x) / S[:, None]
        self.theta = theta + k * e.clip(-4 * s, 4 * s)[:, None]
        self.P = P - np.einsum("ki,kj,k->kij", k, k, S)
        self.size += max(1 / tau, 0.05) * (min(y, 10 * self.size if tau > 13 else y) - self.size)
        self.day, self.tau = day, tau
        return prediction


class PlainSeries:
    def __init__(self):
        self.tasks, self.stepped, self.pool, self.reports = {}, {}, None, []

    def learn(self, name, day, y, feature):
        """Return the prediction, or NaN for a task's first."""
        prediction = np.nan
        if name in self.tasks:
            prediction = self.tasks[name].learn(day, y, feature, self.pool)
        else:
            self.tasks[name] = Task(day, y, feature, self.pool)
        self.stepped[name] = self.tasks[name]
        return prediction

    def round(self):
        """It keeps every report whole, where the product keeps sums."""
        for report in self.reports:
            report.kept *= np.exp(-len(self.stepped) / len(self.tasks))
        for t in (deepcopy(t) for t in self.stepped.values() if t.tau >= 3):
            u, t.kept = t.unit()[:, None], 1.0
            unsure = t.sigma2(self.pool)[:, None] * np.einsum("kii->ki", t.P)[:, 2:] / u**2
            t.omega = min(t.tau / M, 1) / (
                unsure + (self.pool.scatters if self.pool else FIRST_SCATTERS) + 1e-12
            )
            t.states = t.theta[:, 2:] / u
            self.reports.append(t)
        self.stepped = {}

        def total(of):
            return sum(t.kept * of(t) for t in self.reports)

        if len(self.tasks) >= 3 and (count := total(lambda t: 1)) >= 1.5:
            omega, evidence = total(lambda t: t.omega), total(lambda t: t.evidence)
            centers = total(lambda t: t.omega * t.states) / omega
            years = total(lambda t: t.years(t.day + 7))
            self.pool = SimpleNamespace(
                centers=centers,
                scatters=(total(lambda t: t.omega * (t.states - centers) ** 2) + 1) / omega,
                noise=np.exp(total(lambda t: np.log(t.noise / t.unit() ** 2 + 1e-8)) / count),
                near=total(lambda t: t.evidence * scores(t.near)) / evidence,
                far=total(lambda t: t.evidence * scores(t.far)) / evidence,
                anomalies=total(lambda t: t.years(t.day + 7) * t.anomalies) / (years + 1),
            )
