"""Where a layer's voxels lie in the viewer's world, and which of them are in view."""

from collections.abc import Collection
from itertools import product
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer

Region = tuple[slice, ...]


def full_data(layer: Layer) -> Any:
    """The layer's array at full resolution, still lazy if it was."""
    return layer.data[0] if layer.multiscale else layer.data


def data_to_world(layer: Layer, units: Any = None) -> np.ndarray:
    """The homogeneous matrix from voxel indices to the world, in `units` where they convert."""
    corners = np.vstack([np.zeros(layer.ndim), np.eye(layer.ndim)])
    origin, *steps = (np.array(layer.data_to_world(corner)) for corner in corners)
    matrix = np.eye(layer.ndim + 1)
    matrix[:-1, :-1], matrix[:-1, -1] = (np.array(steps) - origin).T, origin
    for axis, wanted in zip(range(layer.ndim - 1, -1, -1), reversed(units or ()), strict=False):
        matrix[axis] *= unit_factor(layer.units[axis], wanted)
    return matrix


def unit_factor(unit: Any, wanted: Any) -> float:
    """How many of `wanted` make one `unit`, or 1 if they measure different things."""
    return float((1 * unit).to(wanted).magnitude) if unit.is_compatible_with(wanted) else 1.0


def placement(layer: Layer, start: Any = None, without: Collection[int] = ()) -> dict[str, Any]:
    """Arguments that put a new layer exactly on this one.

    Its first voxel lies on the voxel `start`, and it lacks the axes `without`.
    """
    translate = np.array(layer.translate)
    if start is not None:
        shift = data_to_world(layer)[:-1, :-1] @ start
        translate = translate + np.linalg.solve(layer.affine.linear_matrix, shift)
    kept = [axis for axis in range(layer.ndim) if axis not in without]
    rows = [*kept, layer.ndim]
    return {
        "scale": np.array(layer.scale)[kept],
        "translate": translate[kept],
        "rotate": np.array(layer.rotate)[np.ix_(kept, kept)],
        "shear": None if without else np.array(layer.shear),
        "affine": layer.affine.affine_matrix[np.ix_(rows, rows)],
        "units": tuple(layer.units[axis] for axis in kept),
        "axis_labels": tuple(layer.axis_labels[axis] for axis in kept),
    }


def voxel_at_sliders(viewer: ViewerModel, layer: Layer) -> np.ndarray:
    """The index that the sliders point at, which may lie outside the layer."""
    to_data = np.linalg.inv(data_to_world(layer, viewer.dims.units))
    return np.round(to_data @ [*viewer.dims.point[-layer.ndim :], 1])[:-1].astype(int)


def shown_axes(viewer: ViewerModel, layer: Layer) -> list[int]:
    """The displayed axes, as the layer counts them. One that it lacks is negative."""
    return [axis - viewer.dims.ndim + layer.ndim for axis in viewer.dims.displayed]


def region_in_view(viewer: ViewerModel, layer: Image, widest: int) -> Region | None:
    """The part of the current slice on the canvas, cut to its middle `widest` voxels a side.

    In the 3-D view it is the whole volume. Worked out from the camera, since `corner_pixels` lags a
    frame behind and ignores units.
    """
    shown = shown_axes(viewer, layer)
    if min(shown[-2:]) < 0:
        return None
    camera = viewer.scene.camera
    reach = np.array(viewer.canvas.size) / (2 * camera.zoom)
    corners = np.ones((4, layer.ndim + 1))
    corners[:, :-1] = viewer.dims.point[-layer.ndim :]
    corners[:, shown[-2:]] = camera.center[-2:] + reach * np.array(list(product((-1, 1), repeat=2)))
    voxels = corners @ np.linalg.inv(data_to_world(layer, viewer.dims.units)).T

    region = []
    for axis, index in enumerate(voxel_at_sliders(viewer, layer)):
        start, stop = index, index + 1
        if axis in shown and len(shown) == 3:
            start, stop = 0, np.inf
        elif axis in shown:
            start, stop = np.floor(voxels[:, axis].min()), np.ceil(voxels[:, axis].max()) + 1
        start, stop = int(max(start, 0)), int(min(stop, full_data(layer).shape[axis]))
        if start >= stop:
            return None
        start += max(stop - start - widest, 0) // 2
        region.append(slice(start, min(stop, start + widest)))
    return (*region, slice(0, full_data(layer).shape[-1])) if layer.rgb else tuple(region)
