"""A recipe applied to one image, tile by tile."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..arrays.axes import Layout
from ..arrays.checks import (
    check_fits_memory,
    for_each_channel,
    is_lazy,
    result_type,
)
from ..arrays.frames import Region, read
from ..compiled import threads
from ..methods.patch_based.series import Joint
from ..mri import coils, real_frames
from ..mri.receivers import receiver_noise
from ..psf.extent import kernel_halo
from . import blocks
from .segments import Segments
from .tiling import TILE_BYTES, tile_sizes, window_voxels
from .work import Work, within

_LEAST_HALO = 4  # finding masks and hot pixels looks this far
_PIPELINE_BYTES = 40  # per voxel, for the float64 copies round a method
_BLUR_BYTES = 90
_MOST_OVERHEAD = 9  # a tile with a shortened halo over the tile alone, which multiplies the time
_SEGMENT_BYTES = 30  # per voxel of each frame that is restored with others
_COMPLEX_BYTES = 60  # more, if it is complex or combined from coils
_COIL_BYTES = 12  # more, for each coil


class Job:
    """The result of a recipe on an image, computed where and when it is asked for.

    The image and the mask have been checked; `pipeline.recipe.job_for` makes a job from a recipe.
    `shape`, `axes`, `dtype`, `chunks` and all regions are the result's, which has no axis K.
    """

    def __init__(
        self,
        image: Any,
        mask: Any,
        layout: Layout,
        channels: tuple[blocks.Channel, ...],
        strength: float,
    ) -> None:
        self.image, self.mask = image, mask
        result, is_complex = layout.combined, self.image.dtype.kind == "c"
        self.shape, self.axes = result.shape, result.axes
        self.dtype = result_type(self.image.dtype, combined=layout.coils is not None)
        channels = for_each_channel(channels, len(layout.channels()), "in the recipe")
        if is_complex or layout.coils is not None:
            _check_receivers(channels, layout, is_complex)
        for channel in channels:
            channel.method.compile_ahead(threads.spare_cores())
            along = blocks.map_axes(channel.noise, layout)
            channel.noise.check_maps(tuple(layout.shape[axis] for axis in along))
        segments = tuple(_segments(channel, layout) for channel in channels)
        longest = max(segments, key=lambda each: each.size)
        cost = _PIPELINE_BYTES + max(c.method.bytes_per_voxel(len(layout.space)) for c in channels)
        cost += _BLUR_BYTES * any(channel.psf is not None for channel in channels)
        cost += _stack_bytes(layout, longest, self.image.dtype)
        alone = math.prod(result.shape) == math.prod(layout.space_shape) * longest.size
        dear = alone and any(channel.method.is_costly for channel in channels)
        # A wide PSF gives up the faint end of its halo before it breaks the budget.
        for share in np.linspace(1, 0, 11 if any(c.psf is not None for c in channels) else 1):
            halos = [_halo(channel, layout, strength, is_complex, share) for channel in channels]
            halo = tuple(np.max(halos, 0).tolist())
            sizes = tile_sizes(layout.space_shape, halo, cost, dear)
            sides = list(map(max, sizes))
            window = window_voxels(layout.space_shape, sides, halo)
            self.tile_bytes = cost * window
            lean = share == 1 or window <= _MOST_OVERHEAD * math.prod(sides)
            if self.tile_bytes <= TILE_BYTES and lean:
                break
        check_fits_memory((self.tile_bytes,), np.dtype(np.uint8))

        cuts, reach = (dict(zip(result.space, each, strict=True)) for each in (sizes, halo))
        if result.series is not None:
            cuts[result.series] = longest.chunks
        self.chunks = tuple(cuts.get(axis, (1,) * size) for axis, size in enumerate(self.shape))
        halo = tuple(reach.get(axis, 0) for axis in range(len(self.shape)))
        self.work = Work(layout, channels, strength, halo, self.dtype, segments)

    def original(self, region: Region | None = None) -> np.ndarray:
        """The input where the result has `region`, with coils as their root sum of squares."""
        region, axis = self._bounded(region), self.work.layout.coils
        if axis is None:
            return read(self.image, region).astype(self.dtype)
        data = read(self.image, (*region[:axis], slice(None), *region[axis:]))
        return real_frames.root_sum_of_squares(data, axis).astype(self.dtype)

    def tiles(self, region: Region | None = None) -> Iterator[Region]:
        """Every tile in C order, or their parts inside `region`."""
        parts = []
        for sizes, limit in zip(self.chunks, self._bounded(region), strict=True):
            edges = np.clip(np.cumsum((0, *sizes)), limit.start, limit.stop).tolist()
            parts.append([slice(a, b) for a, b in itertools.pairwise(edges) if b > a])
        return itertools.product(*parts)

    def restore(self, region: Region) -> np.ndarray:
        """One region, in the calling thread."""
        return self.work.from_source(self.image, self.mask, self._bounded(region))

    def compute(
        self, progress: Callable[[float], None] | None = None, region: Region | None = None
    ) -> np.ndarray:
        """The whole result or a region of it, on all cores."""
        region = self._bounded(region)
        shape = tuple(part.stop - part.start for part in region)
        check_fits_memory(shape, self.dtype)
        result = np.empty(shape, self.dtype)

        def fill(tile: Region, tick: Callable[[], None]) -> None:
            result[within(tile, region)] = self.work.from_source(self.image, self.mask, tile, tick)

        threads.run([partial(fill, tile) for tile in self.tiles(region)], self.tile_bytes, progress)
        return result

    def result(self, progress: Callable[[float], None] | None = None) -> Any:
        """The whole result: lazy if the image is."""
        return self.lazy() if is_lazy(self.image) else self.compute(progress)

    def lazy(self) -> Any:
        """The result as a Dask array, with a chunk for each tile."""
        from .graph import lazy_result

        return lazy_result(self.work, self.image, self.mask, self.chunks, self.tiles())

    def _bounded(self, region: Region | None) -> Region:
        parts = region or (slice(None),) * len(self.shape)
        return tuple(slice(*part.indices(n)[:2]) for part, n in zip(parts, self.shape, strict=True))


def _check_receivers(channels: Sequence[blocks.Channel], layout: Layout, is_complex: bool) -> None:
    for channel in channels:
        if not channel.noise.is_noise_free:
            receiver_noise(channel.noise, is_complex)
        if layout.coils is not None and channel.covariance is not None:
            count = layout.shape[layout.coils]
            if channel.covariance.shape != (2, count, count):
                raise ValueError(
                    f"the recipe is for {channel.covariance.shape[-1]} coils but the image has"
                    f" {count}; estimate the noise again, with refit"
                )


def _segments(channel: blocks.Channel, layout: Layout) -> Segments:
    length = 1 if layout.series is None else layout.shape[layout.series]
    if (
        isinstance(channel.method, Joint)
        and not channel.noise.is_noise_free
        and channel.psf is None
    ):
        return Segments.of(length, *channel.method.segment_length())
    return Segments.of(length)


def _stack_bytes(layout: Layout, segments: Segments, dtype: np.dtype) -> int:
    """What further frames, coils and complex values add to the memory for each voxel of space."""
    count = 1 if layout.coils is None else layout.shape[layout.coils]
    frame = _COMPLEX_BYTES * (layout.coils is not None or dtype.kind == "c")
    if segments.size > 1:
        frame += _SEGMENT_BYTES
    if layout.coils is not None:
        frame += _COIL_BYTES * count
    elif not frame:
        return 0
    held = segments.chunks[0] + 2 * segments.overlap
    return segments.size * frame + held * (count * dtype.itemsize + 4)


def _halo(
    channel: blocks.Channel, layout: Layout, strength: float, is_complex: bool, share: float
) -> np.ndarray:
    if channel.noise.is_noise_free:
        return np.zeros(len(layout.space), int)
    method, spacing = channel.method, layout.relative_spacing
    if isinstance(method, Joint) and _segments(channel, layout).size > 1:
        halo = np.array(method.series_halo(spacing, strength))
    else:
        halo = np.array(method.halo(spacing, strength))
    if layout.coils is not None:
        halo = np.maximum(halo, coils.reach(spacing))
    elif is_complex:
        halo += np.array(real_frames.phase_reach(spacing)) // 2
    if channel.psf is not None:
        if channel.psf.ndim != len(layout.space):
            raise ValueError(
                f"the recipe's PSF is {channel.psf.ndim}-D but the image is {len(layout.space)}-D"
            )
        halo += kernel_halo(channel.psf, share)
    return np.maximum(halo, _LEAST_HALO)
