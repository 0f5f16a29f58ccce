"""Symmetric matrices, stored as their lower triangle, row by row."""

import math

import numpy as np

from coolnet_common.arrays import Floats
from coolnet_common.jit import inner_kernel

_ZERO, _ONE = np.uint64(0), np.uint64(1)  # an unsigned index is not checked for being negative
_SINGULAR = 1e-13  # a pivot that has lost more of its size than this is rounding error


@inner_kernel
def add_product(matrix: Floats, vector: Floats, result: Floats) -> None:
    """result += matrix · vector."""
    cell = _ZERO
    for i in range(len(vector)):
        total, entry = 0.0, vector[i]
        for j in range(i):
            value = matrix[cell]
            total += value * vector[j]
            result[j] += value * entry
            cell += _ONE
        result[i] += total + matrix[cell] * entry
        cell += _ONE


@inner_kernel
def add_outer(matrix: Floats, vector: Floats, factor: float) -> None:
    """matrix += factor · vector vectorᵀ."""
    cell = _ZERO
    for i in range(len(vector)):
        entry = factor * vector[i]
        for j in range(i + 1):
            matrix[cell] += entry * vector[j]
            cell += _ONE


@inner_kernel
def invert(matrix: Floats, inverse: Floats, room: Floats) -> None:
    """Invert a positive definite matrix, growing the inverse by one row and column at a time.

    `room` is as long as a side.
    """
    start = 0
    for i in range(len(room)):
        row, solved = matrix[start : start + i], room[:i]
        for j in range(i):
            solved[j] = 0.0
        add_product(inverse, row, solved)
        pivot = diagonal = matrix[start + i]
        for j in range(i):
            pivot -= row[j] * solved[j]
        pivot = max(pivot, _SINGULAR * diagonal) if math.isfinite(pivot) else diagonal
        add_outer(inverse, solved, 1 / pivot)
        for j in range(i):
            inverse[start + j] = -solved[j] / pivot
        inverse[start + i] = 1 / pivot
        start += i + 1
