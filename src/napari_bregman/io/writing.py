"""From an image to a file that keeps its geometry, with the recipe beside it."""

import math
import os
import shutil
import warnings
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from . import formats
from .blocks import Cast, long_axes
from .formats import split_suffix
from .image import Image
from .staging import Staging, check_free, check_not_input

if TYPE_CHECKING:
    from ..pipeline.recipe import Recipe


def write(
    path: str | os.PathLike,
    image: Image,
    *,
    recipe: "Recipe | None" = None,
    overwrite: bool = False,
    keep_type: bool = False,
) -> list[Path]:
    """Write `image` in the format that the suffix names, and return `path` and its side files.

    `keep_type` rounds to `image.stored_dtype`, as PNG always does. Lazy data are streamed.
    `image.path` is never replaced, and nothing appears under `path` until it is complete.
    """
    path = Path(path).expanduser()
    check_output(path, image, overwrite=overwrite, keep_type=keep_type)
    staging = Staging(path)
    staging.claim()
    try:
        stage_image(staging, path, image, keep_type=keep_type)
        side_files = stage_side_files(staging, image, recipe)
        staging.publish()
    finally:
        staging.discard()
    if recipe is None:
        recipe_path(path).unlink(missing_ok=True)  # it described the file now replaced
    return [path, *side_files]


def recipe_path(path: Path) -> Path:
    """Where the recipe of the output `path` is kept."""
    return path.with_name(path.name + ".recipe.json")


def output_suffix(path: Path) -> str:
    suffix = split_suffix(path)[1]
    if suffix not in formats.WRITABLE:
        raise ValueError(
            f"cannot write {path}: end its name in .tif, .ome.tif, .nii, .nii.gz, .zarr or .png"
        )
    return suffix


def check_output(path: Path, image: Image, *, overwrite: bool, keep_type: bool) -> None:
    """Raise now what would stop `image` from being written later. Its values are not read."""
    suffix = output_suffix(path)
    check_not_input(path, [image.path] if image.path else [])
    check_free(path, overwrite)
    for target, source in _companions(path, image).items():
        check_free(target, overwrite, same_as=source)
    if any(image.letters.count(axis) > 1 for axis in long_axes(image.letters, image.data.shape)):
        raise ValueError(f"a file needs a different letter for each axis, not {image.letters}")
    dtype = _cast_for(suffix, image, keep_type).dtype
    if suffix in formats.TIFF:
        from .tiff_writer import tiff_flavour

        tiff_flavour(image, dtype, suffix)
    elif suffix in formats.NIFTI:
        from .nifti import nifti_order

        nifti_order(image)
    elif suffix == ".png":
        from .pictures import png_order

        png_order(image, dtype)


def _cast_for(suffix: str, image: Image, keep_type: bool) -> Cast:
    dtype = image.data.dtype
    if (keep_type or suffix == ".png") and image.stored_dtype is not None and dtype.kind != "c":
        # Combined coils are real, whatever their source was.
        dtype = np.empty(0, image.stored_dtype).real.dtype
        if image.header is not None and not isinstance(image.header, dict):
            from .nifti import scaling

            if suffix in formats.NIFTI:
                return Cast(dtype, *scaling(image))
            if scaling(image) != (1.0, 0.0):
                raise ValueError(f"the input's {dtype} is scaled, which only NIfTI output can keep")
    return Cast({"b1": np.uint8, "f2": np.float32}.get(dtype.str[1:], dtype))


def stage_image(
    staging: Staging, path: Path, image: Image, *, keep_type: bool, movable: Path | None = None
) -> None:
    suffix, place = output_suffix(path), staging.place_for(path)
    cast = _cast_for(suffix, image, keep_type)
    image = replace(image, axes=image.letters)
    if suffix in formats.TIFF:
        from .tiff_writer import write_tiff

        write_tiff(place, image, cast, suffix)
    elif suffix in formats.NIFTI:
        from .nifti import write_nifti

        write_nifti(place, image, cast, suffix)
    elif suffix in formats.ZARR:
        from .ome_zarr import write_zarr

        write_zarr(place, image, cast, movable)
    else:
        from .pictures import write_png

        write_png(place, image, cast)
    if cast.clipped:
        share = 100 * cast.clipped / math.prod(image.data.shape)
        warnings.warn(
            f"{cast.clipped:,} values ({share:.2g}%) do not fit {cast.dtype} and were clipped "
            f"in {path.name}",
            stacklevel=2,
        )


def stage_side_files(staging: Staging, image: Image, recipe: "Recipe | None") -> list[Path]:
    before = set(staging.files.iterdir())
    for target, source in _companions(staging.output, image).items():
        shutil.copyfile(source, staging.files / target.name)
    if recipe is not None:
        recipe.save(staging.files / recipe_path(staging.output).name)
    added = sorted(set(staging.files.iterdir()) - before)
    return [staging.output.with_name(entry.name) for entry in added]


def _companions(path: Path, image: Image) -> dict[Path, Path]:
    """The side files to copy from a NIfTI source: where each goes, and where it is."""
    stem, suffix = split_suffix(path)
    if suffix not in formats.NIFTI:
        return {}
    from .nifti import companions

    pairs = {path.with_name(stem + end): source for end, source in companions(image).items()}
    return {to: source for to, source in pairs.items() if to.resolve() != source.resolve()}
