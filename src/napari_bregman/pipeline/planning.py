"""Resolve what was left open, once for each channel."""

from functools import cache
from typing import Any

import numpy as np

from ..methods.method import Block, Method
from ..noise import FAMILIES, NoiseModel, estimation
from ..operators.frames import Frames
from ..operators.psf import kernel_for
from .axes import Layout
from .blocks import Channel, make_block
from .inputs import for_each_channel

_SURVEY_VOXELS = 2**18
_SURVEY_BLOCK = 2**16


def channel_frames(image: Any, layout: Layout) -> list[Frames]:
    return [Frames(image, layout.space, place) for place in layout.channels()]


def resolve_noise(image: Any, layout: Layout, noise: Any) -> tuple[NoiseModel, ...]:
    frames = channel_frames(image, layout)
    if isinstance(noise, str):
        noise = None if noise == "auto" else FAMILIES[noise]()
    return tuple(
        map(estimation.complete, for_each_channel(noise, len(frames), "noise models"), frames)
    )


def resolve_channels(
    image: Any, layout: Layout, noise: Any, method: Method, psf: Any
) -> tuple[Channel, ...]:
    frames = channel_frames(image, layout)
    kernels = [
        None if each is None else kernel_for(each, layout.space_shape, layout.space_spacing)
        for each in for_each_channel(psf, len(frames), "PSFs")
    ]
    models = resolve_noise(image, layout, noise)
    return tuple(
        _with_method_resolved(Channel(model, method, kernel), each, layout)
        for model, kernel, each in zip(models, kernels, frames, strict=True)
    )


def _with_method_resolved(channel: Channel, frames: Frames, layout: Layout) -> Channel:
    if channel.noise._silent:
        return channel

    @cache
    def survey() -> list[Block]:
        patches = frames.patches(_SURVEY_VOXELS, _SURVEY_BLOCK)
        made = [make_block(patch.data, patch.region, channel, layout) for patch in patches]
        # Filled holes are not a fair sample, so mostly empty blocks are a last resort.
        full = [block for block, missing in made if block is not None and missing.mean() < 0.5]
        blocks = full or [block for block, _ in made if block is not None]
        if not blocks:
            ones = np.ones(patches[0].data.shape)
            blocks = [b for b in make_block(ones, patches[0].region, channel, layout)[:1] if b]
        return blocks

    return Channel(channel.noise, channel.method._resolve(survey), channel.psf)
