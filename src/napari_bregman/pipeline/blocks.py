"""From a piece of the image to the block that a method sees, and back."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..methods.method import Block, Method
from ..noise import NoiseModel
from ..operators.frames import Region
from ..settings import Settings
from .axes import Layout


@dataclass(frozen=True, eq=False)
class Channel(Settings):
    """What was resolved for one channel."""

    noise: NoiseModel
    method: Method
    psf: np.ndarray | None = None


def make_block(
    data: np.ndarray,
    region: Region,
    channel: Channel,
    layout: Layout,
    strength: float = 1.0,
    tick: Callable[[], None] = lambda: None,
) -> tuple[Block | None, np.ndarray]:
    """The block for `data`, which fills `region` of the spatial axes, and its missing voxels.

    There is no block if all are missing.
    """
    noise = channel.noise._cropped(region, layout.space_shape)
    missing = ~np.isfinite(data) | noise._missing(data)
    if missing.all():
        return None, missing
    data = noise._mend(_filled(data, missing) if missing.any() else data)
    law = noise._law(data)
    block = Block(
        data=law.to_natural(data),
        law=law,
        spacing=layout.relative_spacing,
        origin=tuple(part.start for part in region),
        strength=strength,
        psf=channel.psf,
        tick=tick,
    )
    return block, missing


def restore(
    data: np.ndarray,
    region: Region,
    channel: Channel,
    layout: Layout,
    strength: float,
    tick: Callable[[], None],
) -> np.ndarray:
    """`data` restored, in the image's units. Masked voxels stay; infinite ones become NaN."""
    kept = np.where(np.isfinite(data), data, np.nan)
    if channel.noise._silent or (strength == 0 and channel.psf is None):
        return kept
    block, missing = make_block(data, region, channel, layout, strength, tick)
    if block is None:
        return kept
    return np.where(missing, kept, block.law.to_image(channel.method._restore(block)))


def _filled(data: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Holes filled by mirroring at their rim, so that they have its brightness and its noise."""
    nearest = ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True)
    rim = nearest[:, missing]
    last = np.array(data.shape)[:, None] - 1
    mirrored = np.clip(2 * rim - np.array(np.nonzero(missing)), 0, last)
    filled = data.copy()
    filled[missing] = data[tuple(np.where(missing[tuple(mirrored)], rim, mirrored))]
    return filled
