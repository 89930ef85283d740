"""From a piece of the image to the block that a method sees, and back.

A stack has the axes (frame, *space), with a coil axis before them if the image has one.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import ndimage

from ..arrays.axes import SPACE, Layout
from ..arrays.frames import Region
from ..methods.method import Block, Method
from ..methods.patch_based.series import Joint, frames_of
from ..mri import real_frames
from ..noise import NoiseModel
from ..settings import Settings

_MARGIN = 16  # voxels of a mask that are filled in round the data, as context
_ALIKE = 2  # the voxels that any frame lacks, over those that one does


@dataclass(frozen=True, eq=False)
class Channel(Settings):
    """What was resolved for one channel.

    `covariance` holds the real and the imaginary part of the coils' noise covariance, scaled to a
    mean diagonal of 1. `psf_scale` records the factor by which refining has widened `psf`.
    """

    noise: NoiseModel
    method: Method
    psf: np.ndarray | None = None
    covariance: np.ndarray | None = None
    psf_scale: float = field(default=1.0, metadata={"since": 2})


def map_axes(noise: NoiseModel | None, layout: Layout) -> tuple[int, ...]:
    """The axes that a model's maps lie along: those of space, or all of a sliced volume's."""
    ndim = max((each.ndim for each in noise.maps.values()), default=0) if noise else 0
    named = [axis for axis, letter in enumerate(layout.axes) if letter in SPACE]
    axes = named if ndim == len(named) else [axis for axis in named if layout.shape[axis] > 1]
    return tuple(axes) if len(layout.space) < ndim == len(axes) else layout.space


def noise_in_plane(noise: NoiseModel, layout: Layout, index: Sequence[int] | None) -> NoiseModel:
    """The model with maps over `layout.space` only: a volume's map is cut for a slicewise run.

    `index` is that of any voxel in the plane. Without one, the middle plane stands for all.
    """
    if (axes := map_axes(noise, layout)) == layout.space:
        return noise
    index = index or [size // 2 for size in layout.shape]
    plane = (slice(None) if a in layout.space else slice(index[a], index[a] + 1) for a in axes)
    return noise.cropped(tuple(plane), tuple(layout.shape[axis] for axis in axes))


def make_block(
    data: np.ndarray, region: Region, channel: Channel, layout: Layout
) -> tuple[Block | None, np.ndarray]:
    """The block for one frame, which fills `region` of the spatial axes, and its missing voxels.

    There is no block if all are missing. Coils come first in `data`, and are combined.
    """
    stack = np.expand_dims(data, -1 - len(region))
    block, missing = make_series_block(stack, region, channel, layout)
    return block and frames_of(block)[0], missing[0]


def make_series_block(
    stack: np.ndarray, region: Region, channel: Channel, layout: Layout
) -> tuple[Block | None, np.ndarray]:
    """Like `make_block`, for a stack. Frames that are wholly missing are left out."""
    real = _parts(stack, region, channel, layout)
    missing, origin = _missing(real.stacks[0], real.noise), tuple(part.start for part in region)
    if missing.all():
        return None, missing
    return _block(real.stacks[0], missing, real.noise, origin, channel, layout), missing


def restore(
    stack: np.ndarray,
    region: Region,
    channel: Channel,
    layout: Layout,
    strength: float,
    tick: Callable[[], None],
) -> np.ndarray:
    """The frames restored, in the image's units. Masked voxels stay; infinite ones become NaN."""

    def original() -> np.ndarray:
        frames = stack if layout.coils is None else real_frames.root_sum_of_squares(stack, 0)
        return np.where(np.isfinite(frames), frames, np.nan)

    if channel.noise.is_noise_free or (strength == 0 and channel.psf is None):
        return original()
    real, restored = _parts(stack, region, channel, layout), []
    strength, left = channel.method.at_strength(strength)
    for frames in real.stacks:
        missing = _missing(frames, real.noise)
        if missing.all():
            return original()
        box = _round_the_data(missing, _MARGIN if channel.psf is None else max(missing.shape))
        noise, inside = real.noise.cropped(box, frames.shape[1:]), (slice(None), *box)
        origin = tuple(outer.start + part.start for outer, part in zip(region, box, strict=True))
        block = _block(frames[inside], missing[inside], noise, origin, channel, layout)
        block = replace(block, strength=strength, tick=tick)
        result = block.law.to_image(_signal(block, channel.method))
        if missing.any():
            present, result = result, np.zeros(frames.shape)
            result[inside][_present(missing)] = present
            result[missing] = 0
        if left:
            result[~missing] += left * (frames[~missing] - result[~missing])
        restored.append(result)
    result = real.join(*restored)
    if missing.any():
        result[missing] = original()[missing]
    return result


def _signal(block: Block, method: Method) -> np.ndarray:
    if len(block.data) > 1 and isinstance(method, Joint):
        return method.restore_series(block)
    return _stack([method.restore(frame) for frame in frames_of(block)])


def _stack(frames: list[np.ndarray]) -> np.ndarray:
    return frames[0][None] if len(frames) == 1 else np.stack(frames)


def _parts(
    stack: np.ndarray, region: Region, channel: Channel, layout: Layout
) -> real_frames.Parts:
    noise = noise_in_plane(channel.noise, layout, None).cropped(region, layout.space_shape)
    spacing = layout.relative_spacing
    if layout.coils is not None:
        stored = channel.covariance
        covariance = np.eye(len(stack)) if stored is None else stored[0] + 1j * stored[1]
        return real_frames.of_coils(
            stack, noise, covariance, spacing, tuple(s.start for s in region)
        )
    if np.iscomplexobj(stack):  # a blur acts on the phase too, so that must then stay in
        return real_frames.of_complex(stack, noise, spacing if channel.psf is None else None)
    return real_frames.Parts([stack], noise)


def _present(missing: np.ndarray) -> np.ndarray:
    return np.array([not frame.all() for frame in missing])


def _missing(frames: np.ndarray, noise: NoiseModel) -> np.ndarray:
    missing = np.empty(frames.shape, bool)
    for holes, frame in zip(missing, frames, strict=True):
        frame = frame.astype(float, order="C")
        holes[...] = ~np.isfinite(frame) | noise.missing_in(frame)
    return missing


def _round_the_data(missing: np.ndarray, margin: int) -> Region:
    """The part of space that is worth restoring: the rest is masked in every frame."""
    empty = np.logical_and.reduce(missing)
    others = [tuple(a for a in range(empty.ndim) if a != axis) for axis in range(empty.ndim)]
    held = [np.flatnonzero(~empty.all(axes)).tolist() for axes in others]
    return tuple(slice(max(at[0] - margin, 0), at[-1] + 1 + margin) for at in held)


def _block(
    frames: np.ndarray,
    missing: np.ndarray,
    noise: NoiseModel,
    origin: tuple[int, ...],
    channel: Channel,
    layout: Layout,
) -> Block:
    present = np.flatnonzero(_present(missing)).tolist()
    # Masks differ a little from frame to frame, and one set of donors serves them all.
    anywhere = np.logical_or.reduce(missing[present])
    shared = _donors(anywhere) if 0 < anywhere.sum() <= _ALIKE * missing[present[0]].sum() else None

    def mended(number: int) -> np.ndarray:
        frame, holes = frames[number].astype(float, order="C"), missing[number]
        if shared is not None and not anywhere.all():
            frame[holes] = frame[shared][holes[anywhere]]
        elif holes.any():
            frame[holes] = frame[_donors(holes)]
        return noise.without_defects(frame)

    middle = mended(present[len(present) // 2])
    law, data = noise.law_for(middle), np.empty((len(present), *anywhere.shape), np.float32)
    for natural, number in zip(data, present, strict=True):
        natural[...] = law.to_natural(middle if len(present) == 1 else mended(number))
    return Block(
        data=data,
        law=law,
        spacing=layout.relative_spacing,
        origin=origin,
        psf=channel.psf,
        missing=missing[_present(missing)] if missing.any() else None,
    )


def _donors(missing: np.ndarray) -> tuple[np.ndarray, ...]:
    """Holes are filled by mirroring at their rim, so that they have its brightness and noise."""
    nearest = ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True)
    rim = nearest[:, missing]
    last = np.array(missing.shape)[:, None] - 1
    mirrored = np.clip(2 * rim - np.array(np.nonzero(missing)), 0, last)
    return tuple(np.where(missing[tuple(mirrored)], rim, mirrored))
