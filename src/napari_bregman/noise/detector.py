"""What cameras and photomultipliers add to any noise: a limited range, and faulty pixels."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..operators.smoothing import as_volume
from ..settings import setting
from . import clipping
from .law import Law
from .model import NoiseModel

_SPIKE = 4.3  # stabilised deviations above the neighbours
_SHARPNESS = 4  # how much more a spike rises in its last step than in the one before
_RING = np.array([(y, x) for y in (-1, 0, 1) for x in (-1, 0, 1) if y or x])


@dataclass(frozen=True, kw_only=True, eq=False)
class Detector(NoiseModel):
    """Noise whose mean is the signal, until the detector cuts it off."""

    clip: tuple | None = setting(
        None, "The (low, high) values at which the data were cut off; None for an open end."
    )
    hot_pixels: bool = setting(False, "Remove bright spikes of a single pixel first.")

    def __post_init__(self) -> None:
        super().__post_init__()
        clipping.validate(self.clip)

    @abstractmethod
    def _unclipped_law(self, data: np.ndarray) -> Law: ...

    @abstractmethod
    def _variance_at(self, mean: np.ndarray | float) -> np.ndarray | float:
        """Of unclipped noise, in image units."""

    def _law(self, data: np.ndarray) -> Law:
        return clipping.clipped(self._unclipped_law(data), self.clip)

    def _clipped(self, noisy: np.ndarray) -> np.ndarray:
        return noisy if self.clip in (None, (None, None)) else np.clip(noisy, *self.clip or ())

    def _plain(self) -> Self:
        return replace(super()._plain(), clip=self.clip or (None, None))

    def _details(self) -> list[str]:
        limits = " and ".join(f"{limit:g}" for limit in self.clip or () if limit is not None)
        return super()._details() + [f"clipped at {limits}"] * bool(limits)

    def _mend(self, data: np.ndarray) -> np.ndarray:
        if not self.hot_pixels:
            return data
        law = self._unclipped_law(data)
        stable = as_volume(np.ascontiguousarray(law.stabilise(law.to_natural(data))))
        z, y, x = np.nonzero(stable - neighbour_mean(stable) > 0.7 * _SPIKE)

        def ring(volume: np.ndarray, steps: np.ndarray) -> np.ndarray:
            steps = steps if volume.shape[1] > 1 else steps[steps[:, 0] == 0]
            padded = np.pad(volume, ((0, 0), (2, 2), (2, 2)), "reflect")
            return np.median(padded[z, y + 2 + steps[:, :1], x + 2 + steps[:, 1:]], axis=0)

        result = as_volume(data.copy())
        cross = _RING[~_RING.all(1)]
        near, far = ring(result, cross), ring(result, 2 * cross)
        spikes = stable[z, y, x] - (ring(stable, _RING) + ring(stable, cross)) / 2 > _SPIKE
        spikes &= result[z, y, x] - near > _SHARPNESS * (near - far)
        result[z[spikes], y[spikes], x[spikes]] = near[spikes]
        return result.reshape(data.shape)


def neighbour_mean(volume: np.ndarray) -> np.ndarray:
    """Over the four nearest voxels in the plane, or the two in a line."""
    padded = np.pad(volume, ((0, 0), (1, 1), (1, 1)), "reflect")
    along = (padded[:, 1:-1, :-2] + padded[:, 1:-1, 2:]) / 2
    across = (padded[:, :-2, 1:-1] + padded[:, 2:, 1:-1]) / 2
    return (along + across) / 2 if volume.shape[1] > 1 else along
