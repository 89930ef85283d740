"""Shrinkage of the DCTs of overlapping blocks (Yu and Sapiro, 2011).

All blocks that cover the same rows form a band. A band is transformed across its rows once, and
then block by block along them, so every step is a small matrix product.
"""

import math
from functools import lru_cache, reduce

import numpy as np

from ..jit import inner_kernel
from ..operators.matrices import ONE, ZERO, aligned, aligned_zeros, multiply, whole_lanes
from ..simd import LANES, load, pick, splat, store, total, transpose
from .grid import flat, flat_offsets, starts, taper


def shrink_blocks(
    data: np.ndarray,
    pilot: np.ndarray | None,
    variance: np.ndarray,
    block: tuple[int, ...],
    step: tuple[int, ...],
    *,
    spectrum: np.ndarray | None = None,
    origin: tuple[int, ...] | None = None,
    threshold: float = 2.7,
) -> np.ndarray:
    """Denoise `data`, whose noise has the given variance in each voxel.

    With a `pilot`, each coefficient gets the Wiener gain ``p**2 / (p**2 + variance)``. Without
    one, those under `threshold` deviations are dropped. A block's mean is always kept.
    `spectrum`, of the shape `block`, is each coefficient's variance over a voxel's.
    """
    shape, width, side = data.shape, data.shape[-1], block[-1]
    origin = origin or (0,) * data.ndim
    places = [starts(*each) for each in zip(shape, block, step, origin, strict=True)]
    bands = flat_offsets([*places[:-1], np.zeros(1, np.intp)], shape)
    rows = flat_offsets([*map(np.arange, block[:-1]), np.zeros(1, np.intp)], shape)
    depth, length, pitch = whole_lanes(rows.size), -(-side // 4) * 4, whole_lanes(width) + LANES

    noise = np.ones((length, depth), np.float32)
    if spectrum is not None:
        noise[:side, : rows.size] = spectrum.reshape(rows.size, side).T
    sums, weights = np.zeros((2, data.size + LANES), np.float32)
    _shrink_bands(
        flat(data),
        np.empty(0, np.float32) if pilot is None else flat(pilot),
        flat(variance),
        (bands, rows, places[-1]),
        (width, side, pitch, depth, length),
        _transforms(block),
        aligned(noise),
        np.float32(threshold**2),
        tuple(aligned_zeros(pitch * depth) for _ in range(4)),
        tuple(aligned_zeros(size) for size in (length * depth, length * depth, pitch, pitch)),
        sums,
        weights,
    )
    return (sums[: data.size] / weights[: data.size]).reshape(shape)


@lru_cache(64)
def _transforms(block: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    """Across and along the rows: the DCT, its inverse times the taper, and the taper."""
    across = reduce(np.kron, map(dct_matrix, block[:-1]), np.ones((1, 1)))
    across_taper = reduce(np.kron, (taper(side) for side in block[:-1]), np.ones(1))
    along, along_taper = dct_matrix(block[-1]), taper(block[-1])

    def square(matrix: np.ndarray, multiple: int) -> np.ndarray:
        return aligned(np.pad(matrix, (0, -len(matrix) % multiple)))

    return (
        square(across.T, LANES),
        square(across * across_taper, LANES),
        aligned(across_taper),
        square(along, 4),
        square((along * along_taper).T, 4),
        aligned(np.pad(along_taper, (0, LANES))),
    )


def dct_matrix(size: int) -> np.ndarray:
    frequency, place = np.ogrid[:size, :size]
    scale = np.where(frequency, math.sqrt(2 / size), math.sqrt(1 / size))
    return scale * np.cos(np.pi * frequency * (place + 0.5) / size)


@inner_kernel
def _shrink_bands(
    data: np.ndarray,
    pilot: np.ndarray,
    variance: np.ndarray,
    places: tuple[np.ndarray, ...],
    sizes: tuple[int, ...],
    transforms: tuple[np.ndarray, ...],
    noise: np.ndarray,
    threshold: float,
    band_buffers: tuple[np.ndarray, ...],
    block_buffers: tuple[np.ndarray, ...],
    sums: np.ndarray,
    weights: np.ndarray,
) -> None:
    bands, rows, columns = places
    width, side, pitch, depth, length = sizes
    across, back_across, across_taper, along, back_along, along_taper = transforms
    lines, band, pilot_band, result = band_buffers
    block, pilot_block, band_variance, band_weight = block_buffers
    for corner in bands:
        for source, target in ((data, band), (pilot, pilot_band)):
            if source.size:
                for j in range(rows.size):
                    for x in range(0, width, LANES):
                        store(lines, j * pitch + x, load(source, corner + rows[j] + x))
                multiply(
                    lines,
                    ZERO,
                    ONE,
                    pitch,
                    across,
                    ZERO,
                    target,
                    ZERO,
                    depth,
                    pitch,
                    rows.size,
                    depth,
                    0.0,
                )
        for x in range(0, width, LANES):
            column = splat(0)
            for row in rows:
                column += load(variance, corner + row + x)
            store(band_variance, x, column)
            store(band_weight, x, splat(0))
        for i in range(0, result.size, LANES):
            store(result, i, splat(0))

        for x in columns:
            level = np.float32(0)
            for i in range(side):
                level += band_variance[x + i]
            level = level / np.float32(side * rows.size) + np.float32(1e-25)
            at = x * depth
            multiply(
                along, ZERO, length, ONE, band, at, block, ZERO, depth, length, side, depth, 0.0
            )
            if pilot.size:
                multiply(
                    along,
                    ZERO,
                    length,
                    ONE,
                    pilot_band,
                    at,
                    pilot_block,
                    ZERO,
                    depth,
                    length,
                    side,
                    depth,
                    0.0,
                )
            weight = _shrink(block, pilot_block, pilot.size > 0, noise, level, threshold)
            multiply(
                back_along,
                ZERO,
                length,
                ONE,
                block,
                ZERO,
                result,
                at,
                depth,
                length,
                side,
                depth,
                1.0,
            )
            for i in range(0, side, LANES):
                store(
                    band_weight,
                    x + i,
                    load(band_weight, x + i) + splat(weight) * load(along_taper, i),
                )

        multiply(
            result,
            ZERO,
            depth,
            ONE,
            back_across,
            ZERO,
            band,
            ZERO,
            depth,
            pitch,
            rows.size,
            depth,
            0.0,
        )
        for x in range(0, width, LANES):
            for j in range(0, depth, LANES):
                transpose(band, x * depth + j, depth, lines, j * pitch + x, pitch)
        for j in range(rows.size):
            at, fade = corner + rows[j], splat(across_taper[j])
            for x in range(0, width, LANES):
                store(sums, at + x, load(sums, at + x) + load(lines, j * pitch + x))
                store(weights, at + x, load(weights, at + x) + fade * load(band_weight, x))


@inner_kernel
def _shrink(
    block: np.ndarray,
    pilot: np.ndarray,
    piloted: bool,
    spectrum: np.ndarray,
    level: float,
    threshold: float,
) -> float:
    """Shrink, and weigh the block by the inverse of the noise that is left in it."""
    zero, one, left = splat(0), splat(1), splat(0)
    mean = block[0]
    pilot[0] = 0
    block[0] = 0
    for i in range(0, block.size, LANES):
        value, noise = load(block, i), load(spectrum, i) * splat(level)
        if piloted:
            energy = load(pilot, i) * load(pilot, i)
            gain = energy / (energy + noise)
        else:
            gain = pick(value * value, splat(threshold) * noise, zero, one)
        store(block, i, gain * value)
        left += gain * gain * noise
    block[0] = mean
    weight = np.float32(1) / (total(left) + level * spectrum[0])
    for i in range(0, block.size, LANES):
        store(block, i, load(block, i) * splat(weight))
    return weight
