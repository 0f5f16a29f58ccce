"""Merging Gaussian posteriors that went two ways. Each row holds one packed precision matrix."""

import numpy as np

from coolnet_common.arrays import Floats
from coolnet_common.jit import lean_brief_kernel
from coolnet_common.model.rules.filter.packed import add_product, invert
from coolnet_common.model.rules.sharing import Fork


def covariances(precisions: Floats, side: int) -> Floats:
    inverses = np.empty(precisions.shape)
    _invert_each(np.ascontiguousarray(precisions), inverses, np.empty(side))
    return inverses


def merged_means(means: Fork, precisions: Fork) -> Floats:
    """The exact posteriors' means. This is `merged`, for Q a full matrix."""
    information, moves = np.zeros(means.after.shape), np.zeros(means.after.shape)
    _add_each(precisions.current, means.current - means.after, information)
    _add_each(precisions.before, means.after - means.before, information)
    _add_each(covariances(precisions.added(), means.after.shape[1]), information, moves)
    return means.after + moves


def _add_each(matrices: Floats, vectors: Floats, totals: Floats) -> None:
    _add_products(np.ascontiguousarray(matrices), np.ascontiguousarray(vectors), totals)


@lean_brief_kernel
def _add_products(matrices: Floats, vectors: Floats, totals: Floats) -> None:
    for k in range(len(matrices)):
        add_product(matrices[k], vectors[k], totals[k])


@lean_brief_kernel
def _invert_each(matrices: Floats, inverses: Floats, room: Floats) -> None:
    for k in range(len(matrices)):
        invert(matrices[k], inverses[k], room)
