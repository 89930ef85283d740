"""An image at half its resolution, and back. White noise stays white on the way down."""

import numpy as np

from .smoothing import separable

_RADIUS = 10
_ROLL_OFF = 0.3  # sharper filters ring for longer than a tile's halo


def _half_band() -> np.ndarray:
    """A root-raised cosine: its power and that of its alias add up to 1 at every frequency."""
    frequency = (np.arange(512) + 0.5) / 1024
    fall = np.clip((frequency / 0.25 - 1) / _ROLL_OFF, -1, 1)
    lags = np.arange(-_RADIUS, _RADIUS + 1)[:, None]
    taps = np.cos(2 * np.pi * lags * frequency) @ np.cos(np.pi * (fall + 1) / 4)
    # Even and odd taps each sum to a half, so that a constant comes back as one.
    for phase in (taps[::2], taps[1::2]):
        phase /= 2 * phase.sum()
    return taps


_TAPS = _half_band()


def halved(array: np.ndarray, axis: int, first: int) -> np.ndarray:
    """Every other voxel along an axis, from `first` on, without aliasing."""
    return np.ascontiguousarray(_filtered(array, axis)[_along(axis, slice(first, None, 2))])


def doubled(array: np.ndarray, axis: int, first: int, size: int) -> np.ndarray:
    """Back from `halved` to `size` voxels."""
    margin = _RADIUS // 2 + 1
    padded = np.pad(array, [(margin * (a == axis),) * 2 for a in range(array.ndim)], "symmetric")
    spread = np.zeros([n * (1 + (a == axis)) for a, n in enumerate(padded.shape)], np.float32)
    spread[_along(axis, slice(0, None, 2))] = 2 * padded
    start = 2 * margin - first
    return _filtered(spread, axis)[_along(axis, slice(start, start + size))]


def _filtered(array: np.ndarray, axis: int) -> np.ndarray:
    return separable(array, [_TAPS if a == axis else np.ones(1) for a in range(array.ndim)])


def _along(axis: int, part: slice) -> tuple[slice, ...]:
    return (*[slice(None)] * axis, part)
