"""Point spread functions."""

from typing import Any

import numpy as np

from ..settings import Settings

PSFS: dict[str, type[Settings]] = {}


def per_channel(psf: Any) -> Any:
    """What the user gave, as one PSF or a tuple with one for each channel."""
    return psf


def kernel_for(psf: Any, shape: tuple[int, ...], spacing: tuple[float, ...] | None) -> np.ndarray:
    """The kernel for images of this spatial shape, with as many axes."""
    return np.asarray(psf / np.sum(psf), np.float32)


def reach(kernel: np.ndarray) -> tuple[int, ...]:
    """The halo that deconvolving with this kernel adds to a tile's."""
    return kernel.shape
