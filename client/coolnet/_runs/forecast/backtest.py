"""Learning a panel in one pass, which stops at a few origins to forecast the rows that follow."""

from itertools import pairwise

import numpy as np

from coolnet._api.backends.base import Backend
from coolnet._api.forecasts import clock_of
from coolnet._report.backtest import Backtest, History
from coolnet._runs.progress import Progress
from coolnet._tables.steps import season_of
from coolnet_common.arrays import Bools, Floats, Ints
from coolnet_common.limits import MAX_BATCH_EVENTS
from coolnet_common.model.events import Batch

MOST_ORIGINS = 3
LEAST_DATES = 3  # before the first origin


def learn_and_backtest(
    backend: Backend, batch: Batch, history: History, new: Bools, horizon: int, level: float
) -> Backtest | None:
    """Learn the `new` rows, which like all are oldest first. There may be too few for a
    backtest."""
    if not len(batch):
        return None
    dates = history.steps[np.flatnonzero(np.diff(history.steps, prepend=history.steps[:1] - 1))]
    # No origin may lie before what the model already knows, nor leave most of the rows unlearned.
    known = dates.searchsorted(history.steps[~new].max(initial=dates[0] - 1), "right")
    least = max(int(known), LEAST_DATES)
    firsts = len(dates) - horizon * np.arange(MOST_ORIGINS, 0, -1)
    firsts = firsts[(firsts >= least) & ((firsts >= len(dates) / 2) | (firsts == firsts[-1]))]
    cuts = [0, *history.steps.searchsorted(dates[firsts]).tolist(), len(batch)]
    season, made = season_of(clock_of(backend.problem)), []
    with Progress("learning", "rows") as progress:
        for start, stop in pairwise(cuts):
            if start:
                rows, naive = _naive(history, start, stop, season)
                ahead = dates[dates >= history.steps[start]].searchsorted(history.steps[rows]) + 1
                made.append((rows, ahead, backend.forecast(batch.take(rows), level), naive))
            part = batch.part(start, stop)
            part = part if new[start:stop].all() else part.take(new[start:stop])
            for learned in backend.feed(part, "", 0, MAX_BATCH_EVENTS):
                start += len(learned)
                progress.advance(len(learned), start / len(batch))
    if not sum(len(each[0]) for each in made):
        return None
    rows, ahead, forecasts, naive = map(np.concatenate, zip(*made, strict=True))
    if np.array_equal(*naive.T):  # there is no season, or none has passed
        naive = naive[:, :1]
    scales = _scales(history, cuts[1])
    return Backtest(history, rows, ahead, forecasts, naive, scales, len(made), horizon)


def _naive(history: History, start: int, stop: int, season: int) -> tuple[Ints, Floats]:
    """Of the rows from `start` to `stop`, those whose series has begun; and for each its series'
    last value, and its value in the last season, if it has one."""
    tasks, steps, targets = history.tasks, history.steps, history.targets
    last = np.full(history.count, np.nan)
    last[tasks[:start]] = targets[:start]
    rows = start + np.flatnonzero(~np.isnan(last[tasks[start:stop]]))
    seasonal = np.tile(last[:, None], season)
    recent = slice(steps.searchsorted(steps[start - 1] - season, "right"), start)
    seasonal[tasks[recent], steps[recent] % season] = targets[recent]
    return rows, np.column_stack([last[tasks[rows]], seasonal[tasks[rows], steps[rows] % season]])


def _scales(history: History, stop: int) -> Floats:
    """Each series' mean change from one row to its next, before `stop`: what MASE divides by."""
    tasks = history.tasks[:stop]
    order = np.argsort(tasks.astype(np.min_scalar_type(history.count)), kind="stable")
    tasks, changes = tasks[order], np.abs(np.diff(history.targets[order]))
    within = tasks[1:] == tasks[:-1]
    counts = np.bincount(tasks[1:][within], minlength=history.count)
    return np.bincount(tasks[1:][within], changes[within], history.count) / np.maximum(counts, 1)
