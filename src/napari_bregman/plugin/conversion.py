"""Between an image with its geometry and napari's layers."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import io
from ..io.image import MICRONS, SPACE, UNIT_NAMES, unit_symbol
from ..pipeline.axes import resolve_axes

# Keys of a layer's metadata.
RECIPE = "bregman"
FILE = "bregman_file"

_COLOURS = ("green", "magenta", "cyan", "yellow", "red", "blue")
_WORDS = {"TIME": "T", "CHANNEL": "C", "COIL": "K"}
_GLANCE_VOXELS = 2**20


@dataclass(frozen=True)
class File:
    """The file that a layer came from, and the shape of the layer that it gave."""

    image: io.Image
    shape: tuple[int, ...]


def to_layers(image: io.Image, name: str) -> list[tuple[Any, dict[str, Any], str]]:
    """A layer for each channel, with its scale, units and axis labels."""
    axes = layer_axes(image.data.shape, image.axes or "", rgb=False)
    levels = [image.data, *image.levels]
    rgb = axes.endswith("S") and image.data.shape[-1] in (3, 4)
    split = next((axes.index(a) for a in "CS" if a in axes[: -1 if rgb else None]), None)
    letters = [a for i, a in enumerate(axes[: -1 if rgb else None]) if i != split]
    finest = min(image.voxel_size.values(), default=1.0)
    steps = dict.fromkeys(SPACE, finest) | dict(image.voxel_size) | {"T": image.interval or 1.0}
    units = dict.fromkeys(SPACE, UNIT_NAMES.get(image.unit or "", "pixel"))
    units["T"] = "second" if image.interval else "pixel"

    layers = []
    count = 1 if split is None else image.data.shape[split]
    for channel in range(count):
        own = levels if split is None else [_channel(level, split, channel) for level in levels]
        options: dict[str, Any] = {
            "name": name,
            "rgb": rgb,
            "multiscale": len(own) > 1,
            "scale": [steps.get(letter, 1.0) for letter in letters],
            "translate": [image.origin.get(letter, 0.0) for letter in letters],
            "units": [units.get(letter, "pixel") for letter in letters],
            "axis_labels": letters,
            "contrast_limits": display_range(own[-1]),
            "metadata": {FILE: File(image, own[0].shape)} if image.path else {},
        }
        if count > 1:
            label = image.channel_names[channel] if len(image.channel_names) == count else ""
            options["name"] = f"{name} {label or f'channel {channel + 1}'}"
            options |= {"colormap": _COLOURS[channel % len(_COLOURS)], "blending": "additive"}
        layers.append((own if len(own) > 1 else own[0], options, "image"))
    return layers


def _channel(data: Any, axis: int, index: int) -> Any:
    if not isinstance(data, np.ndarray):
        import dask.array

        data = dask.array.asarray(data)  # indexing a Zarr array would read it
    return data[(slice(None),) * axis + (index,)]


def display_range(data: Any) -> tuple[float, float]:
    """Contrast limits from the middle of an array, which a few bright voxels do not set."""
    middle, room = [], _GLANCE_VOXELS
    for size in reversed(data.shape):
        length = min(size, max(room, 1), 1024)
        middle.append(slice((size - length) // 2, (size + length) // 2))
        room //= length
    values = np.asarray(data[tuple(reversed(middle))], float)
    values = values[np.isfinite(values)]
    if not values.size or values.min() == values.max():
        return (0.0, 1.0)
    low, high = values.min(), np.percentile(values, 99.9)
    return float(low), float(high if high > low else values.max())


def from_layer(data: Any, options: dict[str, Any]) -> io.Image:
    """The image in a layer's data and state, with its file's header where that still fits."""
    data = data[0] if options.get("multiscale") else data
    rgb = bool(options.get("rgb"))
    metadata = options.get("metadata") or {}
    recipe = metadata.get(RECIPE)
    named = recipe.axes.replace("K", "") if recipe is not None else ""
    if len(named) != len(data.shape):
        named = options.get("axis_labels") or ""
    axes = layer_axes(data.shape, named, rgb)

    count = len(data.shape) - rgb
    scale = dict(zip(axes, options.get("scale", [1.0] * count), strict=False))
    shift = dict(zip(axes, options.get("translate", [0.0] * count), strict=False))
    units = dict(zip(axes, map(unit_symbol, options.get("units") or [""] * count), strict=False))
    space = [letter for letter in axes if letter in SPACE]
    unit = units[space[-1]] if units[space[-1]] in MICRONS else None
    factor = {a: MICRONS.get(units[a] or "", 1.0) / MICRONS[unit] if unit else 1.0 for a in space}
    stated = unit is not None or any(scale[letter] != 1 for letter in space)
    image = io.Image(
        data,
        axes,
        voxel_size={letter: scale[letter] * factor[letter] for letter in space if stated},
        unit=unit,
        origin={letter: shift[letter] * factor[letter] for letter in space if shift[letter]},
        interval=io.image.in_seconds(scale["T"], units["T"]) if units.get("T") else None,
        stored_dtype=data.dtype,
    )
    if (file := metadata.get(FILE)) is None:
        return image
    source = file.image
    if source.data.shape == data.shape and (not stated or source.voxel_size == image.voxel_size):
        return replace(source, data=data, axes=axes, levels=())
    return replace(image, path=source.path)


def layer_axes(shape: tuple[int, ...], labels: Any, rgb: bool) -> str:
    """A letter for each axis of a layer's data: from its labels if they are that, else a guess."""
    words = [str(label).upper() for label in labels]
    letters = "".join(_WORDS.get(word, word if len(word) == 1 else "?") for word in words)
    letters += "S" * (rgb and len(letters) < len(shape))
    try:
        return resolve_axes(shape, letters)
    except ValueError:
        pass
    if rgb:
        return _leading(shape[:-3], taken="C") + "YXS"
    if sum(size > 1 for size in shape) <= 3:
        return resolve_axes(shape)
    return _leading(shape[:-2]) + "YX"


def _leading(shape: tuple[int, ...], taken: str = "") -> str:
    """A short axis holds channels. The others are depth, then time, from the right."""
    short = [axis for axis, size in enumerate(shape) if 1 < size < 5 and not taken][-1:]
    spare = iter("ZT")
    return "".join(
        "C" if axis in short else next(spare, "Q") for axis in reversed(range(len(shape)))
    )[::-1]
