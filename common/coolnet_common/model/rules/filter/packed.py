"""Symmetric matrices, stored as their lower triangle, row by row."""

import math

from coolnet_common.arrays import Floats
from coolnet_common.jit import inner_kernel

_SINGULAR = 1e-13  # a pivot that has lost more of its size than this is rounding error


@inner_kernel
def add_product(matrix: Floats, vector: Floats, result: Floats) -> None:
    """result += matrix · vector."""
    start = 0
    for i in range(len(vector)):
        row, total, entry = matrix[start : start + i + 1], 0.0, vector[i]
        for j in range(i):
            total += row[j] * vector[j]
            result[j] += row[j] * entry
        result[i] += total + row[i] * entry
        start += i + 1


@inner_kernel
def add_outer(matrix: Floats, vector: Floats, factor: float) -> None:
    """matrix += factor · vector vectorᵀ."""
    start = 0
    for i in range(len(vector)):
        row, entry = matrix[start : start + i + 1], factor * vector[i]
        for j in range(i + 1):
            row[j] += entry * vector[j]
        start += i + 1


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
