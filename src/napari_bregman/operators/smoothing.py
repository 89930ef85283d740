"""Local means."""

import numpy as np

from ..jit import kernel


def as_volume(array: np.ndarray) -> np.ndarray:
    """A 3-D view of a contiguous array of up to three axes, so that one kernel serves all."""
    return array.reshape((1,) * (3 - array.ndim) + array.shape)


def radii(radius: float, spacing: tuple[float, ...]) -> tuple[int, ...]:
    """A length, given in the finest voxels, as whole voxels along each axis."""
    return tuple(int(radius / step + 0.5) for step in spacing)


def box_mean(array: np.ndarray, radius: tuple[int, ...]) -> np.ndarray:
    """The mean over a box round each voxel, with mirrored borders."""
    return separable(array, [np.full(2 * r + 1, 1 / (2 * r + 1)) for r in radius])


def tent_mean(array: np.ndarray, radius: tuple[int, ...]) -> np.ndarray:
    """Like `box_mean`, with weights that fall off linearly."""
    return separable(array, [np.bartlett(2 * r + 3)[1:-1] / (r + 1) for r in radius])


def separable(array: np.ndarray, taps: list[np.ndarray]) -> np.ndarray:
    """Correlate with one odd filter per axis, with mirrored borders, in float32.

    Several times faster than scipy.ndimage, which copies each line to float64.
    """
    result = np.ascontiguousarray(array, np.float32)
    for axis, weights in enumerate(taps):
        if weights.size == 1:
            result = result * np.float32(weights[0])
            continue
        width = [(weights.size // 2 * (other == axis),) * 2 for other in range(array.ndim)]
        lines = int(np.prod(array.shape[:axis]))
        padded = np.pad(result, width, "symmetric").reshape(lines, -1)
        result = np.zeros(array.shape, np.float32)
        stride = int(np.prod(array.shape[axis + 1 :]))
        _correlate(padded, weights.astype(np.float32), stride, result.reshape(lines, -1))
    return result


@kernel
def _correlate(padded: np.ndarray, weights: np.ndarray, stride: int, out: np.ndarray) -> None:
    for line in range(out.shape[0]):
        for start in range(0, out.shape[1], 2048):  # a stretch that stays in the first cache
            target = out[line, start : start + 2048]
            for tap in range(weights.size):
                source = padded[line, start + tap * stride :]
                weight = weights[tap]
                for i in range(target.size):
                    target[i] += weight * source[i]
