"""Dense kernels in the (min, +) algebra. Each takes n³ steps, in vector instructions."""

from coolnet_common.arrays import Floats
from coolnet_common.jit import kernel

BLOCK = 32
"""The rows that stay in the cache while all others pass by."""

_vector_kernel = kernel(_nrt=False, fastmath=True)


@_vector_kernel
def close(x: Floats) -> None:
    """Cut every entry down to its shortest path, by Floyd and Warshall's method.

    Once a block of pivots' own rows hold their paths through it, the others take any order.
    """
    n = len(x)
    for top in range(0, n, BLOCK):
        end = min(top + BLOCK, n)
        for k in range(top, end):
            for i in range(top, end):
                if i != k:
                    _relax(x[i], x[i], x, k, k)
        for i in range(n):
            if not top <= i < end:
                for k in range(top, end, 4):
                    _relax(x[i], x[i], x, k, end - 1)


@_vector_kernel
def lower_to_product(result: Floats, left: Floats, right: Floats) -> None:
    """Cut result[i, j] down to the least left[i, k] + right[k, j]."""
    n = len(right)
    for top in range(0, n, BLOCK):
        end = min(top + BLOCK, n)
        for i in range(len(result)):
            for k in range(top, end, 4):
                _relax(result[i], left[i], right, k, end - 1)


@_vector_kernel
def _relax(best: Floats, to: Floats, onward: Floats, a: int, last: int) -> None:
    """Shorten the row `best` by way of the four items from `a` on, but none after `last`."""
    b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
    from_a, from_b, from_c, from_d = onward[a], onward[b], onward[c], onward[d]
    to_a, to_b, to_c, to_d = to[a], to[b], to[c], to[d]
    for j in range(len(best)):
        # With best[j] in the outermost min, LLVM emits a masked store, at half the speed.
        by_ab = min(to_b + from_b[j], min(to_a + from_a[j], best[j]))
        best[j] = min(min(to_c + from_c[j], to_d + from_d[j]), by_ab)
