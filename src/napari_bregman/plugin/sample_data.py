"""File > Open Sample."""

from functools import partial
from typing import Any

from .. import io
from ..samples import SAMPLES
from .conversion import to_layers


def _layers(key: str, name: str) -> list[Any]:
    sample = SAMPLES[key]()
    space = [letter for letter in sample.axes if letter in io.image.SPACE]
    sizes = dict(zip(space, sample.spacing, strict=True))
    layers = to_layers(io.Image(sample.noisy, sample.axes, sizes, sample.unit), name)
    if sample.psf is not None:
        [(kernel, options, kind)] = to_layers(
            io.Image(sample.psf, "".join(space), sizes, sample.unit), f"{name} PSF"
        )
        layers.append((kernel, options | {"visible": False}, kind))
    return layers


poisson = partial(_layers, "poisson", "cells")
gamma = partial(_layers, "gamma", "retina")
rayleigh = partial(_layers, "rayleigh", "cysts")
chi = partial(_layers, "chi", "head")
gaussian = partial(_layers, "gaussian", "epithelium")
blurred = partial(_layers, "blurred", "blurred cells")
coils = partial(_layers, "coils", "head by coil")
