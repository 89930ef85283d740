"""What keeps the default from doing harm where an image breaks its assumptions."""

import numpy as np

from ...filters.patches.grid import lengths
from ...operators.smoothing import box_mean
from ..method import Block

_DARK_REACH = (12, 2, 1)  # voxels, by the number of axes
_DARK_SURE = 0.5  # photons; a local mean above minus this may be chance
_UNEXPLAINED = 3.5  # the residual's local power over the noise's; noise passes it once in 4,000
_ONE_PIXEL = 14  # the most that it adds to that power: a noisy pixel of a chip is no object
_LEAST_VARIANCE = 1.0  # natural units: below a photon, single ones would count as unexplained
_TOWERING = 18.0  # the local contrast's power over the noise's, at which half the input is kept
_LOW = 4.0  # and below which under 0.3% would be


def depth_below_darkness(block: Block) -> np.ndarray | np.float32:
    """How far the data lie below what the model takes for no light, and would be raised to it."""
    if block.law.root_shift is None or block.data.min() >= -_DARK_SURE:
        return np.float32(0)
    level = box_mean(block.data, lengths(_DARK_REACH, block.spacing))
    return np.clip(-2 * (level + np.float32(_DARK_SURE)), 0, np.maximum(-level, 0))


def with_unexplained(block: Block, signal: np.ndarray) -> np.ndarray:
    """`signal`, but the input where more than noise went, and at peaks that tower over it.

    A very bright point has no like in the image, and any error in its shape exceeds its noise.
    """
    law, data = block.law, block.data
    if not law.from_detector:  # other noise has tails or a floor that would pass these tests
        return signal
    near = (1,) * data.ndim if data.ndim > 1 else (4,)
    level, residual = box_mean(data, near), data - law.mean(signal)
    variance = law.variance(np.maximum(level, data - residual)) + np.float32(_LEAST_VARIANCE)
    variance *= np.float32(block.strength**2) * (1 if block.excess is None else block.excess)
    precision = 1 / np.maximum(variance, box_mean(variance, near))
    removed = box_mean(np.minimum(residual * residual * precision, _ONE_PIXEL), near)
    spread = np.float32(_UNEXPLAINED * (1 if law.spectrum((8,) * data.ndim) is None else 2))
    share = 1 - spread / np.maximum(removed, spread)
    contrast = np.minimum(np.square(data - level) * precision, 1e6)
    return signal + np.maximum(share, _towering(contrast, variance, near)) * residual


def _towering(
    contrast: np.ndarray, variance: np.ndarray, near: tuple[int, ...]
) -> np.ndarray | np.float32:
    """The share of the input that is kept round peaks."""
    small, large = (tuple(k * radius for radius in near) for k in (3, 10))
    own = box_mean(contrast, small)
    if own.max() < _LOW:
        return np.float32(0)
    # In a texture patches do have their like. A point stands alone, in contrast or in light.
    alone = np.clip(box_mean(variance, small) / box_mean(variance, large) - 1, 0, 1)
    own = np.maximum(own - 2 * (1 - alone) * box_mean(contrast, large), 0)
    own = np.square(np.square(own / np.float32(_TOWERING)))
    return own / (1 + own)
