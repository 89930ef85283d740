"""The reader and the writer."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from .. import io
from .conversion import from_layer, phase_layers, to_layers
from .records import recipe_in


def get_reader(path: str | list[str]) -> Callable[[Any], list[Any]] | None:
    """Declines a stack of several files, which napari's own reader joins."""
    paths = path if isinstance(path, list) else [path]
    return _read if len(paths) == 1 and io.can_read(paths[0]) else None


def _read(path: str | list[str]) -> list[Any]:
    file = Path(path[0] if isinstance(path, list) else path)
    image = io.read(file)
    name = io.split_suffix(file)[0]
    phases = phase_layers(image, f"{name} phase") if image.data.dtype.kind == "c" else []
    return phases + to_layers(image, name)


def write_layer(path: str, data: Any, meta: dict[str, Any]) -> list[str]:
    """napari's dialog offers a name without a suffix, and asks only before replacing that name."""
    data = data[0] if meta.get("multiscale") else data
    recipe = recipe_in(meta.get("metadata") or {}, data.shape)
    try:
        image = from_layer(data, meta)
        named = bool(io.split_suffix(Path(path))[1])
        if not named:
            path += ".ome.tif" if image.affine is None else ".nii.gz"
            if Path(path).exists():
                raise FileExistsError(f"{path} exists. To replace it, choose it by name.")
        written = io.write(path, image, recipe=recipe, overwrite=named)
    except ValueError as error:  # napari takes this type to mean "no such writer", and hides it
        raise OSError(str(error)) from None
    return [str(each) for each in written]
