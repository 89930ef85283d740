"""Show a finished run in a viewer of its own."""

from dataclasses import replace
from typing import Any

import napari
from napari.components import ViewerModel

from .. import io
from ..pipeline.recipe import Recipe
from .conversion import to_layers
from .records import Origin
from .results import add_result


def show_result(image: io.Image, result: Any, recipe: Recipe) -> None:
    """Open napari with an image, its result and the Denoise widget, until the user closes it."""
    viewer = napari.Viewer(title="napari-bregman")
    add_pair(viewer, image, result, recipe)
    viewer.window.add_plugin_dock_widget("napari-bregman", "Denoise")
    napari.run()


def add_pair(viewer: ViewerModel, image: io.Image, result: Any, recipe: Recipe) -> None:
    """Add each channel of the image, and its result on top."""
    name = io.split_suffix(image.path)[0] if image.path else "sample"
    image = replace(image, axes=recipe.axes)
    sources = [viewer.add_image(data, **options) for data, options, _ in to_layers(image, name)]
    results = to_layers(io.Image(result, recipe.axes.replace("K", "")), name)
    for channel, (source, (data, _, _)) in enumerate(zip(sources, results, strict=True)):
        own = recipe
        if len(sources) > 1 or len(recipe.axes) > source.ndim + source.rgb:
            own = replace(
                recipe,
                axes="".join(source.axis_labels) + "S" * source.rgb,
                channels=recipe.channels[channel :: len(sources)],
            )
        add_result(viewer, source, data, own, Origin(source.unique_id))
    viewer.layers.selection.active = sources[0]
