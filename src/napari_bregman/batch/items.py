"""From files, folders and patterns to the list of images, each with the name of its output."""

import glob
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from natsort import natsorted

from .. import io
from ..io import formats
from ..io.formats import is_dicom, is_zarr, split_suffix, visible_entries

_MAY_HOLD_SEVERAL = (*formats.TIFF, *formats.ZARR, ".czi", ".lif")


@dataclass(frozen=True)
class Item:
    """One image to restore. `series` counts from 0, within a source that holds several."""

    source: Path
    output: Path
    series: int = 0


def find_items(
    inputs: Iterable[str | os.PathLike],
    folder: str | os.PathLike,
    *,
    suffix: str | None = None,
    stack: bool = False,
) -> list[Item]:
    """Every image in `inputs`, to be written into `folder` under its own name.

    `suffix` chooses the format, which else is the input's or the nearest that can be written.
    With `stack`, a folder is one image made of numbered planes.
    """
    if suffix is not None and (suffix := "." + suffix.lower().lstrip(".")) not in io.WRITABLE:
        raise ValueError(f"cannot write {suffix}: choose tif, ome.tif, nii, nii.gz, zarr or png")
    sources: dict[Path, Path] = {}
    for path in expand_patterns(inputs):
        found = list(_sources_in(path)) if path.is_dir() and not stack else [path]
        if not found:
            raise ValueError(f"{path} holds no images")
        sources |= {source.resolve(): source for source in found}
    fresh = [path for path in sources.values() if not _is_result(path, Path(folder))]
    paths = fresh or sources.values()
    items = [item for path in paths for item in _items_of(path, Path(folder), suffix)]
    return _with_distinct_outputs(items)


def expand_patterns(inputs: Iterable[str | os.PathLike]) -> Iterator[Path]:
    """Windows shells, and quotes in any shell, leave patterns for the program to expand."""
    for given in inputs:
        path = Path(given).expanduser()
        if path.exists() or not glob.has_magic(str(path)):
            yield path
            continue
        matches = map(Path, natsorted(glob.glob(str(path), recursive=True)))
        if not (readable := list(filter(io.can_read, matches))):
            raise ValueError(f"no image matches {given}")
        yield from readable


def _is_result(path: Path, folder: Path) -> bool:
    """Whether an earlier run wrote it into `folder`, where this run's pattern now finds it."""
    stem, suffix = split_suffix(path)
    if not suffix or not path.resolve().is_relative_to(folder.resolve()):
        return False
    main = path.with_name(re.sub("_(residual|phase)$", "", stem) + suffix)
    return io.recipe_path(path).is_file() or io.recipe_path(main).is_file()


def _sources_in(folder: Path) -> Iterator[Path]:
    if is_zarr(folder) or split_suffix(folder)[1] in formats.ZARR:
        yield folder
        return
    entries = visible_entries(folder)
    scans = list(filter(is_dicom, entries))
    in_series = _form_series(scans)
    if in_series:
        yield folder
    for entry in entries:
        if entry.is_dir():
            if is_zarr(entry) or any(map(is_dicom, visible_entries(entry))):
                yield from _sources_in(entry)
        elif io.can_read(entry) and not (in_series and is_dicom(entry)):
            yield entry


def _form_series(scans: list[Path]) -> bool:
    """Whether DICOM files are slices that belong together, rather than an image each."""
    if len(scans) < 2:
        return False
    from ..io.dicom import group_series

    groups = group_series(scans, skip_damaged=True)
    return any(len(group) > 1 for group in groups)


def _items_of(source: Path, folder: Path, suffix: str | None) -> Iterator[Item]:
    stem, own = split_suffix(Path(os.path.abspath(source)))
    count, default = 1, own if own in io.WRITABLE else ".ome.tif"
    if source.is_dir() or own in _MAY_HOLD_SEVERAL or is_dicom(source):
        try:
            image = io.read(source)
        except ValueError:
            pass  # it fails again when its turn comes, and is then reported
        else:
            count = image.series_count
            if own not in io.WRITABLE and (image.affine is not None or is_zarr(source)):
                default = ".zarr" if is_zarr(source) else ".nii.gz"
    for series in range(count):
        name = stem + (f"_{series + 1}" if series else "") + (suffix or default)
        yield Item(source, folder / name, series)


def _with_distinct_outputs(items: list[Item]) -> list[Item]:
    """Where names clash, repeat the inputs' folders, and then their suffixes."""

    def clashing() -> list[int]:
        names = [str(item.output).casefold() for item in items]
        counts = Counter(names)
        return [number for number, name in enumerate(names) if counts[name] > 1]

    if numbers := clashing():
        parents = {n: Path(os.path.abspath(items[n].source)).parent for n in numbers}
        top = os.path.commonpath(list(parents.values()))
        for n, parent in parents.items():
            output = items[n].output
            items[n] = replace(
                items[n], output=output.parent / parent.relative_to(top) / output.name
            )
    for n in clashing():
        stem, suffix = split_suffix(items[n].output)
        own = items[n].source.name[len(split_suffix(items[n].source)[0]) :].replace(".", "_")
        items[n] = replace(items[n], output=items[n].output.with_name(stem + own + suffix))
    return items
