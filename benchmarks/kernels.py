"""How near the default's hottest kernels come to the limits of one core, on a tile of a stack.

Run as ``python -m benchmarks.kernels``. The limits are a large matrix product by BLAS, and copying.
Each time includes the kernel's set-up in Python.
"""

import math
from functools import partial

import numpy as np

from napari_bregman.compiled.blas import one_thread
from napari_bregman.filters.patches.dct import shrink_patches
from napari_bregman.filters.patches.groups import filter_patches
from napari_bregman.filters.patches.matching import find_groups
from napari_bregman.operators.smoothing import box_mean

from .common import timed

SHAPE = (64, 148, 190)
PATCH, RADIUS, COUNT = (4, 4, 4), (5, 5, 5), 64  # of the default's costliest pass


def rate(amount, function, *arguments, repeats=5):
    return amount / timed(partial(function, *arguments), repeats)[1] / 1e9


def copying(size):
    """GB read and written in a second."""
    return rate(8 * size, np.copyto, *np.ones((2, size), np.float32), repeats=200)


def main():
    noise = np.random.default_rng(0).standard_normal(SHAPE, np.float32)
    ones, smooth, square = (
        np.ones_like(noise),
        box_mean(noise, (3, 3, 3)),
        np.ones((1024, 1024), "f4"),
    )
    with one_thread():
        arithmetic = ("GFLOP/s", "a matrix product", rate(2 * 1024**3, np.matmul, square, square))
    memory = ("GB/s", "copying a tile", copying(noise.size))
    cache = ("GB/s", "copying within the cache", copying(2**15))

    def report(name, limit, amount, function, *arguments):
        (unit, what, most), found = limit, rate(amount, function, *arguments)
        print(f"{name:>24}: {found:5.1f} {unit}, {found / most:4.0%} of {what} ({most:.0f})")

    match = partial(find_groups, smooth, PATCH, RADIUS, PATCH, COUNT, 1e-4)
    groups, voxels = match(), math.prod(PATCH)
    candidates, compared = 11 * 11 * 16, voxels // 4
    report("matching", arithmetic, 3 * len(groups) * candidates * compared, match)

    # Both images are gathered, and the sums are read and written.
    moved = 4 * 4 * groups.size * voxels
    report("flat groups", cache, moved, filter_patches, noise, ones, ones, groups, PATCH, 0.3)
    # At full rank: the factors, their product, its inverse, the gains, and two products with Y.
    work = 2 * 6.5 * voxels**3 * len(groups)
    report("rich groups", arithmetic, work, filter_patches, noise, noise, ones, groups, PATCH, 1e-6)

    # Forth and back, 8 terms a value: two axes for 4 bands a voxel, and one for 8 patches.
    work = 2 * 2 * 8 * (2 * 4 + 8) * noise.size
    report("sliding DCT", arithmetic, work, shrink_patches, noise, None, ones, (8,) * 3, (4,) * 3)
    report("local means", memory, 3 * 8 * noise.size, box_mean, noise, (1, 1, 1))


if __name__ == "__main__":
    main()
