"""The shortest-path closure in one pass, which is the quickest way when most entries are broken."""

from coolnet_common.arrays import Floats
from coolnet_common.jit import lean_kernel
from coolnet_coordinator.structures.triangles.workspace import (
    Workspace,
    touch,
    vector_kernel,
    write,
)

PIVOTS = 32
"""The rows that stay in the cache while all others pass by."""


@lean_kernel
def close(work: Workspace) -> None:
    """Cut every entry of the matrix down to its shortest path."""
    x, shortest, n = work.matrix, work.columns, len(work.matrix)
    for i in range(n):
        for j in range(n):
            shortest[i, j] = x[i, j]
    _floyd_warshall(shortest)
    for i in range(n):
        for j in range(n):
            if shortest[i, j] < x[i, j]:
                write(work, work.entries[touch(work, i, j)], shortest[i, j])


@vector_kernel
def _floyd_warshall(x: Floats) -> None:
    """Once a block of pivots' own rows hold their paths through it, the others take any order."""
    n = len(x)
    for top in range(0, n, PIVOTS):
        end = min(top + PIVOTS, n)
        for k in range(top, end):
            for i in range(top, end):
                if i != k:
                    _relax(x, i, k, k)
        for i in range(n):
            if not top <= i < end:
                for k in range(top, end, 4):
                    _relax(x, i, k, end - 1)


@vector_kernel
def _relax(x: Floats, i: int, a: int, last: int) -> None:
    """Shorten row `i` by way of the four items from `a` on, but none after `last`."""
    b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
    best, from_a, from_b, from_c, from_d = x[i], x[a], x[b], x[c], x[d]
    to_a, to_b, to_c, to_d = best[a], best[b], best[c], best[d]
    for j in range(len(x)):
        by_ab = min(to_b + from_b[j], min(to_a + from_a[j], best[j]))
        best[j] = min(min(to_c + from_c[j], to_d + from_d[j]), by_ab)
