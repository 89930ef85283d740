"""From a path to the reader of its format. Each reader's library is loaded when it is needed."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from . import formats
from .errors import UnreadableError, check_series, reading
from .formats import is_dicom, is_zarr, split_suffix, visible_entries
from .image import Image


def read(path: str | os.PathLike, *, series: int = 0) -> Image:
    """Open a file, a Zarr store, or a folder of DICOM files or numbered planes.

    `series` counts from 0, for sources that hold several images. Whatever is wrong with the
    source raises a `ValueError` of one line, now or when lazy data are computed.
    """
    path = Path(path).expanduser()
    with reading(path):
        image = _read_folder(path, series) if path.is_dir() else _read_file(path, series)
    stored = image.stored_dtype or image.data.dtype
    return replace(image, path=path.absolute(), stored_dtype=stored)


def can_read(path: str | os.PathLike) -> bool:
    """Whether `path` looks like something for `read`, without opening it as an image."""
    path = Path(path)
    if not path.is_dir():
        return bool(split_suffix(path)[1]) or is_dicom(path)
    return is_zarr(path) or any(map(is_dicom, visible_entries(path))) or bool(_planes(path))


def _read_file(path: Path, series: int) -> Image:
    suffix = split_suffix(path)[1]
    if path.stat().st_size == 0:
        raise UnreadableError(f"cannot read {path}: it is empty")
    if suffix in (*formats.TIFF, ".lsm"):
        from .tiff_reader import read_tiff

        return read_tiff(path.absolute(), series)
    if suffix in formats.VENDORS:
        from .vendors import read_czi, read_lif, read_nd2

        return {".czi": read_czi, ".lif": read_lif, ".nd2": read_nd2}[suffix](
            path.absolute(), series
        )
    check_series(path, series, 1)
    if suffix in formats.NIFTI:
        from .nifti import read_nifti

        return read_nifti(path.absolute())
    if suffix in formats.PICTURES:
        from .pictures import read_picture

        return read_picture(path, suffix)
    if is_dicom(path):
        from .dicom import read_dicom

        return read_dicom([path.absolute()], path)
    raise UnreadableError(
        f"cannot read {path}: it is no TIFF, LSM, NIfTI, DICOM, PNG, JPEG, CZI, LIF or ND2 file, "
        "nor a Zarr folder"
    )


def _read_folder(folder: Path, series: int) -> Image:
    if is_zarr(folder):
        from .ome_zarr import read_zarr

        return read_zarr(folder.absolute(), series)
    if split_suffix(folder)[1] in formats.ZARR:
        raise UnreadableError(f"cannot read {folder}: it holds no Zarr metadata")
    if scans := list(filter(is_dicom, visible_entries(folder.absolute()))):
        from .dicom import group_series, read_dicom

        groups = group_series(scans)
        check_series(folder, series, len(groups))
        return replace(read_dicom(groups[series], folder), series_count=len(groups))
    check_series(folder, series, 1)
    return _read_planes(folder)


def _planes(folder: Path) -> list[Path]:
    flat = (*formats.TIFF, *formats.PICTURES)
    return [entry for entry in visible_entries(folder) if split_suffix(entry)[1] in flat]


def _read_planes(folder: Path) -> Image:
    """Stack numbered files. A `z`, `t` or `c` before a number names its axis."""
    from .lazy import by_plane

    paths = _planes(folder.absolute())
    stems = [split_suffix(path)[0] for path in paths]
    if len({re.sub(r"\d+", "0", stem) for stem in stems}) != 1:
        raise UnreadableError(
            f"cannot read {folder} as one stack: it needs DICOM files, or TIFF or PNG planes "
            "whose names differ only in their numbers"
        )
    numbers = np.array([[int(n) for n in re.findall(r"\d+", stem)] for stem in stems], object)
    values = [sorted(set(column)) for column in numbers.T]
    varying = [n for n, distinct in enumerate(values) if len(distinct) > 1]
    outer = tuple(len(values[n]) for n in varying)
    gaps = any(len(set(np.diff(values[n]))) > 1 for n in varying)
    if gaps or np.prod(outer) != len(paths):
        raise UnreadableError(f"cannot read {folder} as one stack: its numbering has gaps")
    first = read(paths[0])
    prefixes = re.findall(r"(\D*)\d+", stems[0])
    letters = "".join(_axis_named_by(prefixes[n]) for n in varying)
    if letters == "?" and first.axes not in (None, "YX"):
        letters = "T" if "Z" in first.letters else "Z"
    axes = letters + (first.axes or "?")
    opener = partial(
        _open_planes, np.array(paths).reshape(outer), first.data.shape, first.data.dtype
    )
    return replace(
        first,
        data=by_plane(folder, opener, outer + first.data.shape, first.data.dtype, len(outer)),
        axes=axes if "?" not in axes and len(set(axes)) == len(axes) else None,
        levels=(),
        series_count=1,
    )


def _axis_named_by(prefix: str) -> str:
    found = re.search(r"(?:^|[^a-z])(z|t|c|ch)[_-]?$", prefix.lower())
    return found[1][0].upper() if found else "?"


@contextmanager
def _open_planes(paths: np.ndarray, shape: tuple, dtype: np.dtype) -> Iterator[Callable]:
    def read_plane(*index: int) -> np.ndarray:
        data = read(paths[index]).data
        if (data.shape, data.dtype) != (shape, dtype):
            raise UnreadableError(
                f"cannot stack {paths[index]}: it is {data.dtype} of shape {data.shape}, "
                f"and the first plane {dtype} of shape {shape}"
            )
        return data if isinstance(data, np.ndarray) else data.compute(scheduler="synchronous")

    yield read_plane
