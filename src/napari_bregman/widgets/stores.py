"""Results that go to a Zarr store instead of into memory."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from napari.layers import Image

from .. import io
from ..batch.tiles import compute_on_disk
from ..io import writing
from ..io.blocks import samples_as_channels
from ..io.staging import Staging
from ..pipeline.job import Job
from ..pipeline.recipe import Recipe
from ..plugin.conversion import from_layer
from ..plugin.geometry import full_data, placement
from ..plugin.sources import file_of


@dataclass(frozen=True)
class Store:
    """A path, and the geometry of the layer whose result goes there."""

    path: Path
    like: io.Image

    @classmethod
    def for_layer(cls, path: Path, layer: Image, axes: str) -> "Store":
        if path.exists():
            raise ValueError(f"{path.name} exists already. Choose another name under 'Write to'.")
        state = placement(layer) | {"axis_labels": axes, "rgb": layer.rgb}
        file = file_of(layer)
        image = from_layer(full_data(layer), state)
        return cls(path, replace(image, path=file.image.path if file else None))

    def fill(self, job: Job, recipe: Recipe, progress: Callable[[float], None]) -> list[da.Array]:
        """Write the result, and return its pyramid, read lazily. Nothing partial is left."""
        axes = recipe.axes.replace("K", "")
        like = replace(self.like, data=np.broadcast_to(job.dtype.type(0), job.shape), axes=axes)
        writing.check_output(self.path, like, overwrite=False, keep_type=False)
        staging = Staging(self.path)
        try:
            staging.discard()
            staging.clear_files()
            tiles = staging.folder / "blocks"
            values = compute_on_disk(job, like, tiles, progress)
            result = replace(like, data=_Watched(values, progress))
            writing.stage_side_files(staging, result, recipe)
            writing.stage_image(staging, self.path, result, keep_type=False, movable=tiles)
            progress(1.0)
            staging.publish()
        finally:
            staging.discard()
        stored = io.read(self.path)
        order = [stored.letters.index(letter) for letter in samples_as_channels(axes)]
        return [da.asarray(level).transpose(order) for level in (stored.data, *stored.levels)]


class _Watched:
    """An array that reports each read, so that building its pyramid can be cancelled too."""

    def __init__(self, array: Any, progress: Callable[[float], None]) -> None:
        self._array, self._progress = array, progress
        self.shape, self.dtype = array.shape, array.dtype

    def __getitem__(self, region: Any) -> np.ndarray:
        self._progress(1.0)
        return self._array[region]
