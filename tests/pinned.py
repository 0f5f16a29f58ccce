"""Seeded synthetic streams that between them set off every adaptation of the filter.

pinned.json holds what each gave. After a change that is meant to move results, write it again:

    python tests/pinned.py

With `--mutate` it changes each constant of tuning.py in turn, and lists those that no stream pins.
Names after it limit that to those constants.
"""

import json
import os
import sys
from pathlib import Path

import numpy as np

PINS = Path(__file__).with_suffix(".json")
EVENTS = 3000
TOLERANCE = 1e-9  # the last bits of exp and log differ between CPUs
UNREACHED = {"MOST_DEPTH", "MOST_BIAS_VARIANCE"}  # limits that test_pinned.py holds directly

_FEATURES = [{"name": "x"}, {"name": "z", "scale": 2}, {"name": "k", "levels": ["p", "q", "r"]}]
_TASKS = {"tasks": {"limit": 1000}, "features": _FEATURES, "rule": {"dense": 3}}
_PAIRS = {
    "tasks": {"columns": ["from", "to"], "limit": 12},
    "structure": {"name": "hemimetric"},
    "weights": {"upper": 500, "init": 8},
    "features": _FEATURES[:1],
    "target": {"scale": 3},
}
_PRICE = {"name": "posted-price", "utility": 12}


def changing(random):
    """Tasks of unequal noise, with a common shift, one task's jump, and wild rows."""
    time, tasks = np.arange(EVENTS), random.integers(12, size=EVENTS)
    tasks[2000::2] = 12 + np.arange(500)  # newcomers
    features = np.column_stack([random.normal(size=(EVENTS, 2)), random.integers(3, size=EVENTS)])
    targets = random.normal(size=1000)[tasks] + features @ [0.5, -0.2, 0.3]
    targets += random.normal(size=EVENTS) * np.where(tasks == 3, 0.01, 0.1 + 0.2 * (tasks % 3))
    targets += 2.0 * (time > 900) + 6.0 * ((tasks == 0) & (time > 1400))
    targets[[300, 700, 1200, 2301]] += [14, 40, -500, 45]
    features[[5, 400, 1700], 0] = 300
    return tasks, targets, features


def racing(random):
    """Levels and slopes that never turn back, which drive every gain to the top of its range."""
    tasks, _, features = changing(random)
    tasks, time = tasks % 3, np.arange(EVENTS)
    return tasks, time * (0.05 * tasks + 0.02 * features[:, 0] * (time > 1500)), features


def sweeping(random):
    """Many tasks on one steep path, which the common level must follow."""
    tasks, _, features = changing(random)
    return tasks % 300, 20 * np.sin(np.arange(EVENTS) / 100), features


def alternating(random):
    """Errors that always turn back, which drive every gain to the bottom of its range."""
    turn = np.arange(EVENTS)
    return turn * 0, (-1.0) ** turn * (1 + random.random(EVENTS) / 10), np.zeros((EVENTS, 3))


def exact(random):
    tasks, _, features = changing(random)
    return tasks, np.zeros(EVENTS), features


def far_apart(random):
    tasks = np.arange(EVENTS) % 1000
    return tasks, random.normal(0, 1, 1000)[tasks] * 1.02 ** tasks.clip(0, 300), changing(random)[2]


def skewed(random):
    tasks, logs, features = changing(random)
    noise = random.normal(size=EVENTS) * 2 * (tasks == 5)
    return tasks, np.exp((logs + noise).clip(-30, 30)), features


def classes(random):
    tasks, targets, features = changing(random)
    features[:, 0] *= 5
    return tasks, 1.0 * (random.logistic(targets - 2 + 2 * features[:, 0]) > 0), features


def costs(random):
    tasks, targets, features = changing(random)
    return tasks, 5 + targets.clip(-5, 9), features.clip(-30, 30)


def falling(random):
    """Costs that fall for one buyer, and then for all."""
    time, tasks = np.arange(EVENTS), random.integers(4, size=EVENTS)
    costs = 9 - 4 * ((time > 1500) | ((tasks == 0) & (time > 200))) + random.normal(0, 0.1, EVENTS)
    return tasks, costs, np.zeros((EVENTS, 3))


def rare(random):
    """Zeros but for a few sales, and a task that starts to sell as it comes of age."""
    tasks = np.arange(EVENTS) % 5
    targets = 4.0 * (random.random(EVENTS) < 0.01) + random.normal(0, 0.01, EVENTS)
    return tasks, targets + 9 * (tasks == 0) * (np.arange(EVENTS) >= 45), np.zeros((EVENTS, 3))


def beyond(random):
    """The first target is high, and later features lead far beyond it."""
    tasks, _, features = changing(random)
    features = features.clip(-3, 3) * np.c_[np.linspace(0.5, 2, EVENTS), np.ones((EVENTS, 2))]
    return tasks, np.exp(1.9 + features[:, 0] + random.normal(0, 0.1, EVENTS)), features


def turning(random):
    """One slope that swings ever faster, which drives its process noise to the top."""
    features = np.zeros((EVENTS, 3))
    features[:, 0] = random.choice([-1.0, 1.0], EVENTS)
    slope = 5 * np.sin(np.arange(EVENTS) / 30)
    return np.zeros(EVENTS, int), slope * features[:, 0] + random.normal(0, 0.5, EVENTS), features


def relapsing(random):
    """A pair whose cost collapses at the last age at which it may leap down."""
    pairs = [(0, 1) if event % 2 else (1, 0) for event in range(EVENTS)]
    targets = np.where(np.arange(EVENTS) < 18, 30.0, 1.0) + random.normal(0, 0.01, EVENTS)
    return pairs, targets, np.zeros((EVENTS, 1))


def crossed(random):
    tasks, targets, features = changing(random)
    return [(task % 7, task // 7) for task in tasks.tolist()], targets, features


def trips(random):
    """A town with a far place, some wild costs, and places that open late."""
    spots = np.append(random.uniform(0, 15, 11), 90)
    open_places = np.minimum(4 + np.arange(EVENTS) // 150, 12)
    starts = random.integers(open_places)
    ends = (starts + random.integers(1, open_places)) % open_places
    features = random.normal(size=(EVENTS, 1))
    targets = (1 + np.abs(spots[starts] - spots[ends])) * random.lognormal(0, 0.1, EVENTS)
    targets *= np.where(random.random(EVENTS) < 0.02, random.uniform(0, 4, EVENTS), 1)
    return list(zip(starts, ends, strict=True)), targets + 0.2 * features[:, 0], features


_LOGS = {"target": {"log_above": 0.01}}
_STILL = {"rule": {"drift": 2e-7, "level_drift": 2e-7, "own_intercept": 0.002, "noise": 2e-8}}
STREAMS = {
    "squared": (changing, _TASKS),
    "rare-rounds": (changing, _TASKS | {"coordination": {"period": 40}}),
    "racing": (racing, _TASKS),
    "sweeping": (sweeping, _TASKS),
    "alternating": (alternating, _TASKS | {"rule": {"drift": 2e-7}}),
    "exact": (exact, _TASKS | _STILL),
    "far-apart": (far_apart, _TASKS | {"rule": {"own_intercept": 5000}}),
    "logarithm": (skewed, _TASKS | _LOGS),
    "absolute": (changing, _TASKS | {"loss": {"name": "absolute"}}),
    "quantile": (skewed, _TASKS | _LOGS | {"loss": {"name": "quantile", "quantile": 0.8}}),
    "epsilon": (changing, _TASKS | {"loss": {"name": "epsilon-insensitive", "epsilon": 0.2}}),
    "logistic": (classes, _TASKS | {"loss": {"name": "logistic"}}),
    "best-price": (costs, _TASKS | {"loss": _PRICE, "weights": {"init": 5}}),
    "quantile-price": (costs, _TASKS | {"loss": _PRICE | {"delta": 1e-5}}),
    "falling": (
        falling,
        _TASKS | {"loss": _PRICE, "weights": {"init": 9}, "rule": {"noise": 0.01}},
    ),
    "rare": (rare, _TASKS | {"rule": {"noise": 1e-4}}),
    "beyond": (beyond, _TASKS | _LOGS | {"target": {"log_above": 0.01, "scale": 0.3}}),
    "turning": (turning, _TASKS),
    "capped": (
        beyond,
        _TASKS | {"target": {"log_above": 0.01, "scale": 0.05}, "rule": {"noise": 400}},
    ),
    "alike": (changing, _TASKS | {"rule": {"own_intercept": 1e-4}}),
    "relapsing": (relapsing, _PAIRS),
    "remote": (trips, _PAIRS | {"weights": {"upper": 500, "init": 0.5}}),
    "shared-slopes": (changing, _TASKS | {"structure": {"name": "shared", "shared": 2}}),
    "crossed": (
        crossed,
        _TASKS | {"tasks": {"columns": ["a", "b"], "crossed": True, "limit": 999}},
    ),
    "pairs": (trips, _PAIRS | {"loss": {"name": "absolute"}}),
}


def results(name):
    """Yield the sum of each hundred predictions, and then some weights and an interval."""
    from coolnet import Model, Problem

    make, tables = STREAMS[name]
    tasks, targets, features = make(np.random.default_rng(0))
    named = dict(zip("xzk", features.T, strict=False))
    if "k" in named:
        named["k"] = np.array(["p", "q", "r"])[named["k"].astype(int)]
    model = Model(Problem.from_dict({"format": 2} | tables))
    for part in (slice(start, start + 100) for start in range(0, EVENTS, 100)):
        yield float(
            model.learn(tasks[part], targets[part], {key: named[key][part] for key in named}).sum()
        )
    yield from model.weights().values[:3, [0, -1]].ravel().tolist()
    first = dict(zip(model.problem.tasks.columns, np.reshape(tasks[0], (-1, 1)), strict=True))
    yield from model.predict_interval(first | {key: named[key][:1] for key in named})[0].tolist()


def result_of(name):
    return list(results(name))


def first_to_fail(pins):
    """The streams advance together, so a change that shows early in any of them costs little."""
    running = {name: zip(results(name), pins[name], strict=True) for name in STREAMS}
    while running:
        for name, pairs in list(running.items()):
            if (pair := next(pairs, None)) is None:
                del running[name]
            elif not np.isclose(*pair, rtol=TOLERANCE, atol=1e-12):
                return name
    return None


def mutations(value):
    """The value with each of its numbers in turn changed by a tenth."""
    if isinstance(value, tuple):
        return [(*value[:k], each * 1.1, *value[k + 1 :]) for k, each in enumerate(value)]
    if isinstance(value, dict):
        return [value | {key: each * 1.1} for key, each in value.items()]
    return [value - 1 if isinstance(value, int) else value * 1.1]


def mutate(names):
    os.environ["NUMBA_DISABLE_JIT"] = "1"  # so that kernels read the constants as they run
    from coolnet_common.model.rules.filter import tuning

    pins, missed = json.loads(PINS.read_text()), 0
    assert not first_to_fail(pins)
    for constant in names or [
        name for name in vars(tuning) if name.isupper() and name not in UNREACHED
    ]:
        value = getattr(tuning, constant)
        for changed in mutations(value):
            setattr(tuning, constant, changed)
            failed = first_to_fail(pins)
            print(f"{constant} = {changed}: {failed or 'NOT PINNED'}")
            missed += not failed
        setattr(tuning, constant, value)
    return missed


if __name__ == "__main__":
    if sys.argv[1:2] == ["--mutate"]:
        sys.exit(mutate(sys.argv[2:]))
    lines = [f'"{name}": {json.dumps(result_of(name))}' for name in STREAMS]
    PINS.write_text("{\n" + ",\n".join(lines) + "\n}\n")
