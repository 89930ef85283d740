"""Checks of what users hand in, before any work."""

import math
from numbers import Real
from typing import Any

import numpy as np
import psutil

from ..methods.catalogue import CATALOGUE, lookup
from ..methods.method import Method
from ..noise import FAMILIES, NoiseModel
from ..operators.frames import as_array
from .axes import SPACE, Layout, axes_of_dimensions, resolve_axes
from .movies import is_movie

MOST_STRENGTH = 100.0


class TooLarge(MemoryError, ValueError):
    """A job that cannot fit in memory."""


def is_lazy(image: Any) -> bool:
    return any(kind.__module__.startswith(("dask.", "zarr.")) for kind in type(image).__mro__)


def as_image(image: Any) -> Any:
    """An array, or something that is sliced like one, of numbers."""
    image = as_array(image)
    if image.dtype.kind not in "iufc":
        raise TypeError(
            f"the image must be an array of real or complex numbers, not of {image.dtype}"
        )
    if any(math.isnan(size) for size in image.shape):
        raise ValueError("the image's shape is unknown; call its compute_chunk_sizes() first")
    if not image.shape or 0 in image.shape:
        raise ValueError(f"the image is empty (shape {image.shape}); it needs an axis with voxels")
    return image


def axes_for(image: Any, axes: str | None, volume: bool = False) -> str | None:
    """The axes given, or those that the array's names or its data show; None for the usual ones.

    Something known to be a `volume` is not taken for a movie.
    """
    if axes is not None:
        return axes
    if named := axes_of_dimensions(image):
        return named
    image = as_array(image)
    long = [size > 1 for size in image.shape]
    if sum(long) != 3 or volume or image.dtype.kind not in "iuf":
        return None
    usual = resolve_axes(image.shape)
    spatial = (
        "".join(letter for letter, is_long in zip(usual, long, strict=True) if is_long) == "ZYX"
    )
    return usual.replace("Z", "T") if spatial and is_movie(image) else None


def result_type(dtype: np.dtype, combined: bool = False) -> np.dtype:
    """`combined` is for an image with coils, whose result is a magnitude."""
    if dtype.kind == "c":
        return np.dtype(("fd" if combined else "FD")[dtype.itemsize > 8])
    return np.dtype(np.float64 if dtype.kind == "f" and dtype.itemsize >= 8 else np.float32)


def check_fits_memory(shape: tuple[int, ...], dtype: np.dtype) -> None:
    needed, free = math.prod(shape) * dtype.itemsize, psutil.virtual_memory().available
    if needed > free and needed > free + psutil.swap_memory().free:
        raise TooLarge(
            f"the result needs {needed / 1e9:.3g} GB of memory and {free / 1e9:.3g} GB are free;"
            " pass a Dask or Zarr array and store the lazy result, or use `bregman denoise`"
        )


def as_noise(noise: Any) -> str | NoiseModel | tuple[NoiseModel, ...]:
    if isinstance(noise, str):
        if noise != "auto" and noise not in FAMILIES:
            raise ValueError(f"unknown noise {noise!r}; choose from auto, {', '.join(FAMILIES)}")
        return noise
    if isinstance(noise, NoiseModel):
        return noise
    if isinstance(noise, list | tuple) and all(isinstance(each, NoiseModel) for each in noise):
        return tuple(noise)
    raise TypeError(
        "noise must be a name such as 'poisson', a model such as Poisson(gain=2), or one model"
        f" for each channel, not {noise!r}"
    )


def as_method(method: Any, blurred: bool) -> Method:
    if isinstance(method, str):
        method = lookup(method)()
    if not isinstance(method, Method):
        raise TypeError(
            f"method must be a name such as 'tv' or settings such as methods.TV(), not {method!r}"
        )
    if blurred and not method.takes_blur:
        able = ", ".join(name for name, kind in CATALOGUE.items() if kind.takes_blur)
        raise ValueError(f"method {method.name!r} cannot take a psf; these can: {able}")
    if method.needs_blur and not blurred:
        raise ValueError(f"method {method.name!r} deconvolves, so it needs a psf")
    return method


def as_strength(strength: Any) -> float:
    if isinstance(strength, bool) or not isinstance(strength, Real):
        raise TypeError(f"strength must be a number, not {strength!r}")
    if not 0 <= float(strength) <= MOST_STRENGTH:
        raise ValueError(f"strength must be from 0 to {MOST_STRENGTH:g}, not {strength}")
    return float(strength)


def for_each_channel(value: Any, count: int, what: str) -> tuple[Any, ...]:
    values = value if isinstance(value, tuple) else (value,)
    if len(values) not in (1, count):
        raise ValueError(
            f"the image has {count} channel(s) but there are {len(values)} {what};"
            " give one, or one for each channel"
        )
    return values * (count // len(values))


def as_mask(mask: Any, layout: Layout) -> Any:
    """The mask with the result's number of axes, each of the result's length or of length 1."""
    if mask is None:
        return None
    mask = as_array(mask)
    if is_lazy(mask):
        import dask.array as da

        # Zarr is read tile by tile as it is, but only Dask can compare or reshape it unread.
        plain = mask.dtype.kind != "f" and mask.shape == layout.shape and layout.coils is None
        mask = mask if plain else da.asarray(mask)
    else:
        mask = np.asarray(mask)
    if mask.dtype.kind not in "biuf":
        raise TypeError(f"the mask must hold booleans or numbers, not {mask.dtype}")
    if mask.dtype.kind == "f":  # NaN is how xarray and masked arrays say "not here"
        mask = abs(mask) > 0
    if layout.coils is not None and mask.ndim == len(layout.shape):
        if mask.shape[layout.coils] not in (1, layout.shape[layout.coils]):
            raise ValueError(f"the mask's shape {mask.shape} is not the image's, {layout.shape}")
        mask = mask.any(layout.coils)
    layout = layout.combined
    spatial = [axis for axis, letter in enumerate(layout.axes) if letter in SPACE]
    every = list(range(len(layout.shape)))
    for axes in (every, spatial, spatial[-mask.ndim :], every[-mask.ndim :]):
        if len(axes) == mask.ndim and all(
            size in (1, layout.shape[axis]) for axis, size in zip(axes, mask.shape, strict=True)
        ):
            if axes == every:
                return mask
            return mask[tuple(slice(None) if axis in axes else None for axis in every)]
    raise ValueError(
        f"the mask's shape {mask.shape} is neither the image's, {layout.shape}, nor that of its"
        " spatial axes"
    )
