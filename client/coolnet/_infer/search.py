"""The filter's hyperparameter search: its link and its first guesses.

Each candidate has a trial, in which it learns a part of the rows that inference has read ahead.
"""

import math
import time
from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from coolnet._infer.scales import center_and_scale, location_and_scale
from coolnet_common.arrays import Floats
from coolnet_common.model.events import Batch, Events
from coolnet_common.model.links import logarithms
from coolnet_common.model.losses import losses, rewards
from coolnet_common.model.rules.filter import Filter
from coolnet_common.model.rules.filter.setup import believed, guess
from coolnet_common.model.tasks import TaskSpace
from coolnet_common.problem.features import Feature
from coolnet_common.problem.layout import Layout
from coolnet_common.problem.schema import Coordination, Loss, Problem, Structure, Tasks, Weights
from coolnet_coordinator.rounds import Rounds
from coolnet_learner.algorithm import LocalLearners

MOST_TASKS, MOST_EVENTS, MOST_WORK = 1_000, 12_000, 20_000_000  # of a trial; work is in row cells
ROUNDS = 200  # of a trial
LEAST_EVENTS = 100  # with fewer, a trial would choose by chance
LOG_GAIN, GUESS_GAIN = 0.01, 0.001  # the share of the loss that a change must save
CHANCE_GAIN = 0.02  # the same for offers, which are drawn at random
HOPELESS = 1.5  # a logarithm whose first loss is this many times the plain one's is not pursued
NARROW = 1.5  # within this ratio, as of years, a logarithm is as good as a straight line
MOST_BIAS = 0.05  # of the targets' sum: how much further off a logarithm may leave the predictions'
# A logarithm that divides the usual task's loss by the first may add the second to the total.
USUAL_TASK_GAIN, MOST_SACRIFICE = 2.0, 0.05
STRAYS = 0.05  # this fraction of negative targets, such as refunds, does not rule out a logarithm
FACTOR, MOST_MOVES = 4.0, 4  # by which a guess is moved, and how often

_GUESSES = ("own_intercept", "drift", "own_slopes", "level_drift", "noise")


def tuned(problem: Problem, ahead: Batch, may_log: bool) -> Problem:
    """Return the problem with the logarithms and the guesses that did best."""
    trial = _Trial(problem, ahead)
    if len(trial.events.tasks) < LEAST_EVENTS:
        return problem
    best, least = trial.searched(*trial.piloted(problem))
    if linked := [trial.piloted(each) for each in (_linked(problem, ahead) if may_log else ())]:
        candidate, loss = min(linked, key=lambda tried: tried[1])
        if loss < least * HOPELESS:
            candidate, loss = trial.searched(candidate, loss)
        if trial.favours_logarithm(candidate, best, saves=loss < least * (1 - LOG_GAIN)):
            best = candidate
    # A trial's common intercept takes up what a base cost must learn. But offers are judged by
    # their reward, which is often highest when pairs stay close to where they started.
    if Layout(problem).metric and not problem.loss.utility:
        least_own = guess(best, "noise") / 2
        best = _guessing(best, own_intercept=max(guess(best, "own_intercept"), least_own))
    return best


class _Trial:
    """The first events of some of the tasks, learned with rounds at geometric intervals."""

    def __init__(self, problem: Problem, ahead: Batch) -> None:
        tasks = TaskSpace(problem.tasks).resolve(ahead.names, ahead.codes[: 10 * MOST_EVENTS])[0]
        size = len(Filter(problem).first_row)
        numbers = np.unique(tasks, return_inverse=True)[1]
        stride = -(-(int(numbers.max()) + 1) // MOST_TASKS)
        most = min(MOST_EVENTS, max(MOST_WORK // size, LEAST_EVENTS))
        kept = np.flatnonzero(numbers % stride == 0)[:most]
        features = ahead.features[kept]
        for feature, column in zip(problem.features, features.T, strict=True):
            if feature.levels:
                column[column >= len(feature.levels)] = -1
        self.events = Events(numbers[kept] // stride, features, ahead.targets[kept])
        self._tasks = Tasks(names=tuple(map(str, range(self.events.tasks.max() + 1))))
        steps = np.unique(np.geomspace(1, len(kept), ROUNDS).astype(int))
        self._few_rounds = Coordination(steps=tuple(steps.tolist()), seed=problem.coordination.seed)

    def piloted(self, problem: Problem) -> tuple[Problem, float]:
        """Take as first guesses what a run ends up believing, and try those.

        A pair answers few offers, so if those are drawn at random, that belief is largely chance.
        Such a run learns from the costs themselves, if all are finite.
        """
        layout, loss = Layout(problem), problem.loss
        is_drawn = loss.utility and not loss.delta
        if layout.metric and is_drawn and np.isfinite(self.events.targets).all():
            loss = Loss(name="squared")
        rounds = self.run(replace(problem, loss=loss))[1]
        piloted = _guessing(problem, **believed(problem, rounds.rule.constants, rounds.rule.common))
        if layout.metric and problem.features:
            start = min(max(self._base_cost(problem, rounds), 0.0), float(layout.upper[-1]))
            piloted = replace(piloted, weights=replace(problem.weights, init=start))
        return piloted, self.run(piloted)[0]

    def searched(self, best: Problem, least: float) -> tuple[Problem, float]:
        """Move each guess in turn up, or else down, for as long as that lowers the loss."""
        gain = CHANCE_GAIN if best.loss.utility else GUESS_GAIN
        for key in [key for key in _GUESSES if getattr(best.rule, key)]:
            before = best
            for factor in (FACTOR, 1 / FACTOR):
                for _ in range(MOST_MOVES):
                    candidate = _guessing(best, **{key: getattr(best.rule, key) * factor})
                    if not (loss := self.run(candidate)[0]) < least * (1 - gain):
                        break
                    best, least = candidate, loss
                if best is not before:
                    break
        return best, least

    def _base_cost(self, problem: Problem, rounds: Rounds) -> float:
        """The usual cost, less what the common weights say that the features add."""
        typical = [[0.0 if each.levels else np.nan for each in problem.features]]
        features = np.concatenate([typical, self.events.features])
        newcomer = np.full(len(features), len(self._tasks.names))
        base, *costs = rounds.forecast(newcomer, features)[:, 0]
        loss = problem.loss
        bases = self.events.targets - costs + base
        return location_and_scale(bases, loss.name, loss.quantile or 0.5)[0]

    def favours_logarithm(self, linked: Problem, plain: Problem, saves: bool) -> bool:
        """A logarithm magnifies whatever overshoots, so it must also win with the problem's own
        schedule, which takes several times as long. `saves` is whether it won with few rounds."""
        known = np.isfinite(self.events.targets)
        tasks, targets = self.events.tasks[known], self.events.targets[known]
        both = [self._learned(each)[0][known] for each in (linked, plain)]
        if plain.loss.name == "squared":  # it can win by ignoring rare sales, but that is no mean
            of_linked, of_plain = (abs((each - targets).sum()) for each in both)
            if of_linked - of_plain > MOST_BIAS * abs(targets.sum()):
                return False
        lost = [losses(plain.loss, each, targets) for each in both]
        if saves and _bulk(lost[0]) < _bulk(lost[1]):
            return True
        # The largest tasks make up the total, so a near tie in it is settled by the usual task.
        # Their first events are left out: a logarithm starts far below them, but only once.
        of_linked, of_plain = (np.log(np.bincount(tasks, each) + 1e-300).mean() for each in lost)
        firsts = np.unique(tasks, return_index=True)[1]
        later = [_bulk(np.delete(each, firsts)) for each in lost]
        is_close = later[0] < later[1] * (1 + MOST_SACRIFICE)
        return is_close and bool(of_linked < of_plain - math.log(USUAL_TASK_GAIN))

    def run(self, problem: Problem) -> tuple[float, Rounds]:
        predictions, rounds = self._learned(replace(problem, coordination=self._few_rounds))
        targets, utility = self.events.targets, problem.loss.utility
        if utility:  # what is lost of the most that could be earned
            most = rewards(problem.loss, np.minimum(targets, utility), targets)
            return _bulk(most - rewards(problem.loss, predictions, targets)), rounds
        return _bulk(losses(problem.loss, predictions, targets)[np.isfinite(targets)]), rounds

    def _learned(self, problem: Problem) -> tuple[Floats, Rounds]:
        problem = replace(problem, tasks=self._tasks)
        if not Layout(problem).averaged:  # a solver would take too long, so pool in its place
            start = Weights(init=problem.weights.init)
            problem = replace(problem, structure=Structure(), weights=start)
        rounds = Rounds(problem, LocalLearners(problem), time.perf_counter)
        rounds.advance(self.events, predictions := np.empty(len(self.events.tasks)))
        return predictions, rounds


def _bulk(each: Floats) -> float:
    """The total loss, in which a wild row or two cannot drown the rest."""
    if len(each) < 3 or not np.isfinite(each).all():
        return math.inf
    return float(np.minimum(each, 10 * np.partition(each, -3)[-3]).sum())


def _guessing(problem: Problem, **guesses: float) -> Problem:
    tidy = {key: float(f"{min(max(value, 1e-8), 1e4):.2g}") for key, value in guesses.items()}
    return replace(problem, rule=replace(problem.rule, **tidy))


def _linked(problem: Problem, ahead: Batch) -> Iterator[Problem]:
    """The problem with its target as a logarithm, and then its positive numbers too."""
    loss, layout = problem.loss, Layout(problem)
    if (
        loss.name not in ("squared", "absolute", "quantile")
        or layout.bounded
        or not layout.averaged
    ):
        return
    if not (knee := _knee(ahead.targets)):
        return
    logs = logarithms(ahead.targets, knee)
    start, scale = location_and_scale(logs, loss.name, loss.quantile or 0.5)
    target = replace(problem.target, scale=scale, log_above=knee)
    problem = replace(problem, target=target, weights=replace(problem.weights, init=start))
    yield problem
    features = tuple(map(_as_logarithm, problem.features, ahead.features.T))
    if features != problem.features:
        yield replace(problem, features=features)


def _as_logarithm(feature: Feature, column: Floats) -> Feature:
    values = column[~np.isnan(column)]
    if feature.levels or feature.part or not (values > 0).all() or not (knee := _knee(values)):
        return feature
    if values.max() < NARROW * values.min():
        return feature
    center, scale = center_and_scale(logarithms(values, knee))
    return replace(feature, center=center if feature.center else 0.0, scale=scale, log_above=knee)


def _knee(values: Floats) -> float | None:
    """Well below the least positive value, or if zeros are common, below the usual one."""
    positive, strays = values[values > 0], STRAYS * len(values)
    if not len(positive) or (values < 0).sum() > strays or positive.min() == positive.max():
        return None
    knee = positive.min() / 4 if (values == 0).sum() <= strays / 5 else np.median(positive) / 8
    return float(f"{min(max(knee, 1e-30), 1e30):.2g}")
