"""Small dense matrices inside kernels, where calling BLAS would cost more than the arithmetic.

A matrix is a flat float32 array, the index of its first entry, and the distance between rows.
"""

import numpy as np

from ..jit import inner_kernel
from ..simd import LANES, load, pick, splat, splat_at, store, transpose

# Numba compiles a callee anew for each plain integer constant that it is passed, but not for these.
ZERO, ONE, EIGHT = np.intp(0), np.intp(1), np.intp(LANES)
LANE_NUMBERS = np.arange(LANES, dtype=np.float32)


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
    a_at: int,
    a_row: int,
    a_column: int,
    b: np.ndarray,
    b_at: int,
    c: np.ndarray,
    c_at: int,
    pitch: int,
    rows: int,
    inner: int,
    columns: int,
    keep: float,
) -> None:
    """C = keep * C + AB, for rows in fours and columns in eights.

    A may have any strides, so transposing it is free. B and C have rows `pitch` apart.
    """
    kept = splat(keep)
    for i in range(0, rows, 4):
        for j in range(0, columns - LANES, 2 * LANES):
            c0 = c_at + i * pitch + j
            c1, c2, c3 = c0 + pitch, c0 + 2 * pitch, c0 + 3 * pitch
            s0 = s1 = s2 = s3 = t0 = t1 = t2 = t3 = splat(0)
            if keep:
                s0, t0 = kept * load(c, c0), kept * load(c, c0 + LANES)
                s1, t1 = kept * load(c, c1), kept * load(c, c1 + LANES)
                s2, t2 = kept * load(c, c2), kept * load(c, c2 + LANES)
                s3, t3 = kept * load(c, c3), kept * load(c, c3 + LANES)
            at, below = a_at + i * a_row, b_at + j
            for _ in range(inner):
                left, right = load(b, below), load(b, below + LANES)
                factor = splat_at(a, at)
                s0, t0 = s0 + factor * left, t0 + factor * right
                factor = splat_at(a, at + a_row)
                s1, t1 = s1 + factor * left, t1 + factor * right
                factor = splat_at(a, at + 2 * a_row)
                s2, t2 = s2 + factor * left, t2 + factor * right
                factor = splat_at(a, at + 3 * a_row)
                s3, t3 = s3 + factor * left, t3 + factor * right
                at += a_column
                below += pitch
            store(c, c0, s0), store(c, c0 + LANES, t0)
            store(c, c1, s1), store(c, c1 + LANES, t1)
            store(c, c2, s2), store(c, c2 + LANES, t2)
            store(c, c3, s3), store(c, c3 + LANES, t3)
        if columns & LANES:
            c0 = c_at + i * pitch + columns - LANES
            c1, c2, c3 = c0 + pitch, c0 + 2 * pitch, c0 + 3 * pitch
            s0 = s1 = s2 = s3 = splat(0)
            if keep:
                s0, s1 = kept * load(c, c0), kept * load(c, c1)
                s2, s3 = kept * load(c, c2), kept * load(c, c3)
            at, below = a_at + i * a_row, b_at + columns - LANES
            for _ in range(inner):
                left = load(b, below)
                s0 += splat_at(a, at) * left
                s1 += splat_at(a, at + a_row) * left
                s2 += splat_at(a, at + 2 * a_row) * left
                s3 += splat_at(a, at + 3 * a_row) * left
                at += a_column
                below += pitch
            store(c, c0, s0), store(c, c1, s1), store(c, c2, s2), store(c, c3, s3)


@inner_kernel
def gram(
    a: np.ndarray, a_row: int, a_column: int, b: np.ndarray, c: np.ndarray, size: int, inner: int
) -> None:
    """C = AB where B is Aᵀ: the lower triangle, and then its mirror image."""
    for i in range(0, size, 2 * LANES):
        rows = min(2 * LANES, size - i)
        multiply(
            a, i * a_row, a_row, a_column, b, ZERO, c, i * size, size, rows, inner, i + rows, 0.0
        )
        for row in range(i, i + rows, LANES):
            for j in range(0, i, LANES):
                transpose(c, row * size + j, size, c, j * size + row, size)


@inner_kernel
def invert(matrix: np.ndarray, size: int, scratch: np.ndarray) -> None:
    """Invert a positive definite matrix in place, by Gauss-Jordan steps of eight pivots.

    `size` is a multiple of eight, and `scratch` has room for 16 rows and one vector. Eigenvalues
    are raised by a millionth of their sum, which keeps float32 stable at any condition.
    """
    least = np.float32(1e-25)
    for i in range(size):
        least += np.float32(1e-6) * matrix[i * size + i]
    for i in range(size):
        matrix[i * size + i] += least
    zero, one = splat(0), splat(1)
    factors, column = LANES * size, 2 * LANES * size
    for first in range(0, size, LANES):
        for i in range(0, LANES * size, LANES):
            store(scratch, i, load(matrix, first * size + i))
            store(matrix, first * size + i, zero)
        for pivot in range(LANES):
            for i in range(LANES):
                scratch[column + i] = scratch[i * size + first + pivot]
            inverse = one / splat_at(scratch, column + pivot)
            distance = load(LANE_NUMBERS, 0) - splat(pivot)
            on_pivot = pick(distance * distance, one, one, zero)
            for j in range(0, size, LANES):
                # The pivot's column is replaced by the identity's, which turns into the inverse's.
                swap = on_pivot if j == first else zero
                row = pick(zero, swap, one, load(scratch, pivot * size + j)) * inverse
                for i in range(LANES):
                    old = pick(zero, swap, zero, load(scratch, i * size + j))
                    store(scratch, i * size + j, old - splat_at(scratch, column + i) * row)
                store(scratch, pivot * size + j, row)
        for i in range(size):
            store(scratch, factors + i * LANES, zero - load(matrix, i * size + first))
            store(matrix, i * size + first, zero)
        after = first + LANES
        for start, stop in ((0, first), (after, size)):
            at, to = factors + start * LANES, start * size
            rows = stop - start
            multiply(
                scratch, at, EIGHT, ONE, scratch, ZERO, matrix, to, size, rows, EIGHT, size, 1.0
            )
        for i in range(0, LANES * size, LANES):
            store(matrix, first * size + i, load(scratch, i))
