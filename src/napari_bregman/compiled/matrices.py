"""Small dense matrices inside kernels, where calling BLAS would cost more than the arithmetic.

A matrix is a flat float32 array and the distance between its rows.
"""

import numpy as np

from .jit import inner_kernel
from .simd import LANES, load, pick, splat, splat_at, store, tile_product, total, transpose

# Numba compiles a callee anew for each plain constant that it is passed, but not for these.
ZERO, ONE, EIGHT = np.intp(0), np.intp(1), np.intp(LANES)
SET, ADD = np.False_, np.True_
_OFF_DIAGONAL = 1 - np.eye(LANES, dtype=np.float32).ravel()
_narrow_tile, _middle_tile, _wide_tile = map(tile_product, (1, 2, 3))


def whole_lanes(count: int) -> int:
    return -(-count // LANES) * LANES


def aligned_zeros(size: int) -> np.ndarray:
    """Flat float32 that starts on a cache line, so that no vector straddles two."""
    spare = np.zeros(size + 16, np.float32)
    start = -spare.ctypes.data % 64 // 4
    return spare[start : start + size]


def aligned(values: np.ndarray) -> np.ndarray:
    copy = aligned_zeros(values.size)
    copy[:] = values.ravel()
    return copy


@inner_kernel
def multiply(
    a: np.ndarray,
    strides: tuple[int, int],
    b: np.ndarray,
    c: np.ndarray,
    pitch: int,
    sizes: tuple[int, int, int],
    add: bool,
) -> None:
    """Set C to AB, or add that to it. `sizes` counts rows, in fours; terms; and columns, in eights.

    A may have any `strides`, so transposing it is free. B and C have rows `pitch` apart.
    """
    (a_row, a_column), (rows, inner, columns) = strides, sizes
    j = 0
    while j < columns:
        left = (columns - j) // LANES
        vectors = 2 if left == 4 else min(left, 3)  # a single vector would idle the processor
        for i in range(0, rows, 4):
            at, to = i * a_row, i * pitch + j
            if vectors == 3:
                _wide_tile(a, at, a_row, a_column, b, j, c, to, pitch, inner, add)
            elif vectors == 2:
                _middle_tile(a, at, a_row, a_column, b, j, c, to, pitch, inner, add)
            else:
                _narrow_tile(a, at, a_row, a_column, b, j, c, to, pitch, inner, add)
        j += vectors * LANES


@inner_kernel
def transposed(matrix: np.ndarray, shape: tuple[int, int], out: np.ndarray) -> None:
    """Both sides come in eights."""
    rows, columns = shape
    for i in range(0, rows, LANES):
        for j in range(0, columns, LANES):
            transpose(matrix, i * columns + j, columns, out, j * rows + i, rows)


@inner_kernel
def scale_columns(matrix: np.ndarray, shape: tuple[int, int], factors: np.ndarray) -> None:
    rows, columns = shape
    for at in range(0, rows * columns, columns):
        for j in range(0, columns, LANES):
            store(matrix, at + j, load(matrix, at + j) * load(factors, j))


@inner_kernel
def sum_of_squares(values: np.ndarray, size: int) -> np.float32:
    """Of the first values, which come in sixteens."""
    even = odd = splat(0)
    for at in range(0, size, 2 * LANES):
        first, second = load(values, at), load(values, at + LANES)
        even, odd = even + first * first, odd + second * second
    return total(even + odd)


@inner_kernel
def invert(matrix: np.ndarray, size: int, scratch: np.ndarray) -> None:
    """Invert a positive definite matrix in place, by Gauss-Jordan steps of eight pivots.

    `size` is a multiple of eight, and `scratch` has room for 64 vectors and for eight rows.
    """
    zero = splat(0)
    for first in range(0, size, LANES):
        pivots = matrix[first * size :]
        _eliminate(pivots, first, size, scratch)
        for start, stop in ((ZERO, first), (first + LANES, size)):
            for i in range(start, stop):
                store(scratch, (i - start) * LANES, zero - load(matrix, i * size + first))
                store(matrix, i * size + first, zero)
            rest = matrix[start * size :]
            multiply(scratch, (EIGHT, ONE), pivots, rest, size, (stop - start, EIGHT, size), ADD)


@inner_kernel
def _eliminate(rows: np.ndarray, first: int, size: int, factors: np.ndarray) -> None:
    """Gauss-Jordan steps within eight rows, whose pivots lie in the columns from `first` on.

    Those columns go first, and give the factors for the others. Each step passes the rows on from
    one variable to the next, so that the pivot's is always `a` and all stay in registers.
    """
    zero, one = splat(0), splat(1)
    for turn in range(0, size, LANES):
        j = first if turn == 0 else turn - LANES * (turn <= first)
        a, b, c = load(rows, j), load(rows, j + size), load(rows, j + 2 * size)
        d, e, f = load(rows, j + 3 * size), load(rows, j + 4 * size), load(rows, j + 5 * size)
        g, h = load(rows, j + 6 * size), load(rows, j + 7 * size)
        for pivot in range(LANES):
            at = 64 * pivot
            if turn == 0:
                store(factors, at, one / a), store(factors, at + 8, b), store(factors, at + 16, c)
                store(factors, at + 24, d), store(factors, at + 32, e), store(factors, at + 40, f)
                store(factors, at + 48, g), store(factors, at + 56, h)
                # The pivot's column is replaced by the identity's, which turns into the inverse's.
                keep = load(_OFF_DIAGONAL, LANES * pivot)
                a, b, c, d = pick(zero, keep, a, one), b * keep, c * keep, d * keep
                e, f, g, h = e * keep, f * keep, g * keep, h * keep
            at += pivot
            row = a * splat_at(factors, at)
            a, b = b - splat_at(factors, at + 8) * row, c - splat_at(factors, at + 16) * row
            c, d = d - splat_at(factors, at + 24) * row, e - splat_at(factors, at + 32) * row
            e, f = f - splat_at(factors, at + 40) * row, g - splat_at(factors, at + 48) * row
            g, h = h - splat_at(factors, at + 56) * row, row
        store(rows, j, a), store(rows, j + size, b), store(rows, j + 2 * size, c)
        store(rows, j + 3 * size, d), store(rows, j + 4 * size, e), store(rows, j + 5 * size, f)
        store(rows, j + 6 * size, g), store(rows, j + 7 * size, h)
