"""What every noise model offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from typing import ClassVar, Self

import numpy as np

from ..settings import Settings
from .law import Law


@dataclass(frozen=True, kw_only=True, eq=False)
class NoiseModel(Settings, ABC):
    """A family of noise with its parameters, in the image's units. None means: estimate it."""

    # Magnitudes and speckle cannot be negative, nor exactly zero over a whole region.
    _positive: ClassVar[bool] = False

    @abstractmethod
    def describe(self) -> str:
        """The noise in words."""

    @abstractmethod
    def sample(self, clean: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A noisy image of `clean`."""

    def mean(self, clean: np.ndarray) -> np.ndarray:
        """The mean of many noisy images of `clean`."""
        law = self._law(np.asarray(clean))
        return law.to_image(law.mean(law.to_natural(clean)))

    def variance(self, clean: np.ndarray) -> np.ndarray:
        """The variance of many noisy images of `clean`."""
        law = self._law(np.asarray(clean))
        return law.variance(law.mean(law.to_natural(clean))) * np.square(law.scale, dtype=float)

    @abstractmethod
    def _law(self, data: np.ndarray) -> Law:
        """The mathematics of a complete model, in units that suit the finite array `data`."""

    @property
    def _silent(self) -> bool:
        """Whether the model says that there is no noise at all."""
        return False

    def _missing(self, data: np.ndarray) -> np.ndarray:
        """Where `data` hold padding or a mask instead of a measurement."""
        from .masks import zero_regions

        return zero_regions(data) if self._positive else np.zeros(data.shape, bool)

    def _mend(self, data: np.ndarray) -> np.ndarray:
        """`data` without the faults that the model names, such as hot pixels."""
        return data

    def _cropped(self, region: tuple[slice, ...], shape: tuple[int, ...]) -> Self:
        """The model for a region of the spatial axes, whose full size is `shape`."""
        maps = {
            item.name: np.broadcast_to(value, shape)[region].squeeze()
            for item in fields(self)
            if isinstance(value := getattr(self, item.name), np.ndarray)
        }
        return replace(self, **maps) if maps else self

    def _known(self, *names: str) -> list:
        values = [getattr(self, name) for name in names]
        if any(value is None for value in values):
            raise ValueError(
                f"{self} is incomplete: give {', '.join(names)}, or use estimate_noise"
            )
        return values
