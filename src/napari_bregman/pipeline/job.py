"""A recipe applied to one image, tile by tile."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..noise import estimation
from ..operators import psf
from ..operators.frames import Region, read
from . import blocks, threads
from .axes import Layout
from .inputs import as_image, as_mask, check_fits_memory, for_each_channel, result_type
from .planning import channel_frames
from .tiling import tile_sizes, window_voxels

if TYPE_CHECKING:
    from .recipe import Recipe

_LEAST_HALO = 4  # finding masks and hot pixels looks this far
_PIPELINE_BYTES = 40  # per voxel, for the float64 copies round a method


@dataclass(frozen=True)
class Work:
    """All that a task needs but the data, so it is small enough to send to a cluster."""

    layout: Layout
    channels: tuple[blocks.Channel, ...]
    strength: float
    halo: tuple[int, ...]  # for every axis of the image
    dtype: np.dtype

    def window(self, region: Region) -> Region:
        """The region with its halo."""
        return tuple(
            slice(max(part.start - reach, 0), min(part.stop + reach, size))
            for part, reach, size in zip(region, self.halo, self.layout.shape, strict=True)
        )

    def from_source(
        self, image: Any, mask: Any, region: Region, tick: Callable[[], None] = lambda: None
    ) -> np.ndarray:
        if mask is not None:
            parts = zip(region, mask.shape, strict=True)
            mask = np.asarray(mask[tuple(part if n > 1 else slice(None) for part, n in parts)])
        return self.from_window(read(image, self.window(region)), mask, region, tick)

    def from_window(
        self,
        data: np.ndarray,
        mask: np.ndarray | None,
        region: Region,
        tick: Callable[[], None] = lambda: None,
    ) -> np.ndarray:
        """The result in `region`, from the image in its window and the mask in the region."""
        window, space = self.window(region), self.layout.space
        core = within(region, window)
        if mask is not None and not mask.any():
            return data[core].astype(self.dtype)
        result = np.empty(data.shape, self.dtype)
        others = [1 if axis in space else size for axis, size in enumerate(data.shape)]
        for place in np.ndindex(*others):
            index = tuple(slice(None) if axis in space else i for axis, i in enumerate(place))
            position = [part.start + i for part, i in zip(window, place, strict=True)]
            channel = self.channels[self.layout.channel_at(position)]
            area = tuple(window[axis] for axis in space)
            frame = read(data, index)
            result[index] = blocks.restore(frame, area, channel, self.layout, self.strength, tick)
        if mask is None:
            return result[core].copy()
        return np.where(mask != 0, result[core], data[core]).astype(self.dtype)


def within(region: Region, outer: Region) -> Region:
    """`region`, counted from the corner of `outer`."""
    return tuple(
        slice(part.start - corner.start, part.stop - corner.start)
        for part, corner in zip(region, outer, strict=True)
    )


class Job:
    """The result of a recipe on an image, computed where and when it is asked for."""

    def __init__(
        self,
        recipe: "Recipe",
        image: Any,
        *,
        axes: str | None = None,
        spacing: Sequence[float] | None = None,
        mask: Any = None,
    ) -> None:
        self.image = as_image(image)
        layout = recipe._layout(self.image.shape, axes, spacing)
        self.mask = as_mask(mask, layout)
        self.shape, self.dtype = layout.shape, result_type(self.image.dtype)
        channels = for_each_channel(recipe.channels, len(layout.channels()), "in the recipe")
        halo = tuple(np.max([_halo(c, layout, recipe.strength) for c in channels], 0).tolist())
        cost = _PIPELINE_BYTES + max(c.method._bytes_per_voxel(len(halo)) for c in channels)
        sizes = tile_sizes(layout.space_shape, halo, cost)
        self.tile_bytes = cost * window_voxels(layout.space_shape, list(map(max, sizes)), halo)
        check_fits_memory((self.tile_bytes,), np.dtype(np.uint8))

        cuts, reach = (dict(zip(layout.space, each, strict=True)) for each in (sizes, halo))
        self.chunks = tuple(cuts.get(axis, (1,) * size) for axis, size in enumerate(self.shape))
        halo = tuple(reach.get(axis, 0) for axis in range(len(self.shape)))
        self.work = Work(layout, channels, recipe.strength, halo, self.dtype)

    def check_data(self) -> None:
        """Raise ValueError if a recipe made for another image does not suit this one."""
        frames = channel_frames(self.image, self.work.layout)
        for channel, each in zip(self.work.channels, frames, strict=True):
            estimation.check(channel.noise, each)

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

    def lazy(self) -> Any:
        """The result as a Dask array, with a chunk for each tile."""
        from .graph import lazy_result

        return lazy_result(self.work, self.image, self.mask, self.chunks, self.tiles())

    def _bounded(self, region: Region | None) -> Region:
        parts = region or (slice(None),) * len(self.shape)
        return tuple(slice(*part.indices(n)[:2]) for part, n in zip(parts, self.shape, strict=True))


def _halo(channel: blocks.Channel, layout: Layout, strength: float) -> np.ndarray:
    channel.noise._cropped((slice(0, 1),) * len(layout.space), layout.space_shape)  # maps must fit
    if channel.noise._silent:
        return np.zeros(len(layout.space), int)
    halo = np.array(channel.method._halo(layout.relative_spacing, strength))
    if channel.psf is not None:
        if channel.psf.ndim != len(layout.space):
            raise ValueError(
                f"the recipe's PSF is {channel.psf.ndim}-D but the image is {len(layout.space)}-D"
            )
        halo += psf.reach(channel.psf)
    return np.maximum(halo, _LEAST_HALO)
