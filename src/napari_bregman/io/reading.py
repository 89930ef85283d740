"""From a path to the reader of its format. Each reader's library is loaded when it is needed."""

import os
from dataclasses import replace
from pathlib import Path

from . import formats
from .errors import UnreadableError, check_series, reading
from .formats import is_dicom, is_zarr, parts_of, split_suffix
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
    return is_zarr(path) or bool(parts_of(path))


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
    parts = parts_of(folder.absolute())
    if parts and is_dicom(parts[0]):
        from .dicom import group_series, read_dicom

        groups = group_series(parts)
        check_series(folder, series, len(groups))
        return replace(read_dicom(groups[series], folder), series_count=len(groups))
    if len(parts) > 1 and linked_files(parts[0]) >= {part.resolve() for part in parts}:
        return _read_file(parts[0], series)
    from .planes import read_planes

    check_series(folder, series, 1)
    return read_planes(folder, parts, read)


def linked_files(path: Path) -> set[Path]:
    """Every file that reading `path` draws on: an OME-TIFF may be spread over many."""
    if split_suffix(path)[1] not in formats.TIFF:
        return {path.resolve()}
    from .tiff_reader import files_of

    with reading(path):
        return files_of(path)
