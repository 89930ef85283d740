"""Photon noise, with the camera's gain, offset and read noise."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import gammaln, xlogy

from ..operators.table import Table
from ..settings import setting
from .law import Law, Smoother, rescaled
from .likelihoods import Divergence, Likelihood
from .model import NoiseModel


@dataclass(frozen=True, kw_only=True, eq=False)
class Poisson(NoiseModel):
    """Photon counting: ``gain * photons + offset``, plus normal read noise.

    The variance is ``gain * (mean - offset) + read_noise**2``.
    """

    name = "poisson"

    gain: float | None = setting(None, "Image units per photon.", low=0)
    offset: float | np.ndarray | None = setting(None, "The value of darkness, in image units.")
    read_noise: float | np.ndarray | None = setting(
        None, "Noise deviation in darkness, in image units.", low=0
    )

    def describe(self) -> str:
        if self.gain is None or self.offset is None or self.read_noise is None:
            return "Photon noise"
        return (
            f"Photon noise, {self.gain:.4g} units per photon, offset {np.median(self.offset):.4g},"
            f" read noise {np.median(self.read_noise):.3g}"
        )

    def sample(self, clean: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        gain, offset, read_noise = self._known("gain", "offset", "read_noise")
        photons = rng.poisson(np.maximum(clean - offset, 0) / gain)
        return gain * photons + offset + read_noise * rng.standard_normal(np.shape(clean))

    @property
    def _silent(self) -> bool:
        return self.gain == 0 and not np.any(self.read_noise)

    def _law(self, data: np.ndarray) -> Law:
        gain, offset, read_noise = self._known("gain", "offset", "read_noise")
        return PoissonLaw(zero=offset - read_noise**2 / gain, scale=gain)


@dataclass(frozen=True, kw_only=True)
class PoissonLaw(Law):
    """Photons, shifted by the read noise's variance so that variance equals mean."""

    def variance(self, mean: np.ndarray) -> np.ndarray:
        return np.maximum(mean, 0)

    def signal(self, mean: np.ndarray) -> np.ndarray:
        return np.maximum(mean, 0)

    def stabilise(self, data: np.ndarray) -> np.ndarray:
        return 2 * np.sqrt(np.maximum(data + 0.375, 0))

    def unstabilise(self, smoothed: np.ndarray) -> np.ndarray:
        """Inverts the mean, not the formula (Mäkitalo and Foi, 2011)."""
        table = _inverse_excess()
        smoothed = np.maximum(smoothed, np.float32(table.start))
        return np.maximum(smoothed**2 / 4 + table(np.minimum(smoothed, table.stop)), 0)

    def exact_likelihood(self, data: np.ndarray) -> Likelihood:
        return Divergence(data)

    def rebalance(self, signal: np.ndarray, data: np.ndarray, smooth: Smoother) -> np.ndarray:
        return rescaled(signal, data, smooth, least=0.1)


@cache
def _inverse_excess() -> Table:
    """The photon rate less z**2 / 4, against the stabilised mean z."""
    rate = np.linspace(0, 10, 400) ** 2
    counts = np.arange(200.0)[:, None]
    chance = np.exp(xlogy(counts, rate) - rate - gammaln(counts + 1))
    mean = (chance * 2 * np.sqrt(counts + 0.375)).sum(0)
    return Table.through(mean, rate - mean**2 / 4)
