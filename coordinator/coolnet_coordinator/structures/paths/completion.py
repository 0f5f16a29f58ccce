"""Fitting guesses around the seen pairs' costs, without moving those (ours).

With d the shortest paths among seen pairs, every hemimetric y that keeps their costs obeys

    max over seen (a, b) of d[a, b] − d[a, i] − d[j, b]  ≤  y[i, j]  ≤  d[i, j].

Conversely, a hemimetric on some of the items that lies within these bounds extends to all of them.
So the items can join one at a time, and each new pair takes the cost nearest to its guess that the
bounds and the earlier pairs allow. No choice is ever undone, so the best informed go first.
"""

import numpy as np

from coolnet_common.arrays import Bools, Floats, Ints
from coolnet_common.jit import inner_kernel, lean_kernel
from coolnet_coordinator.structures.min_plus import lower_to_product


def complete(guesses: Floats, seen: Bools, distances: Floats) -> Floats:
    """Return a hemimetric near `guesses` that equals `distances` where `seen`.

    Items join in the order of how many seen pairs they have. A new item's pairs that were seen in
    the other direction go first, and then the others from near to far.
    """
    items = np.argsort(-(seen.sum(axis=0) + seen.sum(axis=1)), kind="stable")
    in_order = np.ix_(items, items)
    guesses, seen, most = guesses[in_order], seen[in_order], distances[in_order]
    least = _lower_bounds(seen, most)
    keys = np.where(seen | seen.T, 0.0, guesses + guesses.T)
    transposed = most.T.copy()
    for new in range(1, len(items)):
        others = keys[new, :new].argsort(kind="stable")
        _join(new, others, guesses, least[new], least[:, new].copy(), most, transposed)
    result = np.empty_like(most)
    result[in_order] = most
    return result


def _lower_bounds(seen: Bools, distances: Floats) -> Floats:
    """The maximum above, negated, is two products in the (min, +) algebra."""
    transposed, halfway, negated = distances.T.copy(), np.zeros(seen.shape), np.zeros(seen.shape)
    _sparse_product(halfway, seen, distances, transposed)
    lower_to_product(negated, transposed, halfway)
    return -negated


@lean_kernel
def _sparse_product(halfway: Floats, seen: Bools, distances: Floats, transposed: Floats) -> None:
    """Cut halfway[a, j] down to the least d[j, b] − d[a, b] over the seen pairs (a, b)."""
    for a, row in enumerate(halfway):
        for b, to_b in enumerate(transposed):
            if seen[a, b]:
                cost = distances[a, b]
                for j in range(len(row)):
                    row[j] = min(to_b[j] - cost, row[j])


@lean_kernel
def _join(
    new: int,
    others: Ints,
    guesses: Floats,
    least_from: Floats,
    least_to: Floats,
    y: Floats,
    transposed: Floats,
) -> None:
    """Settle the pairs of a `new` item with the `others`, which are all the items before it.

    `y` holds the costs that are settled and the upper bounds of the rest. `least_from` and
    `least_to` are the same with lower bounds, for the new item's row and column.
    """
    most_from, most_to = y[new, :new], transposed[new, :new]
    for other in others:
        row, column = y[other], transposed[other]
        cost = _nearest(guesses[new, other], least_from, most_from, most_to, row, column, other)
        least_from[other] = most_from[other] = transposed[other, new] = cost
        cost = _nearest(guesses[other, new], least_to, most_to, most_from, column, row, other)
        least_to[other] = most_to[other] = y[other, new] = cost


@inner_kernel
def _nearest(
    guess: float,
    least: Floats,
    most: Floats,
    most_back: Floats,
    row: Floats,
    column: Floats,
    other: int,
) -> float:
    """The cost of new → other that is nearest to `guess`, given the triangles with each item k.

    For other → new, give every argument its mirror image. The extremes are taken of the floats'
    bits, which order as positive floats do, since only integers' compile to vector instructions.
    """
    if least[other] == most[other]:
        return float(most[other])
    low, high = np.int64(0), np.float64(most[other]).view(np.int64)
    for k in range(len(most)):
        needed = max(least[k] - row[k], column[k] - most_back[k])
        low = max(low, np.float64(needed).view(np.int64))
        high = min(high, np.float64(most[k] + column[k]).view(np.int64))
    return float(min(max(guess, np.int64(low).view(np.float64)), np.int64(high).view(np.float64)))
