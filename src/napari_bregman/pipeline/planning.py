"""Resolve what was left open, once for each channel."""

from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from ..arrays.axes import Layout
from ..arrays.checks import for_each_channel
from ..arrays.frames import Frames
from ..compiled.threads import spare_cores
from ..estimation import choose
from ..methods.method import Block, Method
from ..methods.psf_width import refined_width
from ..mri import receivers
from ..noise import FAMILIES, Chi, Gaussian, NoiseModel
from ..psf.models import kernel_for
from ..psf.resampling import widened
from ..tiles.blocks import Channel, make_block, make_series_block, map_axes

_SAMPLE_VOXELS = 2**18
_SAMPLE_BLOCK = 2**16
_SAMPLE_FRAMES = 8
_SAMPLE_SEGMENTS = 8
_SAMPLE_SEGMENT_VOXELS = 20_000


def resolve_noise(image: Any, layout: Layout, noise: Any) -> tuple[NoiseModel, ...]:
    return tuple(model for model, _ in _noise_and_covariance(image, layout, noise))


def resolve_channels(
    image: Any, layout: Layout, noise: Any, method: Method, psf: Any
) -> tuple[Channel, ...]:
    method.compile_ahead(spare_cores())
    frames = layout.frames_of(image)
    letters = "".join(layout.axes[axis] for axis in layout.space)
    psfs = for_each_channel(psf, len(frames), "PSFs")
    kernels = [
        None
        if each is None
        else kernel_for(each, layout.space_shape, layout.space_spacing, letters)
        for each in psfs
    ]
    models = _noise_and_covariance(image, layout, noise, method.is_draft)
    return tuple(
        _with_method_resolved(Channel(model, method, kernel, covariance), each, layout, given)
        for (model, covariance), kernel, given, each in zip(
            models, kernels, psfs, frames, strict=True
        )
    )


def _sample_blocks(
    channel: Channel, frames: Frames, layout: Layout, side: int | None = None
) -> list[Block]:
    """A few small blocks of single frames, from all over a channel."""
    frames = _with_coils(frames, layout)
    places = frames.places(_SAMPLE_VOXELS, _SAMPLE_BLOCK)
    if side:
        frame, region = places[0]
        places = [(frame, tuple(slice(s.start, min(s.start + side, s.stop)) for s in region))]
    pieces = [frames.piece(*place) for place in places]
    made = [make_block(piece.data, piece.region, channel, layout) for piece in pieces]
    # Filled holes are not a fair sample, so mostly empty blocks are a last resort.
    full = [block for block, missing in made if block is not None and missing.mean() < 0.5]
    blocks = full or [block for block, _ in made if block is not None]
    if not blocks:
        level = np.median(channel.noise.law_for(np.zeros(1)).to_image(np.ones(1)))
        even = np.full_like(pieces[0].data, level)
        blocks = [b for b in make_block(even, pieces[0].region, channel, layout)[:1] if b]
    return blocks


def _noise_and_covariance(
    image: Any, layout: Layout, noise: Any, quick: bool = False
) -> list[tuple[NoiseModel, np.ndarray | None]]:
    """Each channel's complete model, and the covariance of its coils if it has any."""
    frames = layout.frames_of(image)
    if isinstance(noise, str):
        noise = None if noise == "auto" else FAMILIES[noise]()
    models = for_each_channel(noise, len(frames), "noise models")
    asked = [
        (model, replace(each, space=map_axes(model, layout)))
        for model, each in zip(models, frames, strict=True)
    ]
    if image.dtype.kind == "c" or layout.coils is not None:
        return [receivers.complete(model, each, layout) for model, each in asked]
    return [(choose.complete(model, each, quick), None) for model, each in asked]


def _with_method_resolved(channel: Channel, frames: Frames, layout: Layout, psf: Any) -> Channel:
    if channel.noise.is_noise_free and channel.psf is not None:
        channel = replace(
            channel, noise=_trace_of_noise(frames, layout), method=channel.method.unchecked()
        )
    if channel.noise.is_noise_free:
        return channel
    if channel.psf is not None and getattr(psf, "refine", False):
        scale = refined_width(_sample_blocks(channel, frames, layout))
        channel = replace(channel, psf=widened(channel.psf, scale), psf_scale=scale)
    sampler = cache(partial(_sample_blocks, channel, frames, layout))
    segments = partial(_sample_segments, channel, frames, layout)
    return replace(channel, method=channel.method.resolve_channel(sampler, segments))


def _trace_of_noise(frames: Frames, layout: Layout) -> NoiseModel:
    """For deconvolving a noise-free image: no blur can be undone without assuming some."""
    pieces = frames.pieces(_SAMPLE_VOXELS, _SAMPLE_BLOCK)
    values = np.concatenate([piece.data[np.isfinite(piece.data)] for piece in pieces])
    sigma = 1e-3 * float(np.abs(np.ptp(values))) if values.size else 0.0
    model = Gaussian(sigma=sigma, correlation=0.0)
    return model if layout.coils is None else receivers.recast(model, Chi, coils=1.0)


def _sample_segments(
    channel: Channel, frames: Frames, layout: Layout, ends: bool = False
) -> list[Block]:
    """A few small blocks of consecutive frames, from different places and times.

    With `ends`, the first and last frames are among them: unweighted ones lie there.
    """
    if layout.series is None:
        return []
    spare = max(layout.shape[layout.series] - _SAMPLE_FRAMES, 0)
    frames, blocks = _with_coils(frames, layout), []
    first = replace(frames, stacked=frames.stacked | {layout.series: slice(1)})
    places = first.places(_SAMPLE_SEGMENTS * _SAMPLE_SEGMENT_VOXELS, _SAMPLE_SEGMENT_VOXELS)
    for number, (frame, region) in enumerate(places):
        start = spare * (2 * number + 1) // (2 * len(places))
        if ends and number in (0, len(places) - 1):
            start = spare if number else 0
        segment = {layout.series: slice(start, start + _SAMPLE_FRAMES)}
        stack = replace(frames, stacked=frames.stacked | segment).read(frame, region)
        blocks.append(make_series_block(stack, region, channel, layout)[0])
    return [block for block in blocks if block is not None and len(block.data) > 1]


def _with_coils(frames: Frames, layout: Layout) -> Frames:
    return frames if layout.coils is None else replace(frames, stacked={layout.coils: slice(None)})
