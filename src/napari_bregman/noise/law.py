"""The mathematics of a noise model, in its natural units."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .correlation import Correlation, power_spectrum, spectrum
from .likelihoods import Likelihood, Quadratic
from .similarity import NormalSimilarity

Transform = Callable[[np.ndarray], np.ndarray]
Smoother = Transform

_LEAST_MAGNITUDE = 0.1  # sigmas: far within any estimate's error, and 0.5% of a signal of one sigma


@dataclass(frozen=True, kw_only=True)
class Law(ABC):
    """Natural units are ``(image - zero) / scale``: photons, or multiples of sigma.

    They keep float32 accurate whatever the image's own units are. Below, `data` is a noisy
    array, `signal` a clean one, and `mean` the expectation of data.
    """

    zero: Any = 0.0
    scale: Any = 1.0
    correlation: Correlation | None = None

    # The data terms on offer, the default first.
    forms: ClassVar[tuple[str, ...]] = ("exact", "stabilised")
    # Of those: the one that measures best with total variation, the usual one that is a function
    # of the signal itself, as a blur needs, and those that are functions of its logarithm.
    best_form: ClassVar[str] = "stabilised"
    linear_form: ClassVar[str] = "exact"
    logarithmic_forms: ClassVar[tuple[str, ...]] = ()

    # Whether the data come straight from a camera or scanner, which may add patterns of its own.
    from_detector: ClassVar[bool] = False
    # Whether the data are whole photons, whose sums follow the same law.
    counts_photons: ClassVar[bool] = False
    # Whether empty space reads above zero, as it does in a magnitude.
    has_noise_floor: ClassVar[bool] = False

    @property
    def skewed_snr(self) -> tuple[float, float]:
        """The signal-to-noise ratios at which the noise is too skewed for a Gaussian denoiser."""
        return 0.0, 0.0

    @property
    def root_shift(self) -> float | None:
        """Where noise grows with the signal, filters may work on ``sqrt(data + root_shift)``."""
        return None

    @property
    def floor(self) -> Any:
        """The least signal there can be."""
        return 0.0

    def to_natural(self, image: np.ndarray) -> np.ndarray:
        natural = np.empty(np.broadcast(image, self.zero, self.scale).shape, np.float32)
        return np.divide(np.subtract(image, self.zero, dtype=float), self.scale, out=natural)

    def to_image(self, signal: np.ndarray) -> np.ndarray:
        return np.asarray(signal, float) * self.scale + self.zero

    def mean(self, signal: np.ndarray) -> np.ndarray:
        return signal

    def signal(self, mean: np.ndarray) -> np.ndarray:
        """The inverse of `mean`."""
        return mean

    def positive(self, signal: np.ndarray) -> np.ndarray:
        """Without the zeros that removing a noise floor leaves, which no logarithm can take."""
        return np.hypot(signal, np.float32(_LEAST_MAGNITUDE)) if self.has_noise_floor else signal

    @abstractmethod
    def variance(self, mean: np.ndarray) -> np.ndarray:
        """The variance of data that have this mean."""

    def spectrum(self, shape: tuple[int, ...]) -> np.ndarray | None:
        """The variance of each DCT coefficient of a patch, over a voxel's. None if white."""
        return spectrum(self.correlation, tuple(shape))

    def power_spectrum(self, shape: tuple[int, ...]) -> np.ndarray:
        """`spectrum`, with ones for white noise."""
        return power_spectrum(self.correlation, tuple(shape))

    @abstractmethod
    def stabilise(self, data: np.ndarray) -> np.ndarray:
        """The data with noise of unit variance."""

    @abstractmethod
    def unstabilise(self, smoothed: np.ndarray) -> np.ndarray:
        """The signal whose stabilised data have this mean."""

    def likelihood(self, data: np.ndarray, form: str = "exact") -> Likelihood:
        """The negative log-likelihood of these data, or the stand-in that `form` names."""
        if form == "stabilised":
            return Quadratic(self.stabilise(data), to_signal=self.unstabilise)
        return self.exact_likelihood(data)

    @abstractmethod
    def exact_likelihood(self, data: np.ndarray) -> Likelihood:
        """The negative log-likelihood as a function of the signal itself."""

    def moment(self, data: np.ndarray) -> tuple[np.ndarray, Transform, Transform]:
        """Values for a linear estimator; and from their mean, their variance and the signal."""
        return data, self.variance, lambda mean: self.signal(mean.astype(np.float32))

    def comparison(
        self, data: np.ndarray
    ) -> tuple[np.ndarray, Transform, NormalSimilarity, Transform]:
        """For nonlocal means: the values to average, the scale on which they are compared, their
        similarity on that scale, and the way from their mean to the signal."""
        return data, self.stabilise, NormalSimilarity(), self.signal

    def rebalance(self, signal: np.ndarray, data: np.ndarray, smooth: Smoother) -> np.ndarray:
        """Give back the brightness that a prior took, as far as local means show it."""
        mean = self.mean(signal)
        return self.signal(mean + smooth(data - mean))


def rescaled(signal: np.ndarray, data: np.ndarray, smooth: Smoother, least: float) -> np.ndarray:
    """`Law.rebalance` by a factor, which returns light to the bright voxels that lost it."""
    signal = signal + np.float32(least)
    return np.maximum(signal * (1 + smooth(data - signal + least) / smooth(signal)) - least, 0)
