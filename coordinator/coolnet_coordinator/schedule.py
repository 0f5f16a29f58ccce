"""When to coordinate (ξ^t) and how exactly (δ^t). Both are functions of t and K alone."""

import math

import numpy as np
from numpy.typing import NDArray

from coolnet_common.arrays import Floats, Ints
from coolnet_common.model.splitmix import STRIDE, output
from coolnet_common.model.tasks import items_holding, pair_items
from coolnet_common.problem.checks import SCHEDULE_KEYS
from coolnet_common.problem.defaults import has_sized_rounds
from coolnet_common.problem.layout import Layout
from coolnet_common.problem.schema import Problem

DEFAULT_TAPER = 1000
LEAST_TAPERED_RATE = 1e-3
EXACT = 1e-9  # the gap that counts as exact, relative to the squared diameter of S_z
_DRAWN_SINGLY = 1024  # the most events of a share that get a draw each; more get one in all
_DRAWN_AHEAD = 512

# Where the number of items, n, sizes the rounds. A round may scan all n³ triangles.
CELL_ROUNDS = 1 << 18  # n² times the rounds for each doubling of t
FEWEST_ROUNDS, MOST_ROUNDS = 2, 24  # for each doubling of t
TRIANGLES_PER_EVENT = 1 << 18  # the most that there may be for each event between two rounds
LONGEST_PERIOD = 1024  # or 4 n², if that is more
GAP_PER_PAIR, WIDEST_GAP = 3e-6, 0.1  # for each pair that has stepped, in squared scales


class Schedule:
    def __init__(self, problem: Problem, layout: Layout) -> None:
        self._plan = plan = problem.coordination
        self._steps = None if plan.steps is None else np.unique(np.array(plan.steps, np.int64))
        self.rate = plan.alpha  # α, if it is constant
        if plan.c_alpha is not None and plan.horizon:
            self.rate = plan.c_alpha / math.sqrt(plan.horizon)
        if problem.structure.name == "independent":  # S* = S: a round would change nothing
            self._steps = np.empty(0, np.int64)
        span = layout.diameter if math.isfinite(layout.diameter) else layout.target_scale
        self._exact = EXACT * span**2
        self._allowed = plan.c_beta * (1 - (plan.beta or 0)) ** 2 * span**2
        self._sized = has_sized_rounds(problem) and all(
            getattr(plan, key) is None for key in SCHEDULE_KEYS
        )
        self._scale = layout.target_scale
        self._drawn, self._drawn_for, self._ahead = range(0), 0, set[int]()

    def has_round_at(self, time: int, size: int) -> bool:
        """Whether ξ^t = 1, with K = `size`. It draws ahead, for events that come one by one."""
        if time not in self._drawn or (self._sized and size != self._drawn_for):
            times = self.rounds_among(time - 1, np.zeros(_DRAWN_AHEAD, np.int64), size)
            self._drawn, self._drawn_for = range(time, time + _DRAWN_AHEAD), size
            self._ahead = set(times.tolist())
        return time in self._ahead

    def rounds_among(self, after: int, tasks: Ints, size: int) -> Ints:
        """`rounds`, for events of these tasks. `size` is K before the first."""
        if not self._sized:
            return self.rounds(after, len(tasks))
        times = np.arange(after + 1, after + len(tasks) + 1)
        last_items = np.maximum(*pair_items(np.maximum.accumulate(np.maximum(tasks, size - 1))))
        return times[np.flatnonzero(times % _period(times, last_items + 1) == 0)]

    def rounds(self, after: int, count: int) -> Ints:
        """Return each t with ξ^t = 1 among the `count` events that follow event `after`."""
        if self._steps is not None:
            first, last = np.searchsorted(self._steps, [after, after + count], side="right")
            return self._steps[first:last]
        times = np.arange(after + 1, after + count + 1)
        if self._plan.period:
            return times[-(after + 1) % self._plan.period :: self._plan.period]
        if self.rate in (0, 1):
            return times[: count if self.rate else 0]
        taper = self._plan.taper or DEFAULT_TAPER
        rate = self.rate or np.maximum(taper / times, LEAST_TAPERED_RATE)
        return times[_uniform(self._plan.seed, times) < rate]

    def has_round(self, after: int, count: int, size: int) -> bool:
        """Whether some ξ^t = 1 among these events, with K = `size`. Their number costs no time."""
        last = after + count
        if self._sized:
            items, time = np.array(items_holding(size)), after + 1
            while time <= last and (short := -time % int(_period(np.array(time), items))):
                time += short
            return time <= last
        if self._steps is not None or count <= _DRAWN_SINGLY:
            return bool(len(self.rounds(after, count)))
        if period := self._plan.period:
            return last // period > after // period
        tapered = max((self._plan.taper or DEFAULT_TAPER) / last, LEAST_TAPERED_RATE)
        rate = min(tapered if self.rate is None else self.rate, 1.0)
        return bool(_uniform(self._plan.seed, np.array([last]))[0] < 1 - (1 - rate) ** count)

    def gap(self, time: int, tasks: int, stepped: int = 1) -> float:
        """Corollary 1's δ^t = c_β (1 − β)² √K / √t · ‖S_max‖², but never less than exact.

        Without a β, it is a share of the target's scale for each task that has `stepped`.
        """
        if self._plan.beta is None:
            return min(GAP_PER_PAIR * tasks, WIDEST_GAP) * stepped * self._scale**2
        return max(self._allowed * math.sqrt(tasks / time), self._exact)


def _period(times: Ints, items: Ints) -> Ints:
    """The events between sized rounds: a power of two, so each period divides the next."""
    period = times // np.clip(CELL_ROUNDS // items**2, FEWEST_ROUNDS, MOST_ROUNDS)
    period = np.minimum(period, np.maximum(4 * items**2, LONGEST_PERIOD))
    period = np.maximum(period, items**3 // TRIANGLES_PER_EVENT + 1)
    return np.array(1 << (np.frexp(period)[1].astype(np.int64) - 1))


def _uniform(seed: int, times: Ints) -> Floats:
    """Output t of the generator for this seed, in [0, 1)."""
    key = output(np.array([seed], np.uint64))
    bits: NDArray[np.uint64] = output(key + times.astype(np.uint64) * STRIDE)
    return (bits >> np.uint64(11)).astype(np.float64) / 2**53
