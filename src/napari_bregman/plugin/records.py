"""What a layer's metadata holds.

napari copies metadata to projections and pyramid levels, so each record has the shape of the
layer that it is true of.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

from .. import io
from ..pipeline.recipe import Recipe

RECIPE = "bregman"
ORIGIN = "bregman_origin"
FILE = "bregman_file"


@dataclass(frozen=True)
class File:
    """The file behind a layer. A `derived` layer shares its header, but not its values."""

    image: io.Image
    shape: tuple[int, ...]
    derived: bool = False


@dataclass(frozen=True, eq=False)
class Origin:
    """What a result was made from, beyond its recipe. `source` is a layer's `unique_id`."""

    source: Hashable
    mask: Any = None
    replayed: bool = False
    phase: Hashable | None = None
    shape: tuple[int, ...] = ()


def recipe_in(metadata: Mapping[str, Any], shape: tuple[int, ...]) -> Recipe | None:
    inherited = ORIGIN in metadata and metadata[ORIGIN].shape != shape
    return None if inherited else metadata.get(RECIPE)
