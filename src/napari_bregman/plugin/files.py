"""The reader and the writer."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from .. import io
from .conversion import RECIPE, from_layer, to_layers


def get_reader(path: str | list[str]) -> Callable[[Any], list[Any]] | None:
    """Declines a stack of several files, which napari's own reader joins."""
    paths = path if isinstance(path, list) else [path]
    return _read if len(paths) == 1 and io.can_read(paths[0]) else None


def _read(path: str | list[str]) -> list[Any]:
    file = Path(path[0] if isinstance(path, list) else path)
    image = io.read(file)
    return to_layers(image, io.split_suffix(file)[0])


def write_layer(path: str, data: Any, meta: dict[str, Any]) -> list[str]:
    """napari's dialog has already asked before a file is replaced."""
    recipe = (meta.get("metadata") or {}).get(RECIPE)
    try:
        written = io.write(path, from_layer(data, meta), recipe=recipe, overwrite=True)
    except ValueError as error:  # napari takes this type to mean "no such writer", and hides it
        raise OSError(str(error)) from None
    return [str(each) for each in written]
