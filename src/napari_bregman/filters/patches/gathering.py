"""Copy a group's patches into the rows of a matrix, and add their estimates back to an image."""

import math
from functools import reduce

import numpy as np

from ...compiled.jit import inner_kernel
from ...compiled.matrices import aligned, whole_lanes
from ...compiled.simd import LANES, load, splat, splat_at, store, total
from .grid import flat_offsets, taper

Arrays = tuple[np.ndarray, ...]


def layout_of(patch: tuple[int, ...], shape: tuple[int, ...]) -> Arrays:
    """Where each run of voxels lies in the image and in a row, its taper, and 1 for a row's voxels.

    A patch is copied in runs of eight voxels. A run's surplus is overwritten by the next run.
    """
    voxels, tapers = math.prod(patch), list(map(taper, patch))
    runs = [*map(np.arange, patch[:-1]), np.arange(0, patch[-1], LANES)]
    fade = reduce(np.multiply.outer, [*tapers[:-1], np.pad(tapers[-1], (0, -patch[-1] % LANES))])
    used = np.arange(whole_lanes(voxels)) < voxels
    return flat_offsets(runs, shape), flat_offsets(runs, patch), aligned(fade), aligned(used)


@inner_kernel
def gather(image: np.ndarray, group: np.ndarray, layout: Arrays, patches: np.ndarray) -> None:
    in_image, in_patch, _, used = layout
    for i in range(group.size):
        corner, row = group[i], i * used.size
        for run in range(in_image.size):
            at = np.uintp(run)
            store(patches, row + in_patch[at], load(image, corner + in_image[at]))


@inner_kernel
def mean_patch(
    patches: np.ndarray, count: int, shares: np.ndarray, used: np.ndarray, mean: np.ndarray
) -> None:
    size = used.size
    for j in range(0, size, LANES):
        a = b = c = d = splat(0)
        for i in range(0, count, 4):
            at = i * size + j
            a += splat_at(shares, i) * load(patches, at)
            b += splat_at(shares, i + 1) * load(patches, at + size)
            c += splat_at(shares, i + 2) * load(patches, at + 2 * size)
            d += splat_at(shares, i + 3) * load(patches, at + 3 * size)
        store(mean, j, (a + b + c + d) * load(used, j))


@inner_kernel
def centre(
    patches: np.ndarray,
    shape: tuple[int, int],
    mean: np.ndarray,
    by_patch: np.ndarray,
    by_voxel: np.ndarray,
) -> np.float32:
    """Take out the mean patch, and scale the rows and columns. Returns the energy left."""
    count, size = shape
    even = odd = splat(0)
    for j in range(0, size, LANES):
        middle, scale = load(mean, j), load(by_voxel, j)
        for i in range(0, count, 2):
            at = i * size + j
            first = (load(patches, at) - middle) * scale * splat_at(by_patch, i)
            second = (load(patches, at + size) - middle) * scale * splat_at(by_patch, i + 1)
            store(patches, at, first), store(patches, at + size, second)
            even, odd = even + first * first, odd + second * second
    return total(even + odd)


@inner_kernel
def scatter(
    patches: np.ndarray,
    mean: np.ndarray,
    trust: np.ndarray,
    group: np.ndarray,
    layout: Arrays,
    sums: np.ndarray,
    corner_weights: np.ndarray,
) -> None:
    """Add each patch and the mean patch, tapered and weighted by its `trust`."""
    in_image, in_patch, fade, used = layout
    for i in range(group.size):
        corner, row, weight = group[i], i * used.size, splat_at(trust, i)
        corner_weights[corner] += trust[i]
        for run in range(in_image.size):
            at, column = corner + in_image[np.uintp(run)], in_patch[np.uintp(run)]
            value = load(patches, row + column) + load(mean, column)
            store(sums, at, load(sums, at) + weight * load(fade, run * LANES) * value)
