"""Shrinkage of stacks: one patch from each frame of a series.

Across the frames a stack is turned into its own principal components (Veraart et al., 2016), so
what the frames share ends up in a few of them, and what only one frame has gets a component of its
own. Each component is then shrunk in the DCT of space: by a threshold, or with a pilot by Wiener's
gain.
"""

import math
from collections.abc import Callable
from functools import reduce

import numpy as np

from ...compiled.eigen import principal_axes
from ...compiled.jit import inner_kernel
from ...compiled.matrices import whole_lanes
from ...noise.correlation import dct_basis
from .grid import flat_offsets, taper

_SWEEPS = 3  # of Jacobi rotations; exact eigenvectors gain under 0.01 dB
_WHOLE = 64  # voxels, up to which one matrix for a whole patch is quicker than one for each axis
_CERTAIN = 1e12  # a power that gets a gain of 1, and whose square float32 still holds
_BATCH = 2**17  # values at a time, which stay in the cache


class Stacks:
    """Adds up the estimates of overlapping stacks of `data`, whose first axis counts frames.

    `variance` gives that of the noise from a patch's mean, and `excess` a factor on it per voxel.
    """

    def __init__(
        self,
        data: np.ndarray,
        pilot: np.ndarray | None,
        variance: Callable[[np.ndarray], np.ndarray],
        tick: Callable[[], None] = lambda: None,
        excess: np.ndarray | None = None,
    ) -> None:
        self._excess = excess
        self._data, self._pilot, self._variance, self._tick = data, pilot, variance, tick
        self._sums, self._weights = (np.zeros(data.shape, np.float32) for _ in range(2))

    def add(
        self,
        paths: np.ndarray,
        patch: tuple[int, ...],
        spectrum: np.ndarray | None = None,
        trust: float = 1.0,
    ) -> None:
        """`spectrum` is the noise's variance in each DCT coefficient, over a voxel's."""
        shape, (_, frames), size = self._data.shape[1:], paths.shape, math.prod(patch)
        rows = flat_offsets([*map(np.arange, patch[:-1]), np.zeros(1, np.intp)], shape)
        split = int(size > _WHOLE)
        left, right = _transform(patch[:split]), _transform(patch[split:])
        fade = reduce(np.kron, map(taper, patch)).astype(np.float32)
        colour = None if spectrum is None else np.sqrt(spectrum, dtype=np.float32).ravel()
        forward, backward = right.T.copy(), left.T.copy()
        middle = np.ravel_multi_index([side // 2 for side in patch], shape)

        def spectra(image: np.ndarray, corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """Without the stack's mean, which comes second, for each frame."""
            values = np.empty((corners.size, len(rows), patch[-1]), np.float32)
            _gather(image.ravel(), corners.ravel(), rows, values)
            values = _transformed(values.reshape(corners.size, len(left), -1), left, forward)
            values = values.reshape(-1, frames, size)
            means = values[..., 0] / np.float32(math.sqrt(size))
            values[..., 0] -= values[..., 0].mean(1, keepdims=True)
            return values, means

        step = whole_lanes(max(_BATCH // (frames * size), 1))
        for corners in np.split(paths, range(step, len(paths), step)):
            self._tick()
            data, means = spectra(self._data, corners)
            pilot, levels = (None, means) if self._pilot is None else spectra(self._pilot, corners)
            variance = self._variance(levels).astype(np.float32)
            if self._excess is not None:
                variance *= self._excess.ravel()[corners + middle]
            variance = 0.8 * variance + 0.2 * variance.mean(1, keepdims=True) + 1e-6
            deviation = np.sqrt(variance)[..., None]
            deviation = deviation if colour is None else deviation * colour
            data /= deviation
            if pilot is not None:
                pilot /= deviation
            data, noise = _shrink(data, pilot)
            data *= deviation
            data[..., 0] += means.mean(1, keepdims=True) * np.float32(math.sqrt(size))
            values = _transformed(data.reshape(corners.size, len(left), -1), backward, right)
            _scatter(
                values.reshape(corners.size, len(rows), -1),
                corners.ravel(),
                rows,
                fade.reshape(len(rows), -1),
                (trust * size / (noise * variance)).astype(np.float32).ravel(),
                self._sums.ravel(),
                self._weights.ravel(),
            )

    def result(self) -> np.ndarray:
        """The weighted mean of the estimates. Call it once, when every voxel has one."""
        return np.divide(self._sums, self._weights, out=self._sums)


def _transform(sides: tuple[int, ...]) -> np.ndarray:
    """The DCT along all these axes, as one matrix."""
    return reduce(np.kron, [np.ones((1, 1)), *map(dct_basis, sides)]).astype(np.float32)


def _transformed(patches: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """``left @ patch @ right`` for each, in as few matrix products as can be."""
    result = (patches.reshape(-1, len(right)) @ right).reshape(patches.shape)
    return result if len(left) == 1 else left @ result


def _shrink(data: np.ndarray, pilot: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Stacks of unit noise, with the axes (stack, frame, frequency), and the noise they keep."""
    frames, size = data.shape[1:]
    if pilot is None:
        # Frequencies that hold only noise would blur the components.
        energy = np.einsum("stf,stf->sf", data, data) + 1e-9
        guide = data * np.maximum(1 - (frames + math.sqrt(frames / 2)) / energy, 0)[:, None]
    else:
        guide = pilot.copy()
    # The frames' means would outweigh their detail, which need not vary as they do.
    means = guide[..., 0]
    means *= np.sqrt(2 * frames / np.maximum(np.square(means).sum(1, keepdims=True), 2 * frames))
    # Where the data do not say otherwise, neighbouring frames are alike.
    lags = np.abs(np.subtract.outer(*[np.arange(frames, dtype=np.float32)] * 2))
    products = guide @ guide.swapaxes(1, 2) + 20 * np.exp(-lags / 3)
    axes = principal_axes(products, dct_basis(frames).astype(np.float32), _SWEEPS)
    components, basis = axes @ data, axes.swapaxes(1, 2)
    if pilot is None:
        # The fewer coefficients of a component stand out, the likelier each is to be noise.
        power = np.square(components)
        clear = np.count_nonzero(power > 12, 2, keepdims=True)
        threshold = np.maximum(2 * np.log(size * max(frames, 8) / (12 * clear + 4)), 2)
        gain = (power > threshold.astype(np.float32)).astype(np.float32)
    else:
        # Wiener's gain, but quicker to reach 1, so that a brief spot keeps its height. The more
        # frames there are for each voxel, the more noise the components have fitted.
        gain = np.square(axes @ pilot)
        np.minimum(gain, _CERTAIN, out=gain)
        gain *= 1 + gain / 2
        gain /= gain + (0.7 + 3 * frames / size)
    components *= gain
    kept = np.einsum("scf,scf->sc", gain, gain)
    return basis @ components, np.einsum("stc,sc->st", basis**2, kept) + 1 / frames


@inner_kernel
def _gather(image: np.ndarray, corners: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    for b in range(corners.size):
        for r in range(rows.size):
            line = image[corners[b] + rows[r] :]
            for i in range(out.shape[2]):
                out[b, r, i] = line[i]


@inner_kernel
def _scatter(
    values: np.ndarray,
    corners: np.ndarray,
    rows: np.ndarray,
    fade: np.ndarray,
    trust: np.ndarray,
    sums: np.ndarray,
    weights: np.ndarray,
) -> None:
    for b in range(corners.size):
        for r in range(rows.size):
            at = corners[b] + rows[r]
            line, cover = sums[at:], weights[at:]
            for i in range(values.shape[2]):
                weight = trust[b] * fade[r, i]
                line[i] += weight * values[b, r, i]
                cover[i] += weight
