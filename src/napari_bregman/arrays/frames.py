"""One channel of an array of any size, read a piece at a time."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import cancelling

Region = tuple[slice, ...]


def as_array(value: Any) -> Any:
    """Something with a NumPy type that slices like an array. Masked voxels become NaN, or False."""
    if hasattr(type(value), "dims"):  # xarray
        if not hasattr(type(value), "dtype"):
            raise TypeError("a Dataset holds several arrays; pass one of them, as in data['name']")
        value = value.data
    if hasattr(type(value), "toarray"):  # SciPy's sparse arrays
        value = value.toarray()
    if np.ma.isMaskedArray(value):
        value = _filled(value)
    elif np.ma.isMaskedArray(meta := getattr(value, "_meta", None)):  # the chunks of a Dask array
        value = value.map_blocks(_filled, meta=_filled(meta))
    sliced = isinstance(getattr(value, "dtype", None), np.dtype)
    return value if sliced and not isinstance(value, np.matrix) else np.asarray(value)


def as_real(value: Any, what: str) -> Any:
    array = as_array(value)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{what} must hold real numbers, not {array.dtype}")
    return array


def _filled(array: np.ndarray) -> np.ndarray:
    if array.dtype.kind in "iu":
        array = array.astype(np.float32)  # the result's type
    return np.asarray(np.ma.filled(array, np.nan if array.dtype.kind in "fc" else 0))


def is_fill(values: np.ndarray) -> np.ndarray:
    """The largest float32 and float64, which GDAL and numpy.nan_to_num write for "no value"."""
    if values.dtype.kind == "f" and values.size and -3.4e38 < values.min() <= values.max() < 3.4e38:
        return np.zeros(values.shape, bool)
    size = np.abs(values)
    huge = size > 3.4e38
    return huge & ((size < 3.403e38) | (size > 1.79e308)) if huge.any() else huge


def read(array: Any, index: tuple[int | slice, ...]) -> np.ndarray:
    """Part of a NumPy, Dask, Zarr or similar array, as a new float64 or complex128 array."""
    cancelling.check()
    part = np.asarray(array[index])
    return part.astype(complex if part.dtype.kind == "c" else float, order="C")


@dataclass(frozen=True)
class Piece:
    """The values in `region` of one frame. They may hold NaN and infinity."""

    frame: int
    region: Region
    data: np.ndarray


@dataclass(frozen=True)
class Frames:
    """Images of one channel that share a noise model.

    Attributes
    ----------
    array : array-like
        The whole image.
    space : tuple of int
        Its one to three spatial axes.
    fixed : dict
        The index on each axis that selects the channel. All other axes count frames.
    stacked : dict
        Axes that do not count frames either: this much of each is read, and put first.
    share_noise : bool
        Whether the frames' noise is correlated, so that their differences understate it.
    """

    array: Any
    space: tuple[int, ...]
    fixed: dict[int, int]
    stacked: dict[int, slice] = field(default_factory=dict)
    share_noise: bool = False

    @classmethod
    def of(cls, array: Any, ndim: int | None = None) -> "Frames":
        """An array whose last `ndim` axes, or all of them, are space."""
        return cls(array, tuple(range(array.ndim - (ndim or array.ndim), array.ndim)), {})

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.array.shape[axis] for axis in self.space)

    @property
    def _counting(self) -> dict[int, int]:
        taken = {*self.space, *self.fixed, *self.stacked}
        return {axis: size for axis, size in enumerate(self.array.shape) if axis not in taken}

    def __len__(self) -> int:
        return math.prod(self._counting.values())

    def index(self, frame: int, region: Region | None = None) -> tuple[int | slice, ...]:
        """Where this part of a frame lies in the array."""
        counting = self._counting
        place = np.unravel_index(frame, tuple(counting.values())) if counting else ()
        index: dict[int, Any] = self.fixed | dict(zip(counting, map(int, place), strict=True))
        index |= dict(zip(self.space, region or (slice(None),) * len(self.space), strict=True))
        index |= self.stacked
        return tuple(index[axis] for axis in sorted(index))

    def read(self, frame: int, region: Region | None = None) -> np.ndarray:
        """With NaN for fill values, which would drown every measurement."""
        data, kept = read(self.array, self.index(frame, region)), [*self.stacked, *self.space]
        data[is_fill(data.real)] = np.nan
        return data.transpose([sorted(kept).index(axis) for axis in kept])

    def piece(self, frame: int, region: Region) -> Piece:
        return Piece(frame, region, self.read(frame, region))

    def pieces(self, budget: int, size: int) -> list[Piece]:
        """About `budget` voxels from all over, in pieces of at most `size`; all, if that fits.

        The choice depends on the shape alone, so chunking cannot change an estimate.
        """
        return [self.piece(*place) for place in self.places(budget, size)]

    def places(self, budget: int, size: int) -> list[tuple[int, Region]]:
        """The frame and the region of each of the `pieces`."""
        grid = [1] * len(self.shape)
        while (
            math.prod(sides := [-(-n // g) for n, g in zip(self.shape, grid, strict=True)]) > size
        ):
            grid[int(np.argmax(sides))] += 1
        cells = (len(self), *grid)
        wanted = max(budget // math.prod(sides), 1)
        points: Any = np.ndindex(cells)
        if wanted < math.prod(cells):
            points = (_spread(wanted, len(cells)) * cells).astype(int).tolist()
        return [
            (frame, tuple(map(_part, self.shape, cell, grid)))
            for frame, *cell in sorted(set(map(tuple, points)))
        ]


def _part(size: int, number: int, count: int) -> slice:
    return slice(size * number // count, size * (number + 1) // count)


def _spread(count: int, ndim: int) -> np.ndarray:
    """Points that cover the unit cube evenly, from its centre on (a Kronecker sequence)."""
    return (0.5 + np.arange(count)[:, None] * np.sqrt([2, 3, 5, 7][:ndim])) % 1
