"""The shape of overlapping patches, where they lie, and how they fade into each other."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ...operators.smoothing import radii

_RIM = 0.4
# The power of the spacing by which lengths shrink. Below 1, as coarse axes tend to be more blurred.
COARSENESS = 0.75


@lru_cache(256)
def box(voxels: float, shape: tuple[int, ...], spacing: tuple[float, ...]) -> tuple[int, ...]:
    """Sides for about this many voxels that fit in `shape`, and are shorter along coarse axes."""
    coarseness = np.array(spacing) ** COARSENESS
    sides = [1] * len(shape)
    # The most constrained axis first, so that the others can make up for it.
    order = np.argsort(np.minimum(shape, voxels ** (1 / len(shape)) / coarseness), kind="stable")
    for done, axis in enumerate(order):
        rest = coarseness[order[done:]]
        length = (voxels / math.prod(sides) * rest.prod()) ** (1 / rest.size)
        sides[axis] = int(np.clip(round(length / coarseness[axis]), 1, shape[axis]))
    return tuple(sides)


def lengths(by_ndim: Sequence[float], spacing: tuple[float, ...]) -> tuple[int, ...]:
    """A length along each axis, shortened on coarse ones as patches are."""
    return radii(by_ndim[len(spacing) - 1], tuple(step**COARSENESS for step in spacing))


def starts(size: int, side: int, step: int, origin: int) -> np.ndarray:
    """First indices of patches that cover an axis, on a grid counted from the image's corner."""
    inner = range(-origin % step, size - side, step)
    return np.array(sorted({0, *inner, size - side}), np.intp)


def taper(side: int) -> np.ndarray:
    """Weights across a patch, highest in its middle."""
    return _RIM + (1 - _RIM) * np.sin(np.pi * (np.arange(side) + 0.5) / side) ** 2


def flat_offsets(indices: list[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    """The flat index in an array of `shape` of every combination of these, one list per axis."""
    offsets = np.zeros(1, np.intp)
    for index, size in zip(indices, shape, strict=True):
        offsets = np.add.outer(offsets * size, index).ravel()
    return offsets


def flat(array: np.ndarray) -> np.ndarray:
    """A flat float32 copy, with room to load a vector at its last voxel."""
    copy = np.empty(array.size + 8, np.float32)
    copy[: array.size], copy[array.size :] = array.ravel(), 0
    return copy
