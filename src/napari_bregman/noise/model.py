"""What every noise model offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, Self

import numpy as np

from ..settings import Settings, setting
from .correlation import neighbours, validate
from .law import Law
from .masks import zero_regions
from .survey import Survey


@dataclass(frozen=True, kw_only=True, eq=False)
class NoiseModel(Settings, ABC):
    """A family of noise with its parameters, in the image's units. None means: estimate it."""

    # Magnitudes and speckle cannot be negative, nor exactly zero over a whole region.
    _positive: ClassVar[bool] = False
    # The fields without which there is no law.
    _parameters: ClassVar[tuple[str, ...]] = ()

    correlation: float | tuple | None = setting(
        None, "Correlation of neighbouring voxels' noise, in the plane or per axis. 0 is white."
    )
    # How the estimate came about, in sentences.
    notes: tuple[str, ...] = field(default=(), compare=False, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "notes", tuple(self.notes))
        if self.correlation is not None:
            validate(self.correlation)

    def describe(self) -> str:
        """The noise in words."""
        parts = [self._summary()]
        if self.correlation is not None and np.any(self.correlation):
            adjacent = neighbours(self.correlation)
            along = (f"{a:.2f} in {x}" for a, x in zip(adjacent[::-1], "XYZ", strict=False) if a)
            parts.append("correlation " + " and ".join(along))
        return ". ".join([", ".join(parts), *self.notes])

    @abstractmethod
    def _summary(self) -> str:
        """The family and its parameters in words."""

    @abstractmethod
    def _estimated(self, survey: Survey) -> Self:
        """The model with its open parameters fitted to the survey."""

    @abstractmethod
    def _misfit(self, survey: Survey) -> float:
        """`Curve.misfit` of a complete model, plus a price for what it assumes."""

    @property
    def _open(self) -> bool:
        """Whether anything is left to estimate."""
        return not self._parameters or any(getattr(self, name) is None for name in self._parameters)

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
        return zero_regions(data) if self._positive else np.zeros(data.shape, bool)

    def _mend(self, data: np.ndarray) -> np.ndarray:
        """`data` without the faults that the model names, such as hot pixels."""
        return data

    def _cropped(self, region: tuple[slice, ...], shape: tuple[int, ...]) -> Self:
        """The model for a region of the spatial axes, whose full size is `shape`."""
        maps: dict[str, Any] = {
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
