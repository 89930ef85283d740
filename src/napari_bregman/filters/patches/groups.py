"""Two linear estimates within groups of similar patches.

A group's patches are the rows of Y, and those of a pilot the rows of X, both less their mean patch
and in units of the noise.

- `mix_patches` combines rows (Herbreteau and Kervrann, 2022): XXᵀ(XXᵀ + I)⁻¹Y.
- `filter_patches` combines columns (Lebrun, Buades and Morel, 2013): Y(XᵀX + I)⁻¹XᵀX.

The first trusts the pilot for how patches relate, the second for what they look like. So each
mends the other's errors, and one after the other beats either twice.

Either product of X is replaced by LᵀL, where L has a row for each direction that holds more than
the pilot's own errors. That leaves those errors out, and makes the gain Lᵀ(LLᵀ + I)⁻¹L, whose
work follows the detail in the group.
"""

import math
from functools import cache, reduce

import numpy as np
from numba import typeof

from ...compiled import warmup
from ...compiled.jit import inner_kernel
from ...compiled.low_rank import factorise, wiener_gains
from ...compiled.matrices import (
    ONE,
    SET,
    aligned,
    aligned_zeros,
    multiply,
    scale_columns,
    sum_of_squares,
    transposed,
    whole_lanes,
)
from ...compiled.simd import LANES, load, splat, store
from ...operators.smoothing import separable
from .gathering import Arrays, centre, gather, layout_of, mean_patch, scatter
from .grid import flat, taper

# The energy of X. Under the first plus the cutoff, gains would be next to nothing: it is averaged.
# Above the second, float32 would lose more than the noise, so it is left as it is.
_FLAT, _RICHEST = 0.15, 3e5
_VARIANCE_PATCHES = 8  # a group's patches are alike, so a few tell its noise
_LEAST_POWER = 1e-3  # of the noise at any frequency, which bounds what whitening amplifies


def mix_patches(
    data: np.ndarray,
    pilot: np.ndarray,
    variance: np.ndarray,
    groups: np.ndarray,
    patch: tuple[int, ...],
    cutoff: float,
) -> np.ndarray:
    """Denoise `data`, whose noise has the given variance in each voxel.

    `groups` comes from `find_groups` with the same `patch`, and with a count in eights. Directions
    are taken until one's energy, over the noise's, is under `cutoff` times the root of the group's
    and under 1: a pilot errs more where there is more detail.
    """
    energy = separable(variance, [np.pad(np.ones(side), (side - 1, 0)) for side in patch])
    return _aggregate(True, (data, pilot, energy), groups, patch, cutoff, None)


def filter_patches(
    data: np.ndarray,
    pilot: np.ndarray,
    variance: np.ndarray,
    groups: np.ndarray,
    patch: tuple[int, ...],
    cutoff: float,
    spectrum: np.ndarray | None = None,
) -> np.ndarray:
    """Like `mix_patches`. `spectrum` is the relative variance of a patch's DCT coefficients."""
    return _aggregate(False, (data, pilot, variance), groups, patch, cutoff, spectrum)


def compile_groups(helpers: int) -> None:
    """Have another process compile the kernel, which takes longest and is needed last."""
    warmup.compile_ahead([_estimate], _signature(), helpers)


@cache
def _signature() -> tuple:
    """Of `_estimate`, as `_aggregate` calls it."""
    floats, offsets = np.empty(0, np.float32), np.empty(0, np.intp)
    groups, layout = np.empty((1, 1), np.int32), (offsets, offsets, floats, floats)
    task, whitening = (True, 0, 0.0), (floats,) * 2
    arguments = ((floats,) * 5, groups, layout, task, whitening, (floats,) * 6, (floats,) * 7)
    return tuple(map(typeof, arguments))


def _whitening(patch: tuple[int, ...], spectrum: np.ndarray | None) -> Arrays:
    """The matrix that turns a patch's noise white, and its inverse. Empty if it is white."""
    if spectrum is None:
        return (np.empty(0, np.float32),) * 2
    from ...noise.correlation import dct_basis  # here, to spare compiling helpers SciPy

    basis = reduce(np.kron, map(dct_basis, patch))
    deviation = np.sqrt(np.maximum(spectrum, _LEAST_POWER)).reshape(-1, 1)
    pair = (basis / deviation).T, basis * deviation
    return tuple(aligned(np.pad(each, (0, -len(each) % LANES))) for each in pair)


def _aggregate(
    mix: bool,
    images: Arrays,
    groups: np.ndarray,
    patch: tuple[int, ...],
    cutoff: float,
    spectrum: np.ndarray | None,
) -> np.ndarray:
    """The weighted mean of all the estimates of each voxel."""
    shape, size = images[0].shape, images[0].size
    most = max(whole_lanes(math.prod(patch)), groups.shape[1])
    sums, corner_weights = np.zeros((2, size + LANES), np.float32)
    _estimate(
        (*map(flat, images), sums, corner_weights),
        groups,
        layout_of(patch, shape),
        (mix, math.prod(patch), float(cutoff)),
        _whitening(patch, spectrum),
        tuple(aligned_zeros(most * most + LANES) for _ in range(6)),
        tuple(aligned_zeros(length * most + LANES) for length in (64, 1, 1, 1, 1, 1, 1)),
    )
    # Corners lie a patch's length from the far borders, but mirroring would repeat the near ones.
    corner_weights = np.pad(corner_weights[:size].reshape(shape), [(n - 1, 0) for n in patch])
    weights = separable(corner_weights, [np.pad(taper(n), (n - 1, 0)) for n in patch])
    return sums[:size].reshape(shape) / weights[tuple(map(slice, shape))]


@inner_kernel
def _estimate(
    images: Arrays,
    groups: np.ndarray,
    layout: Arrays,
    task: tuple[bool, int, float],
    whitening: Arrays,
    matrices: Arrays,
    vectors: Arrays,
) -> None:
    data, pilot, noise, sums, corner_weights = images
    patches, turned, factors, columns, inverse, gains = matrices
    scratch, deviation, by_patch, by_voxel, shares, mean, trust = vectors
    (mix, voxels, cutoff), whiten, used = task, whitening[0], layout[3]
    count, size = shape = groups.shape[1], used.size
    terms, length = (size, count) if mix else shape
    for i in range(count):
        by_patch[i], shares[i] = 1, 1 / count
    for j in range(size):
        by_voxel[j] = used[j]
    for g in range(groups.shape[0]):
        group = groups[g]
        if mix:
            level = _noise_of_patches(noise, group, deviation, by_patch, shares)
        else:
            level = _noise_of_voxels(noise, group, layout, patches, shares, deviation, by_voxel)
        gather(pilot, group, layout, patches)
        mean_patch(patches, count, shares, used, mean)
        energy, rank = centre(patches, shape, mean, by_patch, by_voxel), 0
        if whiten.size:
            multiply(patches, (size, ONE), whiten, turned, size, (count, voxels, size), SET)
            energy = sum_of_squares(turned, count * size)
        if _FLAT + cutoff < energy < _RICHEST:
            if mix:
                transposed(patches, shape, turned)
            x = turned if mix or whiten.size > 0 else patches
            least = min(cutoff * np.sqrt(energy), 1.0)
            rank = factorise(x, (terms, length), least, factors, scratch)

        gather(data, group, layout, patches)
        mean_patch(patches, count, shares, used, mean)
        if rank:
            wiener_gains(factors, (rank, length), columns, inverse, gains, scratch)
            centre(patches, shape, mean, by_patch, by_voxel)
            if mix:
                _mix(matrices, shape, rank, deviation, level, trust)
            else:
                _filter(matrices, shape, rank, deviation, level, trust, voxels, whitening)
        else:
            averaged = energy < _RICHEST
            unwanted = patches[: count * size] if averaged else mean[:size]
            for j in range(0, unwanted.size, LANES):
                store(unwanted, j, splat(0))
            for i in range(count):
                trust[i] = 1 / (level * (1 if averaged else count))
        scatter(patches, mean, trust, group, layout, sums, corner_weights)


@inner_kernel
def _mix(
    matrices: Arrays,
    shape: tuple[int, int],
    rank: int,
    deviation: np.ndarray,
    level: float,
    trust: np.ndarray,
) -> None:
    """Replace Y by its estimate, and trust each row as the inverse of the noise that it keeps."""
    (patches, turned, factors, _, _, gains), (count, size) = matrices, shape
    for j in range(0, count, LANES):
        kept = splat(0)
        for at in range(j, rank * count, count):
            kept += load(gains, at) * (load(factors, at) - load(gains, at))
        store(trust, j, splat(1) / (splat(level) + load(deviation, j) * load(deviation, j) * kept))
    scale_columns(gains, (rank, count), deviation)
    multiply(factors, (count, ONE), patches, turned, size, (rank, count, size), SET)
    multiply(gains, (ONE, count), turned, patches, size, (count, rank, size), SET)


@inner_kernel
def _filter(
    matrices: Arrays,
    shape: tuple[int, int],
    rank: int,
    deviation: np.ndarray,
    level: float,
    trust: np.ndarray,
    voxels: int,
    whitening: Arrays,
) -> None:
    """Like `_mix`."""
    (patches, turned, factors, forth, inverse, back), (count, size) = matrices, shape
    (whiten, colour), padded = whitening, (rank + LANES - 1) // LANES * LANES
    for i in range(padded):
        inverse[i * padded + i] -= np.float32(1)
    kept = level * (1 + sum_of_squares(inverse, padded * padded) * count / voxels)
    for i in range(count):
        trust[i] = 1 / kept
    if whiten.size:
        multiply(whiten, (size, ONE), forth, inverse, padded, (size, size, padded), SET)
        multiply(back, (size, ONE), colour, factors, size, (rank, size, size), SET)
        forth, back = inverse, factors
    scale_columns(back, (rank, size), deviation)
    multiply(patches, (size, ONE), forth, turned, padded, (count, voxels, padded), SET)
    multiply(turned, (padded, ONE), back, patches, size, (count, rank, size), SET)


@inner_kernel
def _noise_of_patches(
    energy: np.ndarray,
    group: np.ndarray,
    deviation: np.ndarray,
    inverse: np.ndarray,
    shares: np.ndarray,
) -> np.float32:
    """Fill in each patch's deviation, and its share of the mean patch, whose noise is returned."""
    precision = np.float32(0)
    for i in range(group.size):
        shares[i] = energy[group[i]]
    for i in range(group.size):
        deviation[i] = np.sqrt(shares[i])
        inverse[i] = np.float32(1) / deviation[i]
        precision += inverse[i] * inverse[i]
    for i in range(group.size):
        shares[i] = inverse[i] * inverse[i] / precision
    return np.float32(1) / precision


@inner_kernel
def _noise_of_voxels(
    variance: np.ndarray,
    group: np.ndarray,
    layout: Arrays,
    patches: np.ndarray,
    shares: np.ndarray,
    deviation: np.ndarray,
    inverse: np.ndarray,
) -> np.float32:
    """Fill in each voxel's deviation over the whole group. Returns the mean patch's noise."""
    used, count = layout[3], group.size
    for i in range(_VARIANCE_PATCHES):
        gather(
            variance, group[i * count // _VARIANCE_PATCHES :][:1], layout, patches[i * used.size :]
        )
    mean_patch(patches, np.intp(_VARIANCE_PATCHES), shares, used, deviation)
    level, scale = np.float32(0), np.float32(count * count / _VARIANCE_PATCHES)
    for i in range(used.size):
        level += deviation[i]
        deviation[i] = np.sqrt(scale * deviation[i])
        inverse[i] = used[i] / (deviation[i] + (np.float32(1) - used[i]))
    return level / np.float32(_VARIANCE_PATCHES)
