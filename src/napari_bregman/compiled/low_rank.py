"""The few directions that hold nearly all of a small matrix, by pivoted Cholesky steps.

See Harbrecht, Peters and Schneider (2012). The work grows with the number of directions, where a
full inverse costs the same for a blank matrix as for a rich one.
"""

import numpy as np

from .jit import inner_kernel
from .matrices import ONE, SET, invert, multiply, transposed
from .simd import (
    LANES,
    greatest,
    lanes_below,
    load,
    lowest_bit,
    pick,
    splat,
    splat_at,
    store,
    total,
)


@inner_kernel
def factorise(
    x: np.ndarray,
    shape: tuple[int, int],
    least: float,
    factors: np.ndarray,
    left: np.ndarray,
) -> int:
    """Fill the rows of L, `factors`, so that LᵀL approaches XᵀX, and return their number.

    X has the `shape` (even rows, columns in eights). The last row is the first whose energy is
    under `least`. `left` has room for a row.
    """
    rows, size = shape
    zero, last = splat(0), size - LANES
    for j in range(0, size, LANES):
        even = odd = zero
        for at in range(j, rows * size, 2 * size):
            first, second = load(x, at), load(x, at + size)
            even, odd = even + first * first, odd + second * second
        store(left, j, even + odd)
    for rank in range(size):
        pivot, row = _largest(left, size), rank * size
        for start in range(0, size, 4 * LANES):
            # At the end, vectors overlap the ones before.
            i, j = min(start, last), min(start + LANES, last)
            k, m = min(start + 2 * LANES, last), min(start + 3 * LANES, last)
            a = b = c = d = e = f = g = h = zero
            for at in range(0, row, size):
                entry = splat_at(factors, at + pivot)
                a, b = a - entry * load(factors, at + i), b - entry * load(factors, at + j)
                c, d = c - entry * load(factors, at + k), d - entry * load(factors, at + m)
            for at in range(0, rows * size, 2 * size):
                entry, below = splat_at(x, at + pivot), at + size
                a, b = a + entry * load(x, at + i), b + entry * load(x, at + j)
                c, d = c + entry * load(x, at + k), d + entry * load(x, at + m)
                entry = splat_at(x, below + pivot)
                e, f = e + entry * load(x, below + i), f + entry * load(x, below + j)
                g, h = g + entry * load(x, below + k), h + entry * load(x, below + m)
            store(factors, row + i, a + e), store(factors, row + j, b + f)
            store(factors, row + k, c + g), store(factors, row + m, d + h)
        square = factors[row + pivot]
        if not square > np.float32(1e-3) * least:  # only rounding is left
            return rank
        scale, energy = splat(np.float32(1) / np.sqrt(square)), zero
        for j in range(0, size, LANES):
            factor = load(factors, row + j) * scale
            share = factor * factor
            store(factors, row + j, factor), store(left, j, load(left, j) - share)
            energy += share
        if total(energy) < least:
            return rank + 1
    return size


@inner_kernel
def wiener_gains(
    factors: np.ndarray,
    shape: tuple[int, int],
    columns: np.ndarray,
    inverse: np.ndarray,
    gains: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Fill in Lᵀ, (LLᵀ + I)⁻¹ and (LLᵀ + I)⁻¹L, with zeros added to L's rows up to eights."""
    rank, size = shape
    padded = (rank + LANES - 1) // LANES * LANES
    for at in range(rank * size, padded * size, LANES):
        store(factors, at, splat(0))
    transposed(factors, (padded, size), columns)
    multiply(factors, (size, ONE), columns, inverse, padded, (padded, size, padded), SET)
    for i in range(padded):
        inverse[i * padded + i] += np.float32(1)
    invert(inverse, padded, scratch)
    multiply(inverse, (padded, ONE), factors, gains, size, (rank, rank, size), SET)


@inner_kernel
def _largest(values: np.ndarray, size: int) -> int:
    """The index of the largest value."""
    most = load(values, 0)
    for j in range(LANES, size, LANES):
        most = pick(most, load(values, j), load(values, j), most)
    most = greatest(most)
    for j in range(0, size, LANES):
        lane = lowest_bit(lanes_below(load(values, j), most) + 1)  # the lowest that is not set
        if lane < LANES:
            return j + lane
    return 0
