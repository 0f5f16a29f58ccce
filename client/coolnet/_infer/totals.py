"""Telling a row of totals from a task or a level that is called Total."""

import numpy as np

from coolnet._tables.files import Labels, Rows
from coolnet._tables.files.totals import says_total
from coolnet_common.arrays import Bools, Floats


def without_totals(rows: Rows) -> Rows:
    """Leave out the rows under such a name if they add up, or if there is one, at either end.

    The problem then does not list the name, which is how later readings know to skip it.
    """
    marked: list[tuple[Bools, bool]] = []
    for position, labels in enumerate([*rows.keys, *rows.features]):
        if isinstance(labels, Labels):
            names = set(labels.names)
            codes = [code for code, name in enumerate(labels.names) if says_total(name, names)]
            marked += [(labels.codes == code, position < len(rows.keys)) for code in codes]
    if not marked:
        return rows
    plain = ~np.any([labelled for labelled, _ in marked], axis=0)
    if not plain.any():
        return rows
    totals = np.zeros(len(rows), np.bool_)
    for labelled, is_task in marked:
        place, *others = np.flatnonzero(labelled).tolist()
        at_an_end = is_task and not others and not (plain[:place].any() and plain[place:].any())
        if at_an_end or _add_up(rows.targets, labelled, plain):
            totals |= labelled
    return rows[np.flatnonzero(~totals)]


def _add_up(targets: Floats, labelled: Bools, plain: Bools) -> bool:
    """Say whether most labelled rows are the sum of the plain run above or below, or of all."""
    sums = np.append(0.0, np.cumsum(np.where(plain & np.isfinite(targets), targets, 0.0)))
    breaks = np.concatenate([[0], np.flatnonzero(~plain), [len(targets)]])
    runs, places = np.diff(sums[breaks]), np.flatnonzero(labelled[~plain])
    claimed = targets[labelled]
    fits = np.isclose(claimed, [runs[places], runs[places + 1]], rtol=1e-3, atol=0).any(axis=0)
    whole = len(claimed) < plain.sum() / 1.5 and np.isclose(claimed.sum(), sums[-1], 1e-3, 0)
    return bool(whole or (fits.mean() > 0.8 and np.ptp(targets) > 1))
